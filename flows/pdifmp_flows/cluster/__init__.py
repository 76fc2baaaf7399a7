"""Dask: starting or joining a cluster, keeping its jobs alive, and feeding it tasks."""
