"""The store's format: its arrays, their attributes, and how cells fall into tiles.

A reader learns everything from the root `zarr.json`, which holds consolidated metadata. Zarr has
two ways to name tiles, and successive *generations* of a store alternate between them. A new
grid, a migrated store or a refreshed one is thus written beside the old and takes its place when
that one object is replaced, atomically, on a disk and on S3 alike. Names thus recur, and it is
a generation's seal that keeps its tiles from being taken for another's.
"""

import hashlib
import json
import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numcodecs import VLenUTF8
from numpy.typing import NDArray

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout import seal
from pdifmp_sweeps.grid import PRICER, SAMPLING, TABLES, Grid, Indices
from pdifmp_sweeps.values import label
from pdifmp_tasks.cells import encode, risk_neutral_drift
from pdifmp_tasks.parameters import PARAMETERS, RISK_NEUTRAL, SETTINGS, Value
from pdifmp_tasks.results import RESULT, VARIABLES, Status, Variable

if TYPE_CHECKING:
    import zarr

FORMAT_VERSION = 3
ARRAY_NAMES = (*PARAMETERS, PRICER, *TABLES, *SAMPLING, *(variable.name for variable in VARIABLES))
TILE_CELLS = 4096

LOOKAHEAD = (
    "The method pdifmp takes each path's best exercise date in hindsight, so no holder could earn "
    "it; ls_pdifmp is the value of an exercise rule that uses only the past."
)
NOT_RISK_NEUTRAL = (
    "Once the drift jumps it is not risk-neutral: values are discounted expectations under the "
    "model, not arbitrage-free prices."
)
CARRIED = "carried from the book of cases"
_TABLE_DESCRIPTIONS = {"case": "label of the case", "sample": "number of the sampled point"}


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]
    attributes: dict[str, str]


def grid_digest(grid: Grid, absent: Collection[str]) -> str:
    """As the release that lacked the `absent` parameters made it, if they have their defaults."""
    fixed = {n: v for n, v in grid.fixed.items() if n not in absent or v != PARAMETERS[n].default}
    written = json.dumps(grid.to_json() | {"fixed": fixed}, sort_keys=True)
    return hashlib.sha256(written.encode()).hexdigest()[:16]


def check_format(attributes: Mapping[str, Any], url: str) -> None:
    version = attributes.get("format_version")
    if attributes.get("generator") != "pdifmp" or not isinstance(version, int):
        raise StoreError(f"{url} is not a pdifmp store; check the path")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{url} has format version {version} and this pdifmp knows up to {FORMAT_VERSION}; "
            "upgrade pdifmp"
        )


@dataclass(frozen=True)
class Layout:
    """One generation of a store. A *tile* is consecutive cells in C order: a chunk, to Zarr."""

    grid: Grid
    generation: int
    seal: str = field(default_factory=seal.new_seal)
    """Empty in format 1."""
    absent: frozenset[str] = frozenset()
    """The variables and parameters that were declared after this generation was written."""
    format_version: int = FORMAT_VERSION

    @cached_property
    def tile_shape(self) -> tuple[int, ...]:
        room, shape = TILE_CELLS, []
        for length in reversed(self.grid.shape):
            shape.append(math.ceil(length / math.ceil(length / room)))
            room = room // length if shape[-1] == length else 1
        return tuple(reversed(shape))

    @cached_property
    def _tile_counts(self) -> tuple[int, ...]:
        return tuple(
            -(-n // size) for n, size in zip(self.grid.shape, self.tile_shape, strict=True)
        )

    @cached_property
    def tile_starts(self) -> Indices:
        """The number of each tile's first cell, and then the number of cells."""
        starts = np.zeros((), np.int64)
        for length, size in zip(self.grid.shape, self.tile_shape, strict=True):
            starts = starts[..., None] * length + np.arange(0, length, size)
        return np.append(starts, self.grid.size)

    def tile_position(self, tile: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(tile, self._tile_counts))) if self.grid.axes else ()

    def key_of(self, name: str, position: tuple[int, ...]) -> str:
        own_dims = RESULT[name].ndim if name in (RESULT.names or ()) else 0
        parts = [*map(str, position), *["0"] * own_dims]
        return f"{name}/" + (
            ".".join(parts or ["0"]) if self.generation % 2 else ".".join(["c", *parts])
        )

    def coordinate_key(self, name: str) -> str:
        return self.key_of(name, (0,) * self.coordinates[name].values.ndim)

    def owns(self, name: str) -> bool:
        """Whether a tile's name is of this generation's kind."""
        return name.startswith("c") != bool(self.generation % 2)

    @cached_property
    def variables(self) -> list[Variable]:
        return [variable for variable in VARIABLES if variable.name not in self.absent]

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        others = (dim for dim in self.grid.dims if dim not in PARAMETERS)
        declared = (name for name in (*PARAMETERS, PRICER) if name not in self.absent)
        names = (*declared, *others, *self.grid.carried)  # which may be named as an absent one is
        return {name: coordinate(self.grid, name) for name in names}

    def skeleton(self, attributes: Mapping[str, Any]) -> dict[str, bytes]:
        """The objects of this generation with no results in it: metadata and coordinates."""
        import zarr  # It is slow, and a run first sets its services starting.

        memory: dict[str, Any] = {}
        store = zarr.storage.MemoryStore(memory)
        own = {
            "generator": "pdifmp",
            "format_version": self.format_version,
            "generation": self.generation,
        }
        if self.seal:
            own |= {"seal": self.seal, "grid_digest": grid_digest(self.grid, self.absent)}
        group = zarr.create_group(store, zarr_format=3, attributes={**attributes, **own})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata|The data type")
            self._create_variables(group)
            self._create_coordinates(group)
            zarr.consolidate_metadata(store, zarr_format=3)
        objects = {key: buffer.to_bytes() for key, buffer in memory.items()}
        # We encode the coordinates as we do the results. Zarr would take as long again as for all
        # the metadata.
        for name, (_, values, _) in self.coordinates.items():
            stored = (
                values if (kind := self._stored_type(name, values)) is str else values.astype(kind)
            )
            objects[self.coordinate_key(name)] = seal.wrap(self.seal, to_bytes(stored))
        return objects

    def _create_coordinates(self, group: "zarr.Group") -> None:
        for name, (dims, values, described) in self.coordinates.items():
            self._create(
                group,
                name,
                shape=values.shape,
                chunks=values.shape,
                dimension_names=dims,
                dtype=self._stored_type(name, values),
                fill_value=self._when_missing(values),
                attributes=described,
            )

    def _stored_type(self, name: str, values: NDArray[Any]) -> Any:
        """A parameter may be one word in one store and a column in another, and xarray cannot join
        those lazily if their length is unlimited.
        """
        if values.dtype != object:
            return values.dtype
        limited = name in (*PARAMETERS, PRICER) and name not in (
            *self.grid.dims,
            *self.grid.carried,
        )
        return values.astype(str).dtype if limited and self._limits_text else str

    @property
    def _limits_text(self) -> bool:
        """Older generations store all text with no limit on its length, and must keep that type.

        No attribute records it, but the limit came in the same release as `pricer`.
        """
        return PRICER not in self.absent

    def _create_variables(self, group: "zarr.Group") -> None:
        others = " ".join(name for name in self.coordinates if name not in self.grid.dims)
        for variable in self.variables:
            self._create(
                group,
                variable.name,
                shape=self.grid.shape + variable.shape,
                chunks=self.tile_shape + variable.shape,
                dimension_names=(*self.grid.dims, *variable.dims),
                dtype=str if variable.dtype == "O" else variable.dtype,
                fill_value=variable.fill,
                attributes=variable_attributes(variable, coordinates=others),
            )

    def _when_missing(self, values: NDArray[Any]) -> Any:
        """What Zarr reads for a coordinate whose tile has gone. An integer cannot be NaN."""
        if self.seal and values.dtype.kind == "i":
            return -1 if values.ndim else int(values)
        return {"O": "", "f": np.nan}.get(values.dtype.kind, 0)

    def _create(self, group: "zarr.Group", name: str, **options: Any) -> None:
        naming: Any = {"name": "v2" if self.generation % 2 else "default", "separator": "."}
        group.create_array(
            name,
            chunk_key_encoding=naming,
            compressors=seal.codecs(self.seal),
            **options,
        )


def to_bytes(values: NDArray[Any]) -> bytes:
    if values.dtype == object:
        return bytes(VLenUTF8().encode(values))
    return values.astype(values.dtype.newbyteorder("<")).tobytes()


def variable_attributes(variable: Variable, **more: str) -> dict[str, Any]:
    attributes: dict[str, Any] = {"long_name": variable.description, **more}
    if variable.unit:
        attributes["units"] = variable.unit
    if variable.name == "status":
        attributes["flag_values"] = [int(status) for status in Status]
        attributes["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    if variable.name == "price":
        attributes["comment"] = f"{LOOKAHEAD} {NOT_RISK_NEUTRAL}"
    return attributes


def coordinate(grid: Grid, name: str) -> Coordinate:
    if name == PRICER:
        return pricer_coordinate(*_coordinate(grid, "method"))
    if (column := grid.carried.get(name)) is not None:
        is_text = any(isinstance(value, str) for value in column)
        values = np.array(column, object if is_text else float)
        return Coordinate(("case",), values, {"long_name": CARRIED})
    return Coordinate(*_coordinate(grid, name), _coordinate_attributes(grid, name))


def pricer_coordinate(dims: tuple[Any, ...], methods: NDArray[Any]) -> Coordinate:
    described = {"long_name": "pricing method, under a name that works as a keyword of sel"}
    return Coordinate(dims, methods, described)


def _coordinate(grid: Grid, name: str) -> tuple[tuple[str, ...], NDArray[Any]]:
    axis = grid.axis(name)
    values = axis.values if axis else grid.values_of(name)
    if RISK_NEUTRAL in values and name == "mu0":
        given = grid.encoded["mu0"]
        implied = risk_neutral_drift(grid.encoded["rate"], grid.encoded["dividend"])
        moving = {grid.dim_of(source) for source in ("mu0", "rate", "dividend")}
        drift = np.where(given == encode([RISK_NEUTRAL])[0], implied, given)
        still = tuple(n for n, dim in enumerate(grid.dims) if dim not in moving)
        return tuple(dim for dim in grid.dims if dim in moving), drift.squeeze(still)
    dim = name if axis else grid.dim_of(name)
    return ((dim,), _as_array(values)) if dim else ((), _as_array(values).reshape(()))


def _as_array(values: tuple[Value, ...]) -> NDArray[Any]:
    if any(isinstance(value, str) for value in values):
        return np.array([label(value) for value in values], dtype=object)
    return np.array(values)


def _coordinate_attributes(grid: Grid, name: str) -> dict[str, str]:
    if name in TABLES:
        return {"long_name": _TABLE_DESCRIPTIONS[name]}
    parameter = (PARAMETERS | SETTINGS)[name]
    attributes = {"long_name": parameter.description, "symbol": parameter.symbol}
    if parameter.unit:
        attributes["units"] = parameter.unit
    if grid.fixed.get(name) == RISK_NEUTRAL:
        attributes["comment"] = f"follows {RISK_NEUTRAL}"
    return attributes
