"""Download the files of the sources in `tailrace.toml`."""
