"""Variables other than the price, and their errors."""

import numpy as np
import pytest
import xarray as xr

from pdifmp.analysis.variables import ERRORS, has_error, with_errors
from pdifmp_storage.reader import read_store
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.results import VARIABLES
from tests.analysis.test_noise import priced
from tests.helpers.support import released_store, warnings_of


def spread(batches):
    return batches.astype(float).std("batch", ddof=1) / np.sqrt(batches.sizes["batch"])


def test_every_standard_error_and_set_of_batches_belongs_to_a_variable():
    held = {v.name for v in VARIABLES if v.name.endswith("stderr") or "batch" in v.dims}
    held.remove("date_stderr")  # a part of stderr
    assert {name for e in ERRORS.values() for name in (e.stderr, e.batches) if name} == held


def test_a_variable_comes_with_its_own_errors_or_with_none():
    ds = priced(4096, s0=[36, 40])
    premium, jumps, time = (
        with_errors(ds, name) for name in ("premium", "mean_jumps", "mean_exercise_time")
    )
    assert premium.value.equals(ds.premium) and premium.stderr.equals(ds.premium_stderr)
    assert premium.shortfall.equals(ds.shortfall)
    assert jumps.stderr.equals(ds.mean_jumps_stderr) and (jumps.shortfall == 0).all()
    assert time.stderr.isnull().all() and time.shortfall.isnull().all()
    assert has_error(ds, "premium") and not has_error(ds, "mean_exercise_time")
    assert not has_error(ds.drop_vars("premium_stderr"), "premium")
    for name in ("premum", "message", "batch_deviation", ["price"]):
        with pytest.raises(SpecError, match=r"variable: .* will not do"):
            with_errors(ds, name)


def test_the_premiums_batches_give_its_standard_error():
    ds = priced(4096, method=["ls", "ls_pdifmp", "pdifmp"], s0=[38, 42])
    np.testing.assert_allclose(spread(ds.premium_batch_deviation), ds.premium_stderr, rtol=1e-5)


def test_differences_of_the_premium_have_its_values_and_the_prices_shortfall():
    ds = priced(4096, method=["ls", "ls_pdifmp", "pde"], s0=[36, 38, 41], n_exercise=10)
    gap = ds.pdifmp.compare("ls_pdifmp", "pde", "premium")
    np.testing.assert_allclose(gap.difference, ds.premium[1] - ds.premium[2])
    np.testing.assert_allclose(gap.stderr, np.hypot(*ds.premium_stderr[1:]), rtol=1e-5)
    assert (gap.shortfall == ds.shortfall[1]).all() and (abs(gap.z) < 3).all()
    along = ds.pdifmp.gradient("s0", "premium")
    expected = np.gradient(ds.premium, ds.s0, axis=1, edge_order=2)
    np.testing.assert_allclose(along.slope, expected)
    noise = ds.pdifmp.sensitivity(variable="premium").noise
    assert ((noise > 0) & (noise < 0.01)).all()
    assert not gap.attrs and "batch" not in along.attrs.get("note", "")


def test_cells_that_differ_only_in_their_premium_are_not_one_computation():
    """Both are exercised at once, so their prices and errors are equal whatever the paths."""
    ds = xr.concat([priced(paths, s0=25) for paths in (1024, 4096)], "lambda0")
    ds = ds.assign_coords(lambda0=[1.0, 2.0]).drop_vars("eta")
    assert (ds.price == 15).all() and (ds.stderr == 0).all()
    along = ds.pdifmp.gradient("lambda0", "premium")
    np.testing.assert_allclose(along.slope, float(ds.premium[1] - ds.premium[0]))
    assert (along.slope_stderr > 0).all()


def test_a_variable_with_no_error_has_values_and_says_that_it_has_no_errors():
    ds = priced(1024, method=["ls", "ls_pdifmp"], s0=[36, 38, 40], n_exercise=5)
    name = "early_exercise_probability"
    with pytest.warns(UserWarning, match=f"no standard error of {name}") as caught:
        gap = ds.pdifmp.compare("ls_pdifmp", "ls", name)
        along = ds.pdifmp.gradient("s0", name)
    assert [warning.filename for warning in caught] == [__file__] * 2
    shares = ds.pdifmp.sensitivity(variable=name)
    np.testing.assert_array_equal(gap.difference, ds[name][1] - ds[name][0])
    assert along.slope.notnull().all() and shares.total.notnull().all()
    for errors in (
        gap.drop_vars("difference"),
        along.drop_vars(["slope", "curvature"]),
        shares[["noise", "total_noise"]],
    ):
        assert errors.to_array().isnull().all() and "no standard error" in errors.attrs["note"]


def test_without_batches_errors_are_independent_and_a_note_says_so():
    ds = priced(1024, method=["ls_pdifmp", "pdifmp"], s0=[36, 38], n_exercise=5)
    older = ds.assign(premium_batch_deviation=np.nan * ds.premium_batch_deviation)
    for cells, name in ((older, "premium"), (ds, "mean_jumps")):
        gap = cells.pdifmp.compare("pdifmp", "ls_pdifmp", name)
        np.testing.assert_allclose(gap.stderr, np.hypot(*ds[f"{name}_stderr"]))
        assert "taken as independent" in gap.attrs["note"]


def test_a_store_of_an_earlier_release_has_errors_of_its_premium():
    released_store(numerics=3)
    ds = read_store("old.zarr").pdifmp.sel(method="ls_pdifmp")
    gap = ds.pdifmp.compare("american", "bermudan", "premium")
    errors = ds.premium_stderr.sel(exercise=["american", "bermudan"])
    assert gap.stderr > 0 and gap.stderr == pytest.approx(float(np.hypot(*errors)))
    assert "taken as independent" in gap.attrs["note"]


def test_a_method_that_has_no_premium_is_named():
    ds = priced(1024, method=["european", "ls"], s0=[36, 38], n_exercise=5)
    for analyse in (
        lambda: ds.pdifmp.compare("ls", "european", "premium"),
        lambda: ds.pdifmp.gradient("s0", "premium"),
        lambda: ds.pdifmp.sensitivity(variable="premium"),
    ):
        (warning,) = warnings_of(analyse)
        assert "cells of european have no premium" in str(warning.message)
        assert "no price" not in str(warning.message)
