"""From checked data to a model: in memory, from a stream, or from Dask."""
