"""A crash at every write of a migration and of a refresh, starting from a released store.

The writer is real. Its results are made up, and differ from the stored ones in every variable, so
that any mix of the two shows.
"""

import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp_tasks.results import VARIABLES, Status, failure, result
from pdifmp_tasks.version import NUMERICS_VERSION
from storage.medium import Directory
from storage.reader import read_store
from storage.writer import Writer
from tests.support import age, released_store, snapshot, sweep

FIGURES = [v.name for v in VARIABLES if v.dtype.startswith("f") and v.name != "numerics"]
FAILING = 4  # a cell that the released store has finished


class Filmed(Directory):
    """Keeps the store as a kill would leave it after each write or deletion of a single object."""

    def __init__(self, path):
        super().__init__(path)
        self.frames, self.flushed = [], []

    def keep(self):
        frame = f"{self.url}-{len(self.frames)}"
        shutil.copytree(self.root, frame, copy_function=os.link)  # objects are never edited
        self.frames.append((frame, list(self.flushed)))

    def put(self, objects):
        for key, content in objects.items():
            super().put({key: content})
            self.keep()

    def delete(self, keys):
        for key in [key for key in keys if (self.root / key).exists()]:
            super().delete([key])
            self.keep()


def made_up(index):
    if index == FAILING:
        return failure("no luck")
    return result(Status.CAPPED, message="new", **dict.fromkeys(FIGURES, 1000 + index))


def write(medium, spec, refresh, flushed=None):
    """Returns the cells that it had to compute."""
    with Writer(medium, spec, refresh=refresh) as writer:
        writer.begin()
        to_do = writer.survey.to_do
        for half in (to_do[::2], to_do[1::2]):
            for index in half:
                writer.add(np.array([index]), made_up(index)[None], np.ones(1, int))
            writer.flush()
            if flushed is not None:
                flushed += half.tolist()
        writer.finish()
    return set(to_do.tolist())


def cells(ds):
    """The bits of each finished cell."""
    flat = {name: ds[name].values.reshape(ds.status.size, -1) for name in ds}
    return {
        n: {name: repr(values[n].tolist()) for name, values in flat.items()}
        for n in np.flatnonzero(ds.status.values.ravel()).tolist()
    }


@pytest.mark.parametrize("resume_every", [16, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("refresh", [False, True], ids=["migration", "refresh"])
@pytest.mark.timeout(1200)
def test_a_crash_at_every_write_loses_nothing_and_mixes_nothing(refresh, resume_every):
    spec = pdifmp.load_spec(released_store())
    old, film = cells(read_store("old.zarr")), Filmed("old.zarr")
    computed = write(film, spec, refresh, film.flushed)
    new = cells(read_store("old.zarr"))
    assert len(computed) == (16 if refresh else 4)
    assert {n for n in new if new[n] != old.get(n)} == computed - {FAILING}
    assert all(new[n]["price"] == f"[{1000.0 + n}]" for n in computed - {FAILING})
    assert len(film.frames) > 100

    for number, (frame, flushed) in enumerate(film.frames):
        ds = read_store(frame)
        found = cells(ds)
        assert found.keys() >= old.keys()
        assert all(cell in (old.get(n), new[n]) for n, cell in found.items())
        assert all(found[n] == new[n] for n in flushed)
        if (ds.numerics == NUMERICS_VERSION).any():  # the first release would write into it
            assert ds.attrs["numerics_version"] != 1

        with warnings.catch_warnings():
            warnings.simplefilter("error")
            plain = cells(xr.open_zarr(frame, chunks=None).load())
        assert plain.keys() == found.keys()
        for n, cell in plain.items():
            assert cell.items() <= new[n].items() or cell.items() <= old[n].items()

        if number % resume_every == 0:
            left = {n for n in computed if found.get(n) != new[n]} | (computed & {FAILING})
            assert write(Directory(frame), spec, refresh) == left
            assert cells(read_store(frame)) == new
            assert len(snapshot(frame)) == len(snapshot("old.zarr"))  # nothing is left over
            assert cells(xr.open_zarr(frame, chunks=None, consolidated=False).load()) == new
        shutil.rmtree(frame)


def interrupted_refresh(spec):
    with Writer(Directory("old.zarr"), spec, refresh=True) as writer:
        writer.begin()
        writer.add(np.array([0]), made_up(0)[None], np.ones(1, int))
        writer.flush()
    (kept_aside,) = Path("old.zarr/_pdifmp").glob("refreshed-*")
    return kept_aside


def test_a_store_of_one_cell_shows_its_replacement():
    spec = pdifmp.load_spec(sweep())
    with Writer(Directory("old.zarr"), spec) as writer:
        writer.begin()
        writer.add(np.array([0]), result(Status.DONE, price=1, stderr=1)[None], np.ones(1, int))
        writer.flush()
    age("old.zarr")
    assert read_store("old.zarr").numerics == 1
    interrupted_refresh(spec)
    ds = read_store("old.zarr")
    assert (ds.price, ds.message, ds.numerics) == (1000, "new", NUMERICS_VERSION)
    assert (ds.batch_deviation == 1000).all()


def test_a_damaged_replacement_leaves_the_earlier_result():
    spec = pdifmp.load_spec(released_store())
    old, kept_aside = cells(read_store("old.zarr")), interrupted_refresh(spec)
    assert read_store("old.zarr").price.values.flat[0] == 1000
    content = bytearray(kept_aside.read_bytes())
    content[len(content) // 2] ^= 1
    kept_aside.write_bytes(content)
    assert cells(read_store("old.zarr")) == old
    assert 0 in write(Directory("old.zarr"), spec, refresh=True)
    assert not kept_aside.exists()


def test_replacements_follow_their_cells_through_an_extension_and_end_with_an_overwrite():
    spec = released_store()
    interrupted_refresh(pdifmp.load_spec(spec))
    shutil.copytree("old.zarr", "replaced.zarr")
    wider = pdifmp.load_spec(spec, {"s0": [30, 36, 70]})
    for store, overwrite in (("old.zarr", False), ("replaced.zarr", True)):
        with Writer(Directory(store), wider, overwrite) as writer:
            writer.begin()
    price = xr.open_zarr("old.zarr").price.sel({"method": "ls", "lambda0": 5}).values
    np.testing.assert_allclose(price, [np.nan, 1000, 0.002814], atol=1e-6)
    assert (read_store("replaced.zarr").status == Status.PENDING).all()


def test_a_cell_that_lost_a_chunk_never_comes_back_half_new():
    spec = pdifmp.load_spec(released_store())
    Path("old.zarr/stderr/0.0.0").unlink()
    film = Filmed("old.zarr")
    write(film, spec, refresh=False)
    migrated = [f for f, _ in film.frames if not Path(f, "_pdifmp/grid-1.json").exists()]
    assert len(migrated) > len(VARIABLES)
    for frame in migrated:
        ds = read_store(frame, ["price", "stderr"])
        np.testing.assert_array_equal(ds.price, ds.stderr)
