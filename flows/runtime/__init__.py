"""Execute flows, as Prefect tasks or directly, with their solvers, logs and alerts."""
