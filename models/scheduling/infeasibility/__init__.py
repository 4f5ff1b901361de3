"""The explanation of an infeasible study: which rules conflict, where, when and by how much."""
