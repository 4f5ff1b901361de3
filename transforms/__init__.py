"""Frames in, frames out: readers, physics and fitted curves."""
