"""Running on Dask: leaves, the tree reduction, cluster start-up and the service."""
