"""Monthly operation against demand, by dynamic and neuro-dynamic programming."""
