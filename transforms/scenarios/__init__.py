"""Scenarios: paths from history or from tables, combined, and reduced to a few."""
