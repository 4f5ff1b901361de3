"""Readers of test systems that are published as one file each."""
