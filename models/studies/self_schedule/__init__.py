"""Self-scheduling of a price taker (Pereira, Silva and Nepomuceno 2016)."""
