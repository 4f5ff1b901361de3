"""Code that all table readers share: it finds headers, and parses cells, numbers and times."""
