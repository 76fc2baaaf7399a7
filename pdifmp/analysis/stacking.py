"""Lay datasets side by side along `run`, without making room for the cells that each one lacks.

Where contracts come and go, nearly all of a joined array is gaps. So each run keeps its own values,
and the part of an array that someone reads is put together then, as xarray does for a file.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from pdifmp_storage.layout.schema import CARRIED
from pdifmp_sweeps.values import by_its_numbers
from pdifmp_tasks.results import VARIABLES

ABSENT = "this run has no such cell"
"""The message of a cell that joining runs has added. Its status is pending."""

_FILLS: dict[Hashable, Any] = {each.name: each.fill for each in VARIABLES} | {"message": ABSENT}


def stack(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """As `xr.concat` with an outer join: a coordinate gains `run` only if it differs."""
    labels = {dim: _union([ds[dim].variable for ds in runs]) for dim in runs[0].indexes}
    sizes = {"run": len(runs), **runs[0].sizes} | {dim: len(each) for dim, each in labels.items()}
    indexes = {dim: each.to_index() for dim, each in labels.items()}
    places = [
        {dim: pd.Index(index.get_indexer(ds.indexes[dim])) for dim, index in indexes.items()}
        for ds in runs
    ]
    coordinates = {name for ds in runs for name in ds.coords}
    found: dict[Hashable, xr.Variable] = {}
    for name in dict.fromkeys(name for ds in runs for name in ds.variables):
        if name in labels:
            found[name] = labels[name]
            continue
        parts = [_Part(ds.variables.get(name), own) for ds, own in zip(runs, places, strict=True)]
        array = _Stacked(name, parts, sizes)
        whole = xr.Variable(array.dims, indexing.LazilyIndexedArray(array), array.attributes)
        found[name] = whole[0].load() if name in coordinates and _is_constant(whole) else whole
    joined = xr.Dataset(found).set_coords(coordinates)
    return xr.open_dataset(joined, engine=_AsGiven)


def _union(labels: list[Any]) -> Any:
    first = labels[0]
    if all(first.equals(other) for other in labels):
        return first
    distinct = pd.unique(np.concatenate([each.values for each in labels]))
    ordered = sorted(distinct, key=by_its_numbers if distinct.dtype == object else None)
    return xr.Variable(first.dims, np.array(ordered, distinct.dtype), first.attrs)


def _is_constant(variable: Any) -> bool:
    first = variable[0].load()
    return all(first.equals(variable[n].load()) for n in range(1, len(variable)))


class _AsGiven(BackendEntrypoint):
    """Through this, xarray keeps an array once it has been read whole, and lets it be changed."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> Any:
        return filename_or_obj


class _Part(NamedTuple):
    """What one run has of a variable, and where its labels stand among those of all runs."""

    variable: xr.Variable | None
    places: Mapping[Hashable, Any]


class _Stacked(BackendArray):
    def __init__(self, name: Hashable, parts: list[_Part], sizes: Mapping[Hashable, int]) -> None:
        given = [part.variable for part in parts if part.variable is not None]
        self.dims = ("run", *dict.fromkeys(dim for variable in given for dim in variable.dims))
        self.shape, self.attributes = tuple(sizes[dim] for dim in self.dims), given[0].attrs
        self._name, self._parts = name, parts

        types = {variable.dtype for variable in given}
        is_text = any(each.kind in "OUT" for each in types)
        self.dtype = np.dtype(object) if is_text else np.result_type(*types)
        is_carried = self.attributes.get("long_name") == CARRIED
        self._fill = _FILLS.get(name, "" if is_text and is_carried else np.nan)
        has_gaps = len(given) < len(parts) or any(
            size < sizes[dim] for variable in given for dim, size in variable.sizes.items()
        )
        if self.dtype.kind in "biu" and name not in _FILLS:
            self.dtype, self._fill = (np.dtype(float), np.nan) if has_gaps else (self.dtype, 0)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and hands out only copies

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """`key` has a position, a slice or an array of positions for each dimension."""
        chosen = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        runs, *wanted = map(np.atleast_1d, chosen)
        values = np.full([each.size for each in chosen], self._fill, self.dtype)
        for row, run in enumerate(runs):
            self._copy(self._parts[run], wanted, values[row, ...])
        return values.reshape([each.size for each in chosen if each.ndim])

    def _copy(self, part: _Part, wanted: list[NDArray[Any]], into: NDArray[Any]) -> None:
        if part.variable is None or not into.size:
            return
        sources, targets = [], []
        for dim, positions in zip(self.dims[1:], wanted, strict=True):
            if dim not in part.variable.dims:  # its one value holds all along
                positions = np.zeros_like(positions)
            elif dim in part.places:
                positions = part.places[dim].get_indexer(positions)  # -1 for a gap
            targets.append(np.flatnonzero(positions >= 0))
            sources.append(positions[targets[-1]])
        own: Any = part.variable
        own = own if own.dims == self.dims[1:] else own.set_dims(self.dims[1:])
        into[np.ix_(*targets)] = own.values[np.ix_(*sources)]
