"""Study files, sweep expansion, Prefect flows and Dask clusters."""
