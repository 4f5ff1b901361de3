"""Readers of Tailrace's own table formats, in which users write their data."""
