"""How kernels are compiled, and the records that they work on."""

from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, overload_method
from numpy.typing import NDArray

from pdifmp_tasks.compiled.kernel_cache import KernelFiles
from pdifmp_tasks.compiled.kernel_cache import cache_directory as cache_directory
from pdifmp_tasks.compiled.numba_private import BARE, INTERNAL, PART, for_any_constant, keep_on

Function = TypeVar("Function", bound=Callable[..., Any])

# Names for annotations only: mypy cannot follow numba's own scalar and record types.
Real = Any
Word = Any
Record = Any
Array = NDArray[Any]
Tuples = tuple[tuple[Any, ...], ...]

# No bounds checks, zero-division checks or reference counts: each would stop vectorisation.
# Kernels therefore allocate nothing; their callers pass in the space.
# No fastmath either: with it the same source gives different bits freshly compiled and from the
# cache. Fused multiply-adds and vector sums are written out instead, with `simd`.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, **BARE}
_INLINED = _OPTIONS | INTERNAL | {"forceinline": True}


def inline(function: Function) -> Function:
    """A scalar function that dissolves into the loop that calls it."""
    return _compile(function, forceinline=True, **PART)


def inline_too(function: Function, instead: Callable[..., Any] | None = None) -> None:
    """Let kernels call a plain Python function, or have them call another `instead`."""
    overload(function, jit_options=_INLINED, strict=False)(lambda *_: instead or function)


def inline_method(declared: Callable[..., Any]) -> None:
    """Let kernels call a protocol's method on any NamedTuple that has one of that name."""

    @wraps(declared)
    def find(record: Any, *_: Any) -> Any:
        return getattr(record.instance_class, declared.__name__, None)

    kind = numba.types.BaseNamedTuple
    overload_method(kind, declared.__name__, jit_options=_INLINED, strict=False)(find)


def loop(function: Function) -> Function:
    """A part of a kernel, callable from compiled code only."""
    return _compile(function, **PART)


class Kernel(NamedTuple):
    function: Callable[..., Any]
    compiled: Any
    files: KernelFiles


KERNELS: defaultdict[str, list[Kernel]] = defaultdict(list)
"""Those that have been imported, by the name of their module."""


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk. Annotate it as `arguments.py` describes."""
    compiled, files = _compile(function), KernelFiles(function)
    keep_on(files, compiled)
    KERNELS[function.__module__].append(Kernel(function, compiled, files))
    return compiled


def as_tuples(*records: tuple[Any, ...]) -> Tuples:
    """For a kernel that is called very often, and rebuilds the records itself.

    numba takes two microseconds to recognise each NamedTuple among a call's arguments. Over the few
    calls that one block of European paths needs, that would be a quarter of its time.
    """
    return tuple(map(tuple, records))


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(**(_OPTIONS | options))(function)
    for_any_constant(compiled)
    return cast(Function, compiled)


def lanes(length: int, **fields: str | tuple[Any, ...]) -> np.dtype[np.void]:
    """A record of arrays of one length, given as `name=dtype` or `name=(dtype, *rows)`.

    Arrays at fixed offsets from one address provably do not overlap, so the compiler vectorises
    loops over many of them (keep those of one loop to one width, or it adds a test for overlap
    that may fail). Spare entries at the end let a loop round its length up to a whole
    vector, and keep the arrays out of each other's cache sets.
    """
    return np.dtype([(name, *_lane(length, kind)) for name, kind in fields.items()], align=True)


def _lane(length: int, kind: str | tuple[Any, ...]) -> tuple[str, tuple[int, ...]]:
    dtype, *rows = (kind,) if isinstance(kind, str) else kind
    return dtype, (*rows, length + 16)


@inline
def whole_vectors(count: int) -> int:
    """Rounded up to 16. Working on a lane's spare entries is quicker than a loop for the rest."""
    return (count + 15) & ~15


def allocate(dtype: np.dtype[Any], count: int = 1) -> Array:
    """Zeroed records that start on a cache line."""
    raw = np.zeros(count * dtype.itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + count * dtype.itemsize].view(dtype)
