"""Turn an oriented tree into a Dask graph, and run it."""
