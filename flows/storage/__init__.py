"""Store source files in the lake, and read a system's tables from it."""
