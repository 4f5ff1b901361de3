"""The report of a run, as one offline HTML page. `sections` shows how to add to it."""

from tailrace.flows.report.run_page import charts_png, render

__all__ = ["charts_png", "render"]
