"""A store as its own spec: what it records, rebuilding it, finishing it, and its status."""

import json
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp_storage.attributes.asked import UNASKED
from pdifmp_sweeps.values import by_its_numbers
from pdifmp_tasks.results import Status
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.made_up import begin
from tests.helpers.support import (
    FOLDER,
    REPOSITORY,
    assert_kept,
    assert_same_bits,
    edit_attributes,
    snapshot,
    sweep,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(--refresh|no longer has)")
BOOK = """Symbol,Expiry,Type,Strike,Bid,Note
A1,2027-04-16,put,40,4.1,"=1+1"
A2,2027-06-18,call,38,0.9,{x}
"""


@pytest.fixture
def command(invoke, client):
    shared = ["--no-prefect", "--scheduler", client.scheduler.address]
    return lambda *arguments: invoke("run", *arguments, *shared)


def specs_in(store):
    return json.loads(pdifmp.open(store).attrs["specs"])


@pytest.fixture
def study(run):
    """A store that was extended three times, from a book that has gone."""
    Path("book.csv").write_text(BOOK)
    dividends = {"cash_dividend": 0.5, "ex_dividend": "2027-03-19"}
    given = sweep(1000, method=["pde", "ls_pdifmp"], s0=38, sigma=0.25, lambda0=[1], **dividends)
    given |= {"cases": "book.csv", "valuation_date": "2027-03-05"}
    run(given, "old.zarr")
    run(pdifmp.load_spec(given, {"lambda0": [3], "method": "pde"}), "old.zarr")
    run(pdifmp.load_spec(given, {"paths": [3000], "s0": [39]}), "old.zarr")
    Path("book.csv").write_text(BOOK.splitlines()[0] + "\nA3,2027-04-16,put,41,5.0,\n")
    run(given, "old.zarr")
    Path("book.csv").unlink()
    return pdifmp.open("old.zarr")


def test_a_store_is_rebuilt_from_itself_alone(study, command, run):
    assert (int(study.price.count()), study.price.size) == (12, 48)
    before = snapshot("old.zarr")
    code, out, _ = command("old.zarr", "--store", "new.zarr")
    assert (code, "12 cells: 12 done, 0 pending" in out) == (0, True)
    assert snapshot("old.zarr") == before
    new = pdifmp.open("new.zarr")
    assert_same_bits(new, study)
    assert sum(each["cells"] for each in json.loads(new.attrs["runs"])) == 12
    for name in ("name", "spec", "specs", "unasked", "valuation_date", "seed", "warnings"):
        assert new.attrs[name] == study.attrs[name]
    assert new.note.values.tolist() == ["=1+1", "{x}", ""]

    # Each recorded spec also runs by itself, and together they make the same cells.
    assert len(specs_in("old.zarr")) == 4
    for each in specs_in("old.zarr"):
        again = run(each, "again.zarr")
    assert_same_bits(again.reset_coords(drop=True), study.reset_coords(drop=True))


def test_set_changes_the_whole_grid_of_a_store(study, command):
    few = ["--set", "s0=38", "--set", "lambda0=1", "--set", "paths=2000"]
    assert command("old.zarr", *few)[0] == 0
    more = pdifmp.open("old.zarr")
    assert more.price.count(["method", "case", "s0", "lambda0"]).values.tolist() == [8, 6, 4]
    assert command("old.zarr", *few, "--store", "new.zarr")[0] == 0
    new = pdifmp.open("new.zarr")
    assert (new.price == more.price.sel(s0=38, lambda0=1, paths=2000)).all()
    assert new.bid.values.tolist() == [4.1, 0.9, 5.0]
    assert new.attrs["valuation_date"] == "2027-03-05"


@pytest.mark.parametrize("change", ["Valuation-Date=2027-04-01", "expiry_time=16:00"])
def test_a_store_does_not_pass_its_maturities_off_as_another_days(change, command):
    Path("book.csv").write_text(BOOK)
    given = sweep(s0=38, sigma=0.25) | {"cases": "book.csv", "valuation_date": "2027-03-05"}
    begin(pdifmp.load_spec(given), "old.zarr")
    code, _, err = command("old.zarr", "--set", change, "--store", "new.zarr")
    assert (code, "run the spec that made it" in err, Path("new.zarr").exists()) == (2, True, False)


def test_a_store_that_is_refined_from_itself_keeps_its_warnings(command):
    Path("book.csv").write_text(BOOK + "A0,2027-01-15,put,40,4.1,expired\n")
    given = sweep(1000, method="pde", s0=38) | {"cases": "book.csv", "valuation_date": "2027-03-05"}
    begin(pdifmp.load_spec(given), "old.zarr")
    before = pdifmp.open("old.zarr").attrs
    assert "sigma" in before["warnings"] and "line 4" in before["left_out"]
    assert command("old.zarr", "--set", "paths=1000,2000")[0] == 0
    after = pdifmp.open("old.zarr").attrs
    assert (after["warnings"], after["left_out"]) == (before["warnings"], before["left_out"])


@pytest.mark.parametrize("indices", [True, False])
def test_set_covers_a_whole_sample_whose_latest_spec_had_fewer_points(indices, command):
    for points in (4, 2):
        sample = {"S0": [30, 50], "eta": [0, 1], "n": points, "indices": indices}
        begin(pdifmp.load_spec(sweep(100, method="european") | {"sample": sample}), "old.zarr")
    assert command("old.zarr", "--set", "paths=200", "--store", "new.zarr")[0] == 0
    old, new = pdifmp.open("old.zarr"), pdifmp.open("new.zarr")
    assert new.price.count() == (16 if indices else 4)
    assert new.s0.values.tolist() == old.s0.values.tolist()


def test_a_store_finishes_itself_and_leaves_what_nobody_asked_for(run, command, invoke):
    run(sweep(method="pde", s0=[36, 38], lambda0=[1]))
    begin(pdifmp.load_spec(sweep(method="pde", s0=[40], lambda0=[2, 3])), "out.zarr")
    before = pdifmp.open("out.zarr")
    code, out, err = invoke("status", "out.zarr", "--check")
    assert "9: 2 done, 7 pending, 0 failed\npending    2 waiting, 5 not asked for\n" in out
    assert (code, "2 cells waiting, 0 failed; pdifmp run out.zarr" in err) == (1, True)
    assert "to compute      2," in command("out.zarr", "--dry-run")[1]

    after = run("out.zarr", None)
    assert after.status.values.tolist() == [[1, 0, 0], [1, 0, 0], [0, 1, 1]]
    assert ((after.message == UNASKED) == (after.status == 0)).all()
    assert_kept(before, after)
    assert after.attrs["specs"] == before.attrs["specs"]
    code, out, _ = invoke("status", "out.zarr", "--check")
    assert (code, "0 waiting, 5 not asked for" in out) == (0, True)


def test_each_distinct_spec_is_kept_once_even_if_it_computes_nothing(run):
    whole, part = sweep(method="pde", s0=[36, 38]), sweep(method="pde", S0="38")
    secret = {"cluster": {"class": "LocalCluster", "workers": 7}, "store": "elsewhere.zarr"}
    for each in (whole, part | secret, sweep(method="PDE", s0={"start": 36, "stop": 38, "num": 2})):
        run(each)
    kept = specs_in("out.zarr")
    assert [each["parameters"]["s0"] for each in kept] == [[36, 38], 38]
    assert {key for each in kept for key in each} == {"name", "parameters", "simulation"}
    assert len(json.loads(run(part, overwrite=True).attrs["specs"])) == 1


@pytest.mark.parametrize(
    "source",
    [
        "demo",
        "paper",
        "paper-styles",
        REPOSITORY / "examples/chain.toml",
        REPOSITORY / "examples/book.toml",
        {"sample": {"s0": [30, 50], "eta": [0, 1], "points": 8, "seed": 3}},
        {"valuation_date": "today", "parameters": {"cash_dividend": 1, "ex_dividend": [0.1, 0.2]}},
        {"cases": [{"mu0": 0.1}, {"delta": 38}], "simulation": {"seed": [2**63 - 1]}},
    ],
    ids=lambda source: getattr(source, "name", str(source)[:20]),
)
def test_a_recorded_spec_reads_back_as_the_same_sweep(source):
    spec = pdifmp.load_spec(source)
    begin(spec, "out.zarr")
    (recorded,) = specs_in("out.zarr")
    again = pdifmp.load_spec(recorded)
    bare = replace(spec.grid, axes=tuple(replace(a, carried={}) for a in spec.grid.axes))
    assert (again.grid, again.settings) == (bare, spec.settings)
    assert (again.dating.valued, "today" in json.dumps(recorded)) == (spec.dating.valued, False)
    assert set(again.warnings) <= set(spec.warnings)


@pytest.mark.parametrize("name", ["v1", "v2", "carried"])
def test_a_store_of_an_earlier_release_is_rebuilt_and_finished_from_its_grid(name, command, run):
    shutil.unpack_archive(FOLDER / f"store-{name}.zip", "old.zarr")
    old = pdifmp.open("old.zarr")
    code, _, err = command("old.zarr", "--store", "new.zarr")
    assert code == 0
    assert ("older numerics" in err) == (old.attrs["numerics_version"] != NUMERICS_VERSION)
    new = pdifmp.open("new.zarr")
    xr.testing.assert_equal(new.coords.to_dataset(), old.coords.to_dataset())
    assert ((new.status == Status.DONE) == (old.message != UNASKED)).all()
    assert (new.attrs["paths"], new.attrs["seed"]) == (old.attrs["paths"], old.attrs["seed"])
    allowed = 5 * np.hypot(old.stderr, new.stderr) + new.shortfall + old.shortfall.fillna(0.01)
    assert not (abs(new.price - old.price) > allowed).any()

    finished = run("old.zarr", None)
    assert finished.price.equals(old.price.fillna(new.price))
    assert specs_in("old.zarr") == specs_in("new.zarr")
    assert len(specs_in("old.zarr")) == 1


def test_a_damaged_record_of_specs_loses_no_cell(run):
    old = run(sweep(method="pde", s0=[36, 38]))
    edit_attributes("out.zarr", specs="[{", spec=3)
    assert_same_bits(run("out.zarr", "new.zarr"), old)
    assert [each["parameters"]["s0"] for each in specs_in("new.zarr")] == [[36, 38]]


@pytest.mark.filterwarnings("ignore:.*damaged")
def test_a_lost_root_loses_no_finished_cell_of_a_rebuild(run):
    """The manifest stands in, and it predates the spec that filled a corner of the grid."""
    for s0, lambda0 in ((36, 1), (38, 2), (36, 2)):
        old = run(sweep(method="pde", s0=[s0], lambda0=[lambda0]))
    Path("out.zarr/zarr.json").unlink()
    assert_same_bits(run("out.zarr", "new.zarr"), old)


def test_what_cannot_stand_for_a_spec_is_refused(run, command, invoke):
    ds = run(sweep(method="pde", s0=[36, 38]))
    ds[["price", "status"]].drop_vars(ds.coords).to_zarr("copy.zarr", consolidated=False)
    xr.Dataset({"x": 1}).to_zarr("foreign.zarr", consolidated=False)
    run(sweep(method="pde", s0=[36, 38], strike=41), "other.zarr")
    before = snapshot(".")
    for (code, _, err), said in (
        (command("copy.zarr", "--store", "new.zarr"), "copy the store whole"),
        (command("foreign.zarr"), "foreign.zarr is not a pdifmp store"),
        (command("out.zarr", "--store", "other.zarr"), "strike is 41 in the store and 40"),
        (command("out.zarr", "--set", "seed=2"), "write seed = [1, 2]"),
        (invoke("serve", "out.zarr", "--interval", "3600"), "is a store, not a spec"),
    ):
        assert (code, said in err) == (2, True), err
    assert snapshot(".") == before


def test_status_gives_a_line_to_each_store_of_a_glob(invoke):
    spec = pdifmp.load_spec(sweep(s0=[36, 38, 40]))
    begin(spec, "runs/day-10.zarr", 3)
    begin(spec, "runs/day-9.zarr", 1)
    code, out, _ = invoke("status", "runs/*.zarr")
    assert (code, out.splitlines()) == (
        0,
        [
            "runs/day-9.zarr   1 done, 2 waiting, 0 failed",
            "runs/day-10.zarr  3 done, 0 waiting, 0 failed",
        ],
    )
    assert invoke("status", "runs/day-9.zarr", "runs/day-10.zarr")[1] == out
    assert invoke("status", "runs/*.zarr", "--check")[0] == 1
    assert invoke("status", "runs/*-10.zarr", "--check")[0] == 0
    assert [invoke("status", "none/*", *check)[0] for check in ([], ["--check"])] == [2, 1]

    begin(spec, "runs/day-11.zarr", 1, Status.FAILED)
    assert invoke("status", "runs/*.zarr")[0] == 1
    Path("runs/day-1.zarr").mkdir()
    Path("runs/day-1.zarr/zarr.json").write_text("{")
    code, out, _ = invoke("status", "runs/*.zarr")
    assert (code, len(out.splitlines())) == (2, 4)
    assert out.startswith("runs/day-1.zarr   cannot be read")


def test_joined_runs_and_their_labels_sort_by_their_numbers():
    for name, delta in (("m-10000", 100), ("m-2000", 38), ("m-500", "s0")):
        cases = {"cases": [{"strike": 100 if delta == 38 else 95}]}
        begin(pdifmp.load_spec(sweep(delta=[delta]) | cases), f"{name}.zarr")
    ds = pdifmp.open("*.zarr")
    assert ds.run.values.tolist() == ["m-500", "m-2000", "m-10000"]
    assert ds.delta.values.tolist() == ["38", "100", "s0"]
    assert ds.case.values.tolist() == ["strike=95", "strike=100"]
    assert "specs" not in ds.attrs


@pytest.mark.parametrize(
    "ordered",
    [
        ["alpha=-0.02", "alpha=-0.01", "alpha=0.005", "alpha=0.01"],
        ["paths_5e3", "paths_1e4", "paths_20000"],
        ["2027-01-31", "2027-02-01T090000Z", "2027-02-01T100000Z", "2027-10-01"],
        ["1/a", "2/a", "10/a", "a", "a1", "b"],
    ],
)
def test_names_sort_by_their_numbers(ordered):
    assert all(by_its_numbers(a) < by_its_numbers(b) for a, b in pairwise(ordered))


def test_what_the_manual_says_of_plain_xarray(run):
    run(sweep(method=["ls", "pde"], s0=[36]))
    stale = xr.open_zarr("out.zarr")
    assert stale.sel(method="ls").price.shape == (2, 1)
    run(sweep(method="pde", s0=[38]))
    assert stale.price.isnull().all()
    assert (stale.status == 0).all()
    run(sweep(method="pde", s0=[40]))
    with pytest.raises((ValueError, RuntimeError, OSError)):
        stale.price.compute()
