"""The frozen description of a problem, the base of a study's keys, and what a study returns."""
