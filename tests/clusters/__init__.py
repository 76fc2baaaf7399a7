"""Sweeps on Dask workers and on a batch queue."""
