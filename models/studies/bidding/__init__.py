"""A hydro producer's offers to three markets for one day (Silva 2019, chapter 8)."""
