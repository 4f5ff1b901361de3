"""Readers of the files of CEPEL's models. Start at `dessem` or `newave`, which read a folder."""
