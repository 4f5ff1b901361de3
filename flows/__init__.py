"""Prefect flows, the steps they run, and reports."""
