"""Errors of the store."""

from pdifmp_sweeps.errors import PdifmpError


class StoreError(PdifmpError, OSError):
    """A store cannot be used as asked. Whatever it held is still there."""
