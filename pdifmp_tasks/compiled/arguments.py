"""Annotations that give the exact types of a kernel's arguments.

From these a kernel can be compiled before its first call, and so beside the others. An array of
records is written `Annotated[Array, DTYPE]`, and records that are passed by `as_tuples` are
written `Annotated[Tuples, FIRST, SECOND]`. All arrays are contiguous.
"""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from pdifmp_tasks import jumps
from pdifmp_tasks.compiled.jit import Array, Tuples
from pdifmp_tasks.compiled.plain import JumpModel

Doubles = Annotated[Array, np.float64]
Doubles2D = Annotated[Array, np.float64, 2]
Doubles3D = Annotated[Array, np.float64, 3]
Singles = Annotated[Array, np.float32]
Singles2D = Annotated[Array, np.float32, 2]
Singles3D = Annotated[Array, np.float32, 3]
Singles4D = Annotated[Array, np.float32, 4]
Integers = Annotated[Array, np.int64]
Integers2D = Annotated[Array, np.int64, 2]
Flags = Annotated[Array, np.bool_]
Flags2D = Annotated[Array, np.bool_, 2]

ModelOfSingles = Annotated[JumpModel, np.float32]
ModelOfDoubles = Annotated[JumpModel, float]


def types_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """numba's types for its arguments."""
    return tuple(map(numba.typeof, _examples(function)))


def _examples(annotated: Any) -> list[Any]:
    hints = get_type_hints(annotated, include_extras=True)
    return [_example(hint) for name, hint in hints.items() if name != "return"]


def _example(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return tuple(map(_example, get_args(hint)))
    if get_origin(hint) is not Annotated:
        return hint(*_examples(hint)) if hasattr(hint, "_fields") else hint(0)
    kind, first, *others = get_args(hint)
    if kind == Tuples:
        return tuple(tuple(_example(record)) for record in (first, *others))
    if kind is JumpModel:
        return jumps.IN_USE(*(first(0) for _ in jumps.IN_USE._fields))
    return np.empty((0,) * (others[0] if others else 1), first)
