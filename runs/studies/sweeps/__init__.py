"""Many variants and seeds of a scenario, on a Dask cluster."""
