"""The shell that every report shares."""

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


def page(
    title: str, byline: Sequence[str], parts: Mapping[str, Iterable[Block]], status: str = ""
) -> str:
    """One self-contained page: `parts` are blocks by heading, and those with none are left out."""
    filled = {heading: found for heading, blocks in parts.items() if (found := list(blocks))}
    template = TEMPLATES.get_template("page.html")
    return template.render(title=title, byline=byline, parts=filled, status=status)
