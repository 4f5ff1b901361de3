"""Schemas, the Parquet store and the DuckDB catalog over it."""
