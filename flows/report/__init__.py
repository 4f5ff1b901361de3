"""The report of a run, as one offline HTML page. `sections` shows how to add to it."""

from tailrace.flows.report.sections import render, render_chart_images

__all__ = ["render", "render_chart_images"]
