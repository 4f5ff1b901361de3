"""Optimisation models, their solution and their audit. Nothing here knows of workspaces."""
