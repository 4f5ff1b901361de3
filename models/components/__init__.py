"""Constraint families that every study shares."""
