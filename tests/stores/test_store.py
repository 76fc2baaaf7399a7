"""Resume, extension, refusals and the lock."""

import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp_storage.locking.file_lock import FileLock
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.writer import Writer
from tests.helpers.support import (
    Tracked,
    assert_kept,
    assert_same_bits,
    edit_attributes,
    snapshot,
    sweep,
    wait_for,
)
from tests.independent.references import FOLDER

BASE = sweep(s0=[36, 40], lambda0=[1, 3])


def cells_computed(ds):
    return [run["cells"] for run in json.loads(ds.attrs["runs"])]


def test_running_again_computes_nothing_and_writes_nothing(run):
    run(BASE)
    before = snapshot("out.zarr")
    run(BASE)
    assert snapshot("out.zarr") == before


def test_extension_computes_only_new_cells_and_keeps_coordinates_ascending(run):
    first = run(BASE)
    wider = sweep(s0=[44, 36, 38, 40], lambda0=[1, 3], eta=[0.1, 0], delta=[36, "s0"])
    extended = run(wider)
    assert cells_computed(extended) == [4, 28]
    assert_kept(first, extended)
    assert_same_bits(extended, run(wider, "fresh.zarr"))
    plain = xr.open_zarr("out.zarr")
    assert plain.s0.values.tolist() == [36, 38, 40, 44]
    assert plain.sel(s0=slice(37, 41)).s0.values.tolist() == [38, 40]
    assert len(snapshot("out.zarr")) == len(snapshot("fresh.zarr"))  # the old generation is gone


def test_a_smaller_spec_deletes_nothing_and_a_disjoint_one_leaves_gaps(run):
    first = run(BASE)
    assert_same_bits(run(sweep(s0=36, lambda0=[3])), first)
    ds = run(sweep(s0=[38], lambda0=2))
    assert ds.status.values.tolist() == [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    assert (xr.open_zarr("out.zarr").price.isnull() == (ds.status == 0)).all()


def test_numbers_for_delta_become_text_when_a_word_joins_them(run):
    assert run(sweep(delta=[100, 38.5])).delta.values.tolist() == [38.5, 100]
    assert run(sweep(delta=["s0"])).delta.values.tolist() == ["38.5", "100", "s0"]


def test_the_default_drift_can_become_an_axis(run):
    first, extended = run(BASE), run(sweep(s0=[36, 40], lambda0=[1, 3], mu0=[0.06, 0.1]))
    assert cells_computed(extended) == [4, 4]
    assert_kept(first, extended)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed is 1 in the store and 2 now"),
        ({"paths": 3000}, "paths is 2000 in the store and 3000 now"),
        ({"convention": "paper"}, "convention is exact in the store and paper now"),
        ({"target_stderr": 0.1}, "target_stderr is not set in the store and 0.1 now"),
        ({"strike": 41}, "strike is 40 in the store and 41 in the spec"),
        ({"mu0": 0.1}, "mu0 is 0.06 in the store and 0.1 in the spec"),
    ],
)
def test_a_different_sweep_is_refused_and_the_store_untouched(run, changes, message):
    run(BASE)
    before = snapshot("out.zarr")
    with pytest.raises(pdifmp.PdifmpError, match=message):
        run(pdifmp.load_spec(BASE, changes))
    assert snapshot("out.zarr") == before


@pytest.mark.parametrize("versions", [99, "1, 99"])
def test_newer_numerics_are_refused_but_still_open(run, versions):
    first = run(BASE)
    edit_attributes("out.zarr", numerics_version=versions)
    before = snapshot("out.zarr")
    for refresh in (False, True):
        with pytest.raises(pdifmp.PdifmpError, match=r"numerics_version 99 and.*upgrade pdifmp"):
            run(BASE, refresh=refresh)
    assert snapshot("out.zarr") == before
    assert_same_bits(pdifmp.open("out.zarr"), first)


def test_a_newer_format_is_refused(run):
    run(BASE)
    edit_attributes("out.zarr", format_version=99)
    before = snapshot("out.zarr")
    for attempt in (
        lambda: run(BASE),
        lambda: run(BASE, overwrite=True),
        lambda: pdifmp.open("out.zarr"),
    ):
        with pytest.raises(pdifmp.PdifmpError, match=r"format version 99.*upgrade"):
            attempt()
    assert snapshot("out.zarr") == before


def test_overwrite_replaces_ours_and_nothing_else(run):
    run(BASE)
    Path("out.zarr/notes.txt").write_text("mine")
    other = sweep(100, strike=[1, 2, 3])
    assert_same_bits(run(other, overwrite=True), run(other, "fresh.zarr"))
    assert Path("out.zarr/notes.txt").read_text() == "mine"

    xr.Dataset({"price": ("x", [1.0])}).to_zarr("theirs.zarr", consolidated=False)
    before = snapshot(".")
    for location in ("theirs.zarr", ".", "out.zarr/notes.txt", "out.zarr/notes.txt/below"):
        with pytest.raises(pdifmp.PdifmpError, match="choose another path"):
            run(other, location, overwrite=True)
    assert snapshot(".") == before


def test_overwrite_waits_until_the_run_can_start(run):
    first = run(BASE)
    with pytest.raises(pdifmp.PdifmpError, match="cannot read an address"):
        pdifmp.run(BASE, "out.zarr", overwrite=True, scheduler="missing.json", prefect=False)
    xr.testing.assert_identical(pdifmp.open("out.zarr"), first)


HOLDER = """
import time, pdifmp, pdifmp_storage.media.medium, pdifmp_storage.writer
with pdifmp_storage.writer.Writer(pdifmp_storage.media.medium.open_medium("out.zarr"), pdifmp.load_spec(%r)):
    print("holding", flush=True)
    time.sleep(300)
"""


# What earlier releases write in a lock, and how they read one.
RELEASED_HOLDER = {
    "host": "node7",
    "pid": 4242,
    "user": "ana",
    "since": "2026-12-24T18:00:00+00:00",
}
RELEASED_WORDING = "process {pid} of {user} on {host}, since {since}"


def test_a_released_writer_and_ours_can_name_each_other():
    lock, path = FileLock(open_medium("out.zarr")), Path("out.zarr/_pdifmp/lock")
    lock.acquire()
    assert RELEASED_WORDING.format(**json.loads(path.read_text())) == lock.holder().description
    path.write_text(json.dumps(RELEASED_HOLDER))
    with pytest.raises(pdifmp.PdifmpError, match="process 4242 of ana on node7, since 2026-12-24"):
        FileLock(open_medium("out.zarr")).acquire()
    lock.release()


def test_a_second_writer_is_refused_until_the_first_dies(run, invoke):
    run(BASE)
    with Tracked("-c", HOLDER % BASE) as holder:
        wait_for(lambda: "holding" in holder.output)
        with pytest.raises(pdifmp.PdifmpError, match=f"being written by process {holder.pid} of"):
            run(BASE)
        assert f"running: process {holder.pid}" in invoke("status", "out.zarr")[1]
        holder.kill()
        holder.wait()
        assert (run(sweep(s0=[36, 38], lambda0=[1, 3])).status == 1).all()


def test_a_reader_sees_only_whole_cells_during_runs_and_extensions(run, monkeypatch):
    monkeypatch.setattr("pdifmp_storage.writer.FLUSH_SECONDS", 0.0)
    specs = [sweep(10_000, s0=range(30, 50, step), lambda0=range(1, 9)) for step in (8, 4, 2, 1)]
    run(sweep(10_000, s0=[30], lambda0=[1]))
    seen, begin = [], Writer.begin

    def begin_and_be_seen(self):
        """Or a slow reader might only ever see finished runs."""
        begin(self)
        count = len(seen)
        wait_for(lambda: len(seen) > count + 1)

    monkeypatch.setattr(Writer, "begin", begin_and_be_seen)
    writer = threading.Thread(target=lambda: [run(spec) for spec in specs])
    writer.start()
    while writer.is_alive():
        seen.append(pdifmp.open("out.zarr"))
    final = pdifmp.open("out.zarr")
    assert any((ds.status == 0).any() for ds in seen)
    for ds in seen:
        expected = final.sel(s0=ds.s0, lambda0=ds.lambda0)
        for name in ("price", "stderr", "runtime_s", "batch_deviation"):
            xr.testing.assert_equal(ds[name], expected[name].where(ds.status == 1))


def test_a_writer_whose_lock_was_deleted_cannot_change_the_store(run):
    class Paused(Directory):
        def _commit(self, key, written):
            Path("out.zarr/_pdifmp/lock").unlink()
            run(sweep(s0=[36, 38, 40], lambda0=[1, 3]))
            self.left = snapshot("out.zarr")
            return super()._commit(key, written)

    run(BASE)
    with Writer(medium := Paused("out.zarr"), pdifmp.load_spec(BASE)) as writer:
        writer.begin()
        with pytest.raises(pdifmp.PdifmpError, match="or its lock, was moved or deleted"):
            writer.record_run({})
    assert snapshot("out.zarr") == medium.left


def test_a_store_deleted_during_a_run_is_noticed():
    with Writer(Directory("out.zarr"), pdifmp.load_spec(BASE)) as writer:
        shutil.rmtree("out.zarr")
        with pytest.raises(pdifmp.PdifmpError, match="moved or deleted"):
            writer.begin()


@pytest.mark.filterwarnings("ignore:.*--refresh")
@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_format_opens_whole_and_extends(run, version):
    shutil.unpack_archive(FOLDER / f"store-v{version}.zip", "old.zarr")
    old = pdifmp.open("old.zarr")
    assert (old.attrs["format_version"], old.price.dims) == (
        version,
        ("method", "case", "s0", "delta"),
    )
    assert "damage" not in old.attrs
    xr.testing.assert_equal(
        xr.open_zarr("old.zarr").price.drop_vars(old.coords, errors="ignore"),
        old.price.drop_vars(old.coords),
    )
    assert np.bincount(old.status.values.ravel()).tolist() == [4, 12]
    cell = old.sel({"method": "ls", "case": "short", "s0": 36, "delta": "s0"})
    assert abs(cell.price - 4.47782) < 0.002 + 4 * cell.stderr
    assert cell.batch_deviation.notnull().all()

    extended = run(
        pdifmp.load_spec(json.loads(old.attrs["spec"]), {"s0": [36, 38, 40]}), "old.zarr"
    )
    assert extended.sizes["s0"] == 3
    assert_kept(old, extended)


@pytest.mark.filterwarnings("ignore:.*--refresh")
def test_a_store_of_format_3_opens_whole_extends_and_stands_for_its_specs(run):
    shutil.unpack_archive(FOLDER / "store-v3.zip", "old.zarr")
    old = pdifmp.open("old.zarr")
    assert old.attrs["format_version"] == 3
    assert old.price.dims == ("method", "case", "s0", "paths", "seed")
    assert "damage" not in old.attrs
    np.testing.assert_array_equal(xr.open_zarr("old.zarr").price, old.price)
    assert np.bincount(old.status.values.ravel()).tolist() == [6, 10]
    cell = old.pdifmp.best().sel(pricer="ls", case="short", s0=36, seed=1)
    assert cell.paths == 20_000
    assert abs(cell.price - 4.47782) < cell.shortfall + 4 * cell.stderr

    run("old.zarr", "again.zarr")
    xr.testing.assert_equal(pdifmp.open("again.zarr").status, old.status)
    run(pdifmp.load_spec(json.loads(old.attrs["spec"]), {"seed": [3]}), "old.zarr")
    assert_kept(old, pdifmp.open("old.zarr"))
