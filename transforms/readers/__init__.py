"""Readers turn input files into validated tables. Start at `sources.discover`."""
