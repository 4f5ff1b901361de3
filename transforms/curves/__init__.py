"""The exact production function of a hydro plant, and its piecewise linear form (the FPHA)."""
