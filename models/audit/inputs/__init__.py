"""The audit's own reading of a study's keys and input tables.

It repeats the work of `setup` on purpose, and imports none of it, so that a mistake in either one
shows as a difference. Keys are plain dictionaries that omit what is not set. Bad input has already
been refused, so nothing is validated here: a value that is missing is NaN, which fails its checks.
"""
