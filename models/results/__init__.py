"""The step from a solver's solution to the rows of the result tables."""
