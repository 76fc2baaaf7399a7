"""Over many seeds, a difference between cells spreads as its stated error says."""

import numpy as np
import pytest
import xarray as xr

import pdifmp

pytestmark = pytest.mark.services

SEEDS = list(range(1, 201))  # A spread is then good to 5%, so 0.75 to 1.25 is five errors each way.
CALL = {"option": "call", "alpha": 0, "n_exercise": 12}


def refined(run, parameters, paths=(4096, 16_384), **settings):
    """A small grid in which only the last cell has the greater number of paths too."""
    grid = {"method": ["ls", "ls_pdifmp"], "s0": [36, 38]} | parameters
    last = {name: grid[name][-1:] for name in ("method", "s0")}
    for cells, count in zip((grid, grid | last), paths, strict=True):
        run({"parameters": cells, "simulation": {"paths": [count], "seed": SEEDS, **settings}})
    return pdifmp.open("out.zarr")


def ratio(value, stderr):
    return (value.std("seed", ddof=1) / np.sqrt((stderr**2).mean("seed"))).values.ravel()


def ratios(ds, variable):
    """Of the spread to the stated error, by the kind of difference."""
    baseline, method = ds.method.values
    equal = ds.isel(paths=0)
    unequal = ds.pdifmp.best()
    assert (unequal.paths[-1, -1] > unequal.paths[0, 0]).all()
    # Every other cell takes its result from the next seed, as on a chessboard.
    shift = xr.Variable(("method", "s0"), [[0, 1], [1, 0]]) + xr.Variable("trial", range(200))
    unrelated = equal.isel(seed=shift % 200).drop_vars("seed").rename(trial="seed")
    found = {}
    for name, cells in {"equal": equal, "unequal paths": ds, "other seeds": unrelated}.items():
        gap = cells.pdifmp.compare(method, baseline, variable)
        along = cells.pdifmp.gradient("s0", variable).isel(s0=0)
        found[f"compare, {name}"] = ratio(gap.difference, gap.stderr)
        found[f"gradient, {name}"] = ratio(along.slope, along.slope_stderr)
    return found


def assert_true_errors(ds):
    for variable in ("price", "premium"):
        for kind, found in ratios(ds, variable).items():
            assert ((found > 0.75) & (found < 1.25)).all(), (variable, kind, found)


def test_errors_of_differences_are_true_and_owe_that_to_the_batches(run):
    ds = refined(run, {"n_exercise": 4, "lambda0": 2, "s0": [38, 38.5]}, (2048, 8192))
    assert_true_errors(ds)
    unpaired = ratios(ds.drop_vars("premium_batch_deviation"), "premium")
    assert (unpaired["gradient, equal"] < 0.75).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "settings"),
    [
        ({}, {}),
        ({}, {"paths": (10_000, 100_000)}),
        ({}, {"convention": "paper"}),
        ({"s0": [36, 42], "n_exercise": 10}, {"paths": (16_384, 200_000), "target_stderr": 9e-4}),
        ({"s0": [44, 46], "sigma": 0.4, "maturity": 2, "lambda0": 1, "n_exercise": 12}, {}),
        ({"s0": [100, 105], "strike": 100, "dividend": 0.08, "rate": 0.03, "eta": 0, **CALL}, {}),
        ({"s0": [40, 42], "cash_dividend": 1, "ex_dividend": 0.2, **CALL}, {}),
        ({"method": ["ls", "pdifmp"], "s0": [38, 40], "n_exercise": 10}, {}),
        ({"exercise": "jumps"}, {}),
    ],
    ids=str,
)
def test_errors_of_differences_are_true_for_other_contracts(run, parameters, settings):
    assert_true_errors(refined(run, parameters, **settings))


@pytest.mark.slow
def test_exercised_at_once_the_batches_are_true_and_the_stated_error_is_a_bound(run):
    ds = refined(run, {"s0": [30, 32], "n_exercise": 25}).isel(paths=0, method=1)
    assert (ds.stderr == 0).all()
    batches = ds.premium_batch_deviation.diff("s0").std("batch", ddof=1) / np.sqrt(32)
    assert ratio(ds.premium.diff("s0"), batches) == pytest.approx(1, abs=0.25)
    along = ds.pdifmp.gradient("s0", "premium")
    assert (ratio(along.slope, along.slope_stderr) < 1.25).all()
