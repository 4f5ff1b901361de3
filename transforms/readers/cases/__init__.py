"""Test systems that are published as one file each."""
