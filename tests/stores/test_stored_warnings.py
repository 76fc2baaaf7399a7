"""A spec's warnings stay with its results."""

import json
import shutil
from dataclasses import replace
from html import escape
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pdifmp
from pdifmp_storage.attributes.spec_warnings import UNREADABLE
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.reader import read_store
from pdifmp_storage.writer import Writer
from tests.helpers.support import edit_attributes, released_store, snapshot, sweep

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STOCK = sweep(method=["ls", "ls_pdifmp"], s0=300, strike=300)
(ALPHA,) = pdifmp.load_spec(STOCK).warnings


def stored(store="out.zarr"):
    return json.loads(xr.open_zarr(store).attrs["warnings"])


def test_the_store_the_commands_and_the_report_repeat_a_warning(run, invoke):
    assert json.loads(run(STOCK).attrs["warnings"]) == stored() == [ALPHA]
    for command in ("status", "show", "export", "report"):
        code, out, err = invoke(command, "out.zarr")
        assert (code, err.count(f"warning: {ALPHA}\n"), ALPHA in out) == (0, 1, False)
    page = Path("out.html").read_text()
    assert page.index("alpha is per unit of price") < page.index("Letting the drift jump")

    for output in ("out.nc", "out.parquet"):
        invoke("export", "out.zarr", output)
    for attributes in (xr.load_dataset("out.nc").attrs, pd.read_parquet("out.parquet").attrs):
        assert json.loads(attributes["warnings"]) == [ALPHA]


def test_a_run_that_computes_nothing_leaves_the_latest_specs_warnings(run, invoke):
    first, before = run(STOCK), snapshot("out.zarr")
    run(STOCK)
    assert snapshot("out.zarr") == before

    later = run(pdifmp.load_spec(STOCK, {"alpha": 0.01}))
    xr.testing.assert_equal(later, first)
    assert (stored(), json.loads(later.attrs["spec"])["parameters"]["alpha"]) == ([], 0.01)
    assert (later.attrs["runs"], invoke("status", "out.zarr")[2]) == (first.attrs["runs"], "")
    run(STOCK)
    assert stored() == [ALPHA]


def test_they_are_stored_before_the_first_cell():
    with Writer(Directory("out.zarr"), pdifmp.load_spec(STOCK)) as writer:
        writer.begin()
        assert stored() == [ALPHA]


@pytest.mark.parametrize("numerics", [1, 3])
def test_an_older_store_has_none_until_it_is_run_again(numerics, run, invoke):
    spec = released_store(numerics=numerics)
    before = read_store("old.zarr")
    assert invoke("status", "old.zarr")[2].count("warning:") == 1  # of its faulty cells
    finished = pdifmp.load_spec(spec, {"lambda0": 5})
    after = run(replace(finished, warnings=("mind the inputs",)), "old.zarr")
    assert stored("old.zarr") == ["mind the inputs"]
    xr.testing.assert_equal(after, before)
    for name in ("format_version", "numerics_version", "generation", "runs"):
        assert after.attrs[name] == before.attrs[name]


@pytest.mark.parametrize(
    "damaged", ["[", "{}", '"text"', "[1]", 7, None, "[" * 5000], ids=lambda v: str(v)[:8]
)
def test_a_damaged_attribute_is_named_and_a_run_mends_it(damaged, run, invoke):
    run(STOCK)
    edit_attributes("out.zarr", warnings=damaged)
    for command in ("status", "show", "report"):
        code, _, err = invoke(command, "out.zarr")
        assert (code, err) == (0, f"warning: {UNREADABLE}\n")
    run(STOCK)
    assert stored() == [ALPHA]


def test_joined_runs_say_whose_a_warning_is(run, invoke):
    run(STOCK, "monday.zarr")
    shutil.copytree("monday.zarr", "tuesday.zarr")
    assert json.loads(pdifmp.open("*.zarr").attrs["warnings"]) == [ALPHA]
    run(pdifmp.load_spec(STOCK, {"alpha": 0.001}), "wednesday.zarr")
    assert invoke("show", "*.zarr")[2] == f"warning: run 'monday', 'tuesday': {ALPHA}\n"


def test_a_warning_stays_text_and_a_flood_of_them_is_cut_short(run, invoke):
    tag = "<img src=x onerror=alert(1)>"
    run(sweep(method="ls") | {"cases": [{"label": tag, "s0": 300}]})
    invoke("report", "out.zarr")
    page = Path("out.html").read_text()
    assert f"(case &#39;{escape(tag)}&#39;)" in page
    assert tag not in page

    edit_attributes("out.zarr", warnings=json.dumps(["a\x1b[2J\nb\ud800", *map(str, range(30))]))
    for command in ("status", "report"):
        code, _, err = invoke(command, "out.zarr")
        assert (code, err.splitlines()[0]) == (0, r"warning: a\x1b[2J b\ud800")
        assert err.splitlines()[-1] == "warning: and 11 more; see the attribute warnings"


def test_the_report_names_contracts_that_were_left_out_once(run, invoke):
    Path("chain.csv").write_text("type,strike,spot,DTE,IV\nput,40,36,30,0.2\nput,42,36,30,0\n")
    run(sweep(method="ls") | {"cases": "chain.csv"})
    for warnings in (json.dumps(stored()), "[]"):  # the second as in a store that kept none
        edit_attributes("out.zarr", warnings=warnings)
        invoke("report", "out.zarr")
        assert Path("out.html").read_text().count("1 of 2 contracts left out") == 1
