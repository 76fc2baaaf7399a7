"""Errors of the services that a run depends on."""

from pdifmp_sweeps.errors import PdifmpError


class ServiceError(PdifmpError, RuntimeError):
    """A Dask cluster or a Prefect server cannot be started, reached or used."""
