"""The proved bound: a relaxation of the exact problem, and spatial branch and bound on it."""
