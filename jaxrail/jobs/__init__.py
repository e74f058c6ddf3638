"""Tasks on processes, Dask or a job array, and locked, resumable folders. Knows nothing of trains."""
