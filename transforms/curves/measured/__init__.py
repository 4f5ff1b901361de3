"""Curves fitted to what was measured at a plant, to stand in for those of the cadastre."""
