"""The HTML page that holds the sections of any report."""

from collections.abc import Iterable, Mapping, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from tailrace.flows.report.blocks import Block

TEMPLATES = Environment(
    loader=PackageLoader("tailrace.flows.report", ""),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["macro_name"] = lambda block: type(block).__name__


def render_page(
    title: str,
    subtitle: Sequence[str],
    sections: Mapping[str, Iterable[Block]],
    status: str = "",
    qualifier: str = "",
) -> str:
    """Return a self-contained page. `sections` holds blocks by heading; empty ones are omitted."""
    filled = {heading: found for heading, blocks in sections.items() if (found := list(blocks))}
    template = TEMPLATES.get_template("page.html")
    return template.render(
        title=title, subtitle=subtitle, sections=filled, status=status, qualifier=qualifier
    )
