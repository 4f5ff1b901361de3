"""A run as one offline HTML page.

A section is a function from a `Run` to blocks (`blocks`), drawn with the helpers in `charts` and
listed in `sections.SECTIONS`. A page that is not about a run calls `page.page` with its own blocks.

    def demand(run: Run) -> Iterator[Block]:
        rows = run.first_scenario("demand_served").sort("start")
        chart = TimeChart("Demand", run.clock, "MW", wide=True)
        chart.steps(rows, "power_mw", INK, "Served")
        yield Charts([chart])
        yield table(rows, [Column("zone", "Zone"), Column("power_mw", "Served", "MW", 0)])

    Section("Demand", demand, needs=("demand_served",))
"""

from tailrace.aliases import Tables
from tailrace.flows.report.blocks import Charts
from tailrace.flows.report.page import page
from tailrace.flows.report.run import Run
from tailrace.flows.report.sections import sections_of
from tailrace.flows.report.summary import byline

__all__ = ["charts_png", "render"]


def render(tables: Tables) -> str:
    """The report of the run whose stored tables these are."""
    run = Run(tables)
    parts = {section.title: section.blocks(run) for section in sections_of(run)}
    return page(run.row["study"], byline(run), parts, status=run.row["status"])


def charts_png(tables: Tables) -> dict[str, bytes]:
    """The main charts by title: the first of each headline section."""
    run = Run(tables)
    images = {}
    for section in sections_of(run):
        if section.headline:
            groups = (block.charts for block in section.blocks(run) if isinstance(block, Charts))
            if chart := next((chart for group in groups for chart in group), None):
                images[section.title] = chart.png(f"{section.title}: {chart.title}")
    return images
