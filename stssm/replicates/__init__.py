"""Running many replicates of a task, resumably, on local processes or on Dask."""
