"""All that we use of numba beyond its documented interface.

pyproject.toml caps numba's version for this reason, and tests/test_private_interfaces.py says
which of these a new one has broken.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numba
from numba.core import cgutils
from numba.np.unsafe.ndarray import to_fixed_tuple

__all__ = ["BARE", "INTERNAL", "caching_in", "cgutils", "to_fixed_tuple"]

BARE = {"_nrt": False, "no_cfunc_wrapper": True}
"""Options for a function with no reference counts, and no way in from C."""

INTERNAL = {"no_cpython_wrapper": True}
"""Options for one with no way in from Python either, which compiles sooner."""


@contextmanager
def caching_in(directory: Path) -> Iterator[None]:
    """For the functions declared meanwhile. numba's own setting is one for the whole process."""
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = configured
