"""Readers of the files that publishers such as ONS, CCEE and OMIE provide."""
