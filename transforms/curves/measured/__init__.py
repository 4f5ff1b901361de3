"""Curves fitted to a plant's measurements, which can replace those of the cadastre."""
