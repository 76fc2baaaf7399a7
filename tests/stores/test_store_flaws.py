"""A flaw that holds for only some exercise styles, in a store that the faulty numerics wrote."""

import json
from pathlib import Path

import pytest
import xarray as xr

import pdifmp
from pdifmp.report.page import render
from pdifmp_storage.attributes.flaws import dataset_notice
from pdifmp_storage.reader import read_store
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.support import older_numerics, released_store, sweep, warnings_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(--refresh|outside this spec)")
FOUR_CELLS = "4 cells of ls and ls_pdifmp with exercise 'american' or 'jumps' came from version 3"


@pytest.fixture
def spec():
    return released_store(numerics=3)


def said(call, *arguments, **options):
    return [str(warning.message) for warning in warnings_of(call, *arguments, **options)]


def test_the_store_holds_the_fault(spec):
    american = read_store("old.zarr").sel(exercise="american")
    simulated, solved = american.sel(pricer="ls_pdifmp"), american.sel(pricer="pde")
    assert solved.price - simulated.price > 10 * simulated.stderr + simulated.shortfall
    assert (simulated.status, simulated.message, simulated.numerics) == (1, "", 3)


def test_python_names_the_faulty_cells_once(spec, run):
    for (message,) in (said(pdifmp.open, "old.zarr"), said(run, spec, "old.zarr")):
        assert message.startswith(FOUR_CELLS)
        assert "far below the value" in message


def test_each_command_names_them_once(spec, invoke):
    Path("spec.json").write_text(json.dumps(spec))
    rerun = ["run", "spec.json", "--store", "old.zarr", "--no-prefect"]
    readers = [[name, "old.zarr"] for name in ("status", "show", "export", "report")]
    for command in (*readers, rerun, [*rerun, "--dry-run"]):
        code, _, err = invoke(*command)
        assert (code, err.count(f"warning: {FOUR_CELLS}"), err.count("--refresh")) == (0, 1, 1)
    assert Path("old.html").read_text().count("came from version 3") == 1


@pytest.mark.parametrize("opener", [read_store, xr.open_zarr])
def test_only_simulated_cells_without_dates_are_faulty(spec, opener):
    ds = opener("old.zarr").load()
    assert dataset_notice(ds).startswith(FOUR_CELLS)
    one = dataset_notice(ds.sel(pricer="ls", exercise="jumps"))
    assert one.startswith("1 cell of ls with exercise 'jumps' came from")
    assert dataset_notice(ds.sel(pricer="pde")) is None
    assert "--refresh" not in render(ds.sel(exercise="bermudan"))


def test_the_style_may_be_fixed_or_move_with_the_case(run):
    cases = [{"exercise": "american"}, {"s0": 38}, {"exercise": "american", "method": "pde"}]
    specs = {
        "fixed": sweep(method="ls", exercise="american", strike=[40, 41]),
        "cases": sweep(method="ls", strike=[40, 41]) | {"cases": cases},
        "dated": sweep(method="ls", strike=[40, 41]),
    }
    for name, spec in specs.items():
        with older_numerics(3):
            run(spec, name)
        expected = ["2 cells of ls with exercise 'american'"] * (name != "dated")
        for messages in (said(pdifmp.open, name), said(run, spec, name)):
            assert [message.partition(" came")[0] for message in messages] == expected
    (message,) = said(pdifmp.open, ["dated", "fixed"])
    assert message.startswith("2 cells of ls with exercise 'american'")


def test_joined_stores_name_each_flaw(spec):
    released_store("first.zarr")
    (message,) = said(pdifmp.open, "*.zarr")
    assert message.startswith("6 cells of ls and ls_pdifmp came from version 1")
    assert (FOUR_CELLS in message, message.count("--refresh")) == (True, 1)


def test_refresh_computes_them_again_and_ends_the_notice(spec, run):
    before = read_store("old.zarr")
    run(pdifmp.load_spec(spec, {"exercise": ["american"]}), "old.zarr", refresh=True)
    (message,) = said(pdifmp.open, "old.zarr")
    assert message.startswith("2 cells of ls and ls_pdifmp with exercise 'jumps' came from")

    after = run(pdifmp.load_spec(spec, {"exercise": ["jumps"]}), "old.zarr", refresh=True)
    assert said(pdifmp.open, "old.zarr") == []
    assert (after.numerics.drop_sel(exercise="bermudan") == NUMERICS_VERSION).all()
    xr.testing.assert_equal(after.sel(exercise="bermudan"), before.sel(exercise="bermudan"))
    today = pdifmp.price(exercise="american", maturity=5, lambda0=5, seed=2)
    assert after.price.sel(pricer="ls_pdifmp", exercise="american") == today.price
