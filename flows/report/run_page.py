"""Turn the stored tables of a run into its HTML report, or into images of its main charts."""

from tailrace.aliases import Tables
from tailrace.flows.report.blocks import Charts
from tailrace.flows.report.page import render_page
from tailrace.flows.report.run_data import RunData
from tailrace.flows.report.sections import sections_of
from tailrace.flows.report.summary import subtitle_lines


def render(tables: Tables) -> str:
    """Return the HTML report of the run that stored these tables."""
    run = RunData(tables)
    sections = {section.title: section.blocks(run) for section in sections_of(run)}
    return render_page(run.row["study"], subtitle_lines(run), sections, run.row["status"])


def render_chart_images(tables: Tables) -> dict[str, bytes]:
    """Return the first chart of each section marked `as_image`, as a PNG by section title."""
    run = RunData(tables)
    images = {}
    for section in sections_of(run):
        if section.as_image:
            groups = (block.charts for block in section.blocks(run) if isinstance(block, Charts))
            if chart := next((chart for group in groups for chart in group), None):
                images[section.title] = chart.png(f"{section.title}: {chart.title}")
    return images
