"""Hold the results of many runs in a temporary file, so that only what is read takes memory.

Reading them later from the stores themselves would not do: by then a store may have been added
to, replaced or deleted. The file has no name, so nobody can change it, and nothing is left behind.
"""

import os
import tempfile
import weakref
from contextlib import suppress
from functools import cached_property
from typing import IO, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

IN_MEMORY_BYTES = 32_000_000
"""A join that is no larger needs no file."""


class Spool:
    def __init__(self) -> None:
        self._seen = self._written = 0

    def set_aside(self, ds: xr.Dataset) -> xr.Dataset:
        """The same dataset. Whatever the disk cannot take stays in memory."""
        moved = {}
        for name, array in ds.data_vars.items():
            self._seen += array.nbytes
            if self._seen > IN_MEMORY_BYTES and array.dtype != object:
                with suppress(OSError):
                    moved[name] = xr.Variable(array.dims, self._write(array.values), array.attrs)
        return ds.assign(moved)

    def _write(self, values: NDArray[Any]) -> Any:
        start, rest = self._written, memoryview(values.tobytes())
        while rest:
            count = os.pwrite(self.file.fileno(), rest, self._written)
            self._written, rest = self._written + count, rest[count:]
        return indexing.LazilyIndexedArray(_Spooled(self, start, values))

    @cached_property
    def file(self) -> IO[bytes]:
        """Closed when the last array in it has gone."""
        opened = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, opened.close)
        return opened


class _Spooled(BackendArray):
    def __init__(self, spool: Spool, start: int, like: NDArray[Any]) -> None:
        self._spool, self._start, self.shape, self.dtype = spool, start, like.shape, like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> NDArray[Any]:
        """The file is mapped anew each time, since a lasting map would keep all that was read."""
        mapped = np.memmap(self._spool.file, self.dtype, "r", self._start, self.shape)
        return np.array(mapped[key])

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot reach the file, so a pickle holds the values."""
        return indexing.as_indexable, (self._read(...),)
