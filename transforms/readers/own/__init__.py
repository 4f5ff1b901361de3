"""Our own tables, for someone who has no deck."""
