"""The last step of every study: an audit of its result against its keys and its input tables."""
