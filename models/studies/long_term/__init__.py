"""The long-term study: monthly operation by dynamic (DP) and neuro-dynamic programming (NDP)."""
