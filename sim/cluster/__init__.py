"""Work that is shared out among processes, or among a Dask cluster's workers."""
