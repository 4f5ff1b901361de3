"""The search that all short-term studies share: bounding, rounding, polishing and the status."""
