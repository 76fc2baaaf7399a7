"""A released store that carries columns under names that have since become parameters."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdifmp
from tests.helpers.support import manifest_of, warnings_of
from tests.independent.references import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore:.*affects no price")

CHAIN = """\
Quote Date,Type,Strike,Expiry,Spot,IV,Bid,Ask,Cash Dividend,Ex Dividend,Dividend Interval,Price Level
2027-03-05,call,38,2027-06-18,40,0.25,3.2,3.4,0.5,2027-03-19,Quarterly,104.2
2027-03-05,put,42,2027-06-18,40,0.25,3.1,3.3,0.5,2027-03-19,Quarterly,104.2
"""
CARRIED = {
    "cash_dividend": 0.5,
    "ex_dividend": "2027-03-19",
    "dividend_interval": "Quarterly",
    "price_level": 104.2,
}
DEFAULTS = {"cash_dividend": 0, "ex_dividend": 0, "dividend_interval": 0.25, "price_level": "delta"}
WHOLE = {"lambda0": [0, 0.6], "rate": [0.04, 0.05]}


@pytest.fixture
def spec():
    shutil.unpack_archive(FOLDER / "store-carried.zip", "old.zarr")
    Path("chain.csv").write_text(CHAIN)
    return json.loads(pdifmp.open("old.zarr").attrs["spec"])


def assert_has_both(ds):
    for name, value in CARRIED.items():
        assert (ds[name].values.tolist(), ds[name].dims) == (DEFAULTS[name], ())
        assert ds[f"market_{name}"].values.tolist() == [value] * 2


def test_it_opens_whole_and_so_does_a_copy_of_it(spec):
    assert warnings_of(pdifmp.open, "old.zarr") == []
    ds = pdifmp.open("old.zarr")
    assert np.bincount(ds.status.values.ravel()).tolist() == [4, 4]
    assert_has_both(ds)
    shutil.copytree("old.zarr", "copy.zarr", ignore=shutil.ignore_patterns("_pdifmp"))
    assert_has_both(pdifmp.open("copy.zarr"))
    assert_has_both(pdifmp.open("*.zarr").isel(run=0))


def test_it_resumes_and_extends_along_the_new_parameters(spec, run):
    old = pdifmp.open("old.zarr")
    for overrides in ({}, WHOLE):
        run(pdifmp.load_spec(spec, overrides), "old.zarr")
        assert warnings_of(pdifmp.open, "old.zarr") == []
        assert_has_both(xr.open_zarr("old.zarr", consolidated=False))
    assert (pdifmp.open("old.zarr").status == 1).all()

    wider = run(pdifmp.load_spec(spec, {"price_level": ["delta", 20]}), "old.zarr")
    as_before = wider.runtime_s.sel(price_level="delta").values
    np.testing.assert_array_equal(np.where(old.status, as_before, np.nan), old.runtime_s)
    assert wider.price.sel(price_level="20", rate=0.05, lambda0=0.6).notnull().all()
    assert wider.market_price_level.values.tolist() == [104.2] * 2


def test_an_older_store_rebuilds_its_manifest_from_todays_spec(run):
    shutil.unpack_archive(FOLDER / "store-numerics-3.zip", "old.zarr")
    old = xr.open_zarr("old.zarr").load()
    manifest_of("old.zarr").unlink()
    spec = json.loads(old.attrs["spec"])
    with pytest.raises(pdifmp.PdifmpError, match="is damaged"):
        run(pdifmp.load_spec(spec, {"price_level": 20}), "old.zarr")
    with pytest.warns(UserWarning, match="damaged|numerics"):
        np.testing.assert_array_equal(run(spec, "old.zarr").runtime_s, old.runtime_s)
