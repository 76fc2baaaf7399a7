"""Stores of earlier releases: opening, resuming, extending, joining, refreshing, and the notice."""

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp.report.page import render
from pdifmp_storage.attributes.asked import UNASKED
from pdifmp_storage.layout.generations import pack, unpack
from pdifmp_storage.reader import read_store
from pdifmp_tasks.results import VARIABLES
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.support import (
    REPOSITORY,
    assert_same_bits,
    edit_attributes,
    manifest_of,
    older_numerics,
    released_store,
    snapshot,
    sweep,
    warnings_of,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(--refresh|outside this spec)")
MIXED = f"1, {NUMERICS_VERSION}"
QUICK = {"lambda0": [5]}
"""The cells of the released store's first run, which are all done."""


@pytest.fixture
def spec():
    return released_store()


@pytest.fixture
def command(invoke, client, spec):
    """`pdifmp run` on the released store."""
    Path("spec.json").write_text(json.dumps(spec))
    shared = ["--no-prefect", "--scheduler", client.scheduler.address]
    return lambda *options: invoke("run", "spec.json", "--store", "old.zarr", *shared, *options)


def assert_untouched(before, after):
    """Every variable of every finished cell, timings too."""
    later = after.sel({dim: before[dim] for dim in before.status.dims})
    xr.testing.assert_equal(later.where(before.status == 1), before.where(before.status == 1))


def assert_plain_xarray_agrees(ds, store="old.zarr"):
    """But for the message of a cell that nobody asked for, which our reader adds."""
    ds = ds.assign(message=ds.message.where(ds.message != UNASKED, ""))
    for consolidated in (True, False):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            plain = xr.open_zarr(store, consolidated=consolidated).load()
        assert set(plain) == set(ds)
        for name in ds:
            np.testing.assert_array_equal(plain[name].values.tolist(), ds[name].values.tolist())


def test_a_released_store_opens_whole(spec, run):
    before, ds = snapshot("old.zarr"), pdifmp.open("old.zarr")
    assert snapshot("old.zarr") == before
    assert np.bincount(ds.status.values.ravel()).tolist() == [4, 12]
    faulty = ds.sel({"method": "ls_pdifmp", "s0": 70, "lambda0": 5})
    assert faulty.price.item() == pytest.approx(0.015604, abs=1e-6)
    xr.testing.assert_equal(ds.numerics, ds.status.where(ds.status == 1))
    assert ds.shortfall.isnull().all()
    new = run(sweep())
    assert list(ds) == list(new)
    assert all(ds[v.name].attrs == new[v.name].attrs for v in VARIABLES)
    assert (ds.attrs["numerics_version"], new.attrs["numerics_version"]) == (1, NUMERICS_VERSION)


def test_a_released_store_resumes_and_extends_and_keeps_its_finished_cells(spec, run):
    old, checkpoints = pdifmp.open("old.zarr"), Path("old.zarr/_pdifmp/checkpoints.json")
    assert json.loads(checkpoints.read_text())

    resumed = run(spec, "old.zarr")
    assert json.loads(checkpoints.read_text()) == {}
    assert (resumed.status == 1).all()
    assert_untouched(old, resumed)
    assert (resumed.numerics == old.numerics.fillna(NUMERICS_VERSION)).all()
    long = {"method": "ls_pdifmp", "s0": 36, "lambda0": 700}
    assert resumed.price.sel(long) == pdifmp.price(**long).price
    assert (resumed.attrs["numerics_version"], resumed.attrs["format_version"]) == (MIXED, 3)
    assert_plain_xarray_agrees(resumed)

    wider = pdifmp.load_spec(spec, QUICK | {"s0": [36, 40, 70]})
    extended = run(wider, "old.zarr")
    assert_untouched(resumed, extended)
    fresh = run(pdifmp.load_spec(spec, QUICK | {"s0": [40]}), "fresh.zarr")
    assert_same_bits(extended.sel(s0=[40], lambda0=[5]), fresh)
    assert_plain_xarray_agrees(extended)


def test_a_run_with_nothing_to_compute_does_not_migrate(spec, run):
    before = snapshot("old.zarr")
    run(pdifmp.load_spec(spec, QUICK), "old.zarr")
    assert snapshot("old.zarr") == before | {Path("old.zarr/_pdifmp/checkpoints.json"): b"{}"}


def test_chunks_that_a_store_does_not_declare_are_not_believed(spec, run):
    """The first release leaves them behind when it overwrites a store of ours."""
    old = pdifmp.open("old.zarr")
    for name in ("numerics", "shortfall"):
        Path("old.zarr", name).mkdir()
        for stray in ("0.0.0", "c.0.0.0"):
            shutil.copy("old.zarr/price/0.0.0", Path("old.zarr", name, stray))
    xr.testing.assert_identical(pdifmp.open("old.zarr"), old)
    assert_untouched(old, run(pdifmp.load_spec(spec, {"method": ["ls"], "lambda0": 6}), "old.zarr"))


def test_refresh_computes_the_older_cells_of_the_spec_and_names_the_rest(spec, run, command):
    old, part = pdifmp.open("old.zarr"), pdifmp.load_spec(spec, QUICK)
    said = [str(w.message) for w in warnings_of(run, part, "old.zarr", refresh=True)]
    assert len(said) == 2
    assert "the store holds 4 more cells of older numerics" in said[0]
    assert said[1].startswith("2 cells of ls came from version 1")
    partly = pdifmp.open("old.zarr")
    assert_same_bits(partly.sel(QUICK), run(part, "fresh.zarr"))
    assert_untouched(old.sel(lambda0=[700]), partly)
    assert partly.attrs["numerics_version"] == MIXED
    assert_plain_xarray_agrees(partly)

    code, out, err = command("--refresh")
    assert (code, "warning" in err) == (0, False)
    assert "8 already stored" in out
    assert warnings_of(pdifmp.open, "old.zarr") == []
    whole = pdifmp.open("old.zarr")
    assert_untouched(partly.sel(QUICK), whole)
    assert (whole.numerics == NUMERICS_VERSION).all()
    assert whole.attrs["numerics_version"] == NUMERICS_VERSION
    assert len(snapshot("old.zarr")) == len(snapshot("fresh.zarr")) + 1  # the emptied checkpoints

    before = snapshot("old.zarr")
    run(spec, "old.zarr", refresh=True)
    assert snapshot("old.zarr") == before


def test_a_cell_whose_recomputation_fails_keeps_its_result(run, invoke, client):
    """Its stored grid is edited to a model that cannot be priced."""
    spec = sweep(100, method="european", alpha=0, sigma=[0.01, 0.02], eta=200, maturity=4)
    with older_numerics():
        run(spec)
    saved = unpack(manifest_of("out.zarr").read_bytes())
    saved["grid"]["axes"][0]["values"][1] = 2.0
    manifest_of("out.zarr").write_bytes(pack(saved))
    old = pdifmp.open("out.zarr")

    spec["parameters"]["sigma"] = [0.01, 2]
    with pytest.warns(UserWarning, match="refreshing failed for 1 cell,.* kept: .*lower eta"):
        ds = run(spec, refresh=True)
    assert ds.numerics.values.tolist() == [NUMERICS_VERSION, 1]
    xr.testing.assert_equal(ds.isel(sigma=1, drop=True), old.isel(sigma=1, drop=True))

    Path("spec.json").write_text(json.dumps(spec))
    options = ["--store", "out.zarr", "--no-prefect", "--scheduler", client.scheduler.address]
    code, _, err = invoke("run", "spec.json", "--refresh", *options)
    assert (code, err.count("warning: refreshing failed for 1 cell")) == (1, 1)


def test_a_dry_run_honours_refresh(command):
    before = snapshot(".")
    code, out, err = command("--dry-run")
    assert (code, err.count("--refresh")) == (0, 1)
    assert "already stored  12\nto compute      4, of which 4 distinct\ntasks" in out
    code, out, err = command("--dry-run", "--refresh")
    assert (code, err) == (0, "")
    assert "stored  0\nto compute      16, of which 14 distinct\nrefreshing      12 of those" in out
    assert snapshot(".") == before


def test_refresh_with_overwrite_is_refused(command):
    before = snapshot(".")
    code, _, err = command("--refresh", "--overwrite")
    assert (code, snapshot(".")) == (2, before)
    assert "refresh keeps them; give one" in err


def test_faulty_cells_are_named_once_in_python(spec, run):
    released_store("other.zarr")
    for count, call, arguments in (
        (6, pdifmp.open, ["old.zarr"]),
        (12, pdifmp.open, ["o*.zarr"]),
        (6, run, [pdifmp.load_spec(spec, QUICK), "old.zarr"]),
    ):
        (warning,) = warnings_of(call, *arguments)
        assert str(warning.message).startswith(f"{count} cells of ls and ls_pdifmp came from")
        assert "far from the money" in str(warning.message)
        assert "--refresh" in str(warning.message)
        assert REPOSITORY / "tests" in Path(warning.filename).parents  # the caller's line


def test_faulty_cells_are_named_once_by_each_command(command, invoke):
    answers = [invoke(name, "old.zarr") for name in ("status", "show", "export", "report")]
    for code, out, err in [*answers, command("--set", "lambda0=5,6")]:
        (line,) = [line for line in err.splitlines() if "--refresh" in line]
        assert line.startswith("warning: 6 cells of ls and ls_pdifmp came from version 1")
        assert (code, "--refresh" in out) == (0, False)
    assert Path("old.html").read_text().count("--refresh") == 1
    assert render(xr.open_zarr("old.zarr").load()).count("--refresh") == 1
    assert "--refresh" not in render(read_store("old.zarr").sel({"method": ["pde"]}))


def test_faulty_cells_are_found_where_the_method_moves_with_the_case(run):
    cases = [{"method": "ls"}, {"method": "european"}, {"method": "ls", "s0": 40}]
    spec = sweep(strike=[40, 41]) | {"cases": cases}
    with older_numerics():
        run(spec)
    for (warning,) in (warnings_of(pdifmp.open, "out.zarr"), warnings_of(run, spec)):
        assert str(warning.message).startswith("4 cells of ls came from")


def test_no_notice_without_faulty_cells(spec, run, invoke):
    released_store("paper.zarr")
    edit_attributes("paper.zarr", convention="paper")
    assert warnings_of(pdifmp.open, "paper.zarr") == []
    (warning,) = warnings_of(pdifmp.open, ["paper.zarr", "old.zarr"])
    assert str(warning.message).startswith("6 cells")

    faulty = pdifmp.load_spec(spec, {"method": ["ls"]})
    run(faulty, "old.zarr", refresh=True)
    run(pdifmp.load_spec(spec, QUICK | {"method": ["ls_pdifmp"]}), "old.zarr", refresh=True)
    assert (read_store("old.zarr").numerics.sel({"method": "pde"}) == 1).all()
    assert warnings_of(pdifmp.open, "old.zarr") == []
    assert [invoke("status", store)[2] for store in ("old.zarr", "paper.zarr")] == ["", ""]


def test_old_new_and_migrated_stores_join(spec, run, invoke):
    released_store("mixed.zarr")
    more = pdifmp.load_spec(spec, QUICK | {"s0": [36, 40]})
    run(more, "mixed.zarr")
    run(more, "new.zarr")
    ds = pdifmp.open("*.zarr")
    assert ds.run.values.tolist() == ["mixed", "new", "old"]
    np.testing.assert_array_equal(
        ds.numerics.sel({"method": "ls", "lambda0": 5}),
        [[1, NUMERICS_VERSION, 1], [NUMERICS_VERSION, NUMERICS_VERSION, np.nan], [1, np.nan, 1]],
    )
    assert ds.shortfall.sel(run="old").isnull().all()
    assert ds.numerics_version.values.tolist() == [MIXED, str(NUMERICS_VERSION), "1"]
    assert invoke("export", "*.zarr", "all.nc")[0] == 0


LATER_RELEASE = """
import sys
import pdifmp_tasks.cells  # first, so that cells stay as today's workers know them
from pdifmp_tasks.parameters import PARAMETERS, Parameter
PARAMETERS["fee"] = Parameter("fee", "f", 0.5, "declared later", bounds=(0, 1))
import pdifmp

def run(store, **parameters):
    spec = {"parameters": {"method": ["pde"], "s0": [36], "lambda0": [5], **parameters}}
    return pdifmp.run(spec, store, scheduler=sys.argv[1], prefect=False, progress=False)

old = pdifmp.open("old.zarr")
assert (old.fee.item(), old.fee.long_name) == (0.5, "declared later")
run("fixed.zarr", fee=0.25)
run("swept.zarr", fee=[0.25, 0.5])
assert pdifmp.open(["old.zarr", "fixed.zarr"]).fee.values.tolist() == [0.5, 0.25]
for ds in (pdifmp.open(["old.zarr", "swept.zarr"]).sel(run="old"), run("old.zarr", fee=[0.25])):
    assert ds.price.sel(fee=0.5).reset_coords(drop=True).equals(old.price.reset_coords(drop=True))
    assert not (ds.numerics.sel(fee=0.25) == 1).any()
"""


def test_a_parameter_added_later_has_its_default_and_an_earlier_release_leaves_it_alone(
    spec, run, client
):
    script = [sys.executable, "-c", LATER_RELEASE, client.scheduler.address]
    later = subprocess.run(script, capture_output=True, text=True)
    assert later.returncode == 0, later.stderr
    before = snapshot("old.zarr")
    with pytest.raises(pdifmp.PdifmpError, match=r"holds fee, which this pdifmp.*upgrade"):
        run(spec, "old.zarr")
    assert snapshot("old.zarr") == before
    assert pdifmp.open("old.zarr").fee.values.tolist() == [0.25, 0.5]
