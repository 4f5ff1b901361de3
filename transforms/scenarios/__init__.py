"""Scenarios: paths taken from history or from tables, and their reduction to a few."""
