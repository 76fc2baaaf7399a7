"""All that we use of numba beyond its documented interface.

pyproject.toml caps numba's version for this reason, and tests/test_private_interfaces.py says
which of these a new one has broken.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import parse_assembly
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.np.unsafe.ndarray import to_fixed_tuple

__all__ = ["BARE", "INTERNAL", "PART", "caching_in", "cgutils", "to_fixed_tuple"]

BARE = {"_nrt": False, "no_cfunc_wrapper": True}
"""Options for a function with no reference counts, and no way in from C."""


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """Code that only kernels call. Each links it in, optimises it and makes machine code of it.

    numba would do all that for every function on the way there too, at a third of the whole cost.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        names = (variable.name for variable in self._final_module.global_variables)
        slots = [f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name]
        self.codegen._add_module(parse_assembly("\n".join(slots)))  # numba writes to these
        self._finalized = True


class _PartCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Part(target.codegen(), "part"), *others)


INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}
"""Options for one with no way in from Python either, which compiles sooner."""

PART = INTERNAL | {"pipeline_class": _PartCompiler}
"""Options for one that has no machine code of its own, which compiles sooner still."""


@contextmanager
def caching_in(directory: Path) -> Iterator[None]:
    """For the functions declared meanwhile. numba's own setting is one for the whole process."""
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = configured
