"""A hydro producer's portfolio of futures contracts (Silva 2019, chapter 7)."""
