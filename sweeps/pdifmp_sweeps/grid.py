"""The grid of a sweep: fixed values and axes. Cells are numbered in C order."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.cells import Columns, canonical, encode
from pdifmp_tasks.parameters import PARAMETERS, Value

TABLES = ("case", "sample")
"""The axes along which several parameters move together."""

SAMPLING = ("paths", "seed")
"""The settings that can be axes. They say how a cell is sampled, and not what it prices."""

DIMENSIONS = ("method", *TABLES, *(name for name in PARAMETERS if name != "method"), *SAMPLING)
"""The order of axes in every grid."""

PRICER = "pricer"
"""The labels of `method` again, under a name that xarray's `sel` does not keep for itself."""

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Axis:
    """A dimension. A table has `columns`, one value for each label; a parameter is its own.

    What is `carried` along a table affects no price. A missing number there is None.
    """

    name: str
    values: tuple[Value, ...]
    table: Mapping[str, tuple[Value, ...]] = field(default_factory=dict)
    carried: Mapping[str, tuple[Value | None, ...]] = field(default_factory=dict)

    @property
    def columns(self) -> Mapping[str, tuple[Value, ...]]:
        return self.table if self.name in TABLES else {self.name: self.values}

    def take(self, positions: list[int]) -> "Axis":
        table = {name: tuple(column[n] for n in positions) for name, column in self.table.items()}
        return Axis(self.name, tuple(self.values[n] for n in positions), table)


@dataclass(frozen=True)
class Grid:
    """Every parameter is either in `fixed` or a column of one axis.

    `paths` and `seed` are here only if they are swept. Otherwise they are among the settings.
    """

    fixed: Mapping[str, Value]
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, fixed: Mapping[str, Value], axes: list[Axis]) -> "Grid":
        """Put the axes in order, and give the parameters that are nowhere their defaults."""
        moving = {name for axis in axes for name in axis.columns}
        values: dict[str, Any] = {n: fixed.get(n, p.default) for n, p in PARAMETERS.items()}
        return cls(
            {name: value for name, value in values.items() if name not in moving},
            tuple(sorted(axes, key=lambda axis: DIMENSIONS.index(axis.name))),
        )

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def carried(self) -> Mapping[str, tuple[Value | None, ...]]:
        """Along `case`."""
        return cases.carried if (cases := self.axis("case")) else {}

    def axis(self, name: str) -> Axis | None:
        return next((axis for axis in self.axes if axis.name == name), None)

    def values_of(self, name: str) -> tuple[Value, ...]:
        if name in self.fixed:
            return (self.fixed[name],)
        return next(axis.columns[name] for axis in self.axes if name in axis.columns)

    def dim_of(self, name: str) -> str | None:
        return next((axis.name for axis in self.axes if name in axis.columns), None)

    @cached_property
    def encoded(self) -> Columns:
        """Each parameter as a numeric array that broadcasts to the grid's shape."""
        return {
            name: encode(self.values_of(name)).reshape(
                [-1 if dim == self.dim_of(name) else 1 for dim in self.dims]
            )
            for name in PARAMETERS
        }

    def cells(self, indices: Indices) -> Columns:
        """The canonical columns of some cells, one entry each."""
        position = np.unravel_index(indices, self.shape) if self.axes else ()
        along = dict(zip(self.dims, position, strict=True))
        first = np.zeros(len(indices), np.intp)
        return canonical(
            {n: c.ravel()[along.get(self.dim_of(n) or "", first)] for n, c in self.encoded.items()}
        )

    def along(self, dim: str, indices: Indices) -> NDArray[Any]:
        """The value that each of some cells has on an axis."""
        n = self.dims.index(dim)
        return np.array(self.axes[n].values)[np.unravel_index(indices, self.shape)[n]]

    def span(self, indices: Indices) -> dict[str, list[int]]:
        """The positions along each dimension that these cells have."""
        chosen = np.zeros(self.shape, bool)
        chosen.flat[indices] = True
        everything = set(range(chosen.ndim))
        return {
            dim: np.flatnonzero(chosen.any(tuple(everything - {n}))).tolist()
            for n, dim in enumerate(self.dims)
        }

    def to_json(self) -> dict[str, Any]:
        axes = [
            {"name": a.name, "values": a.values, "table": a.table}
            | ({"carried": a.carried} if a.carried else {})  # the digests of older grids lack it
            for a in self.axes
        ]
        return {"fixed": self.fixed, "axes": axes}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Grid":
        def columns(table: Mapping[str, Any]) -> dict[str, Any]:
            return {name: tuple(column) for name, column in table.items()}

        axes = [
            Axis(a["name"], tuple(a["values"]), columns(a["table"]), columns(a.get("carried", {})))
            for a in saved["axes"]
        ]
        return cls.of(saved["fixed"], axes)


def slabs(indices: Indices, size: int = 65_536) -> Iterator[Indices]:
    """Pieces small enough that all the columns of their cells take a few megabytes."""
    return (indices[start : start + size] for start in range(0, len(indices), size))
