"""The table declarations, the Parquet store, and the DuckDB views over it."""
