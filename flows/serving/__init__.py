"""`tailrace serve`: the Prefect server, its UI, and the deployments of one workspace."""
