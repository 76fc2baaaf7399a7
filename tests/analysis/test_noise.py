"""What a cell's standard error holds beyond its batches, in differences and in shares."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt

import pdifmp
from pdifmp.report.analyses import Analyses
from pdifmp.report.findings import findings
from pdifmp_storage.reader import read_store
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.parameters import PARAMETERS, Settings
from pdifmp_tasks.pricing import price_cell
from pdifmp_tasks.results import VARIABLES
from tests.helpers.support import released_store

FEW_PAY = {"lambda0": 50, "alpha": -0.2}


def priced(paths=20_000, convention="exact", **parameters):
    """A sweep's dataset, computed in this process. A list is a dimension."""
    axes = {name: values for name, values in parameters.items() if isinstance(values, list)}
    shape, settings = [len(values) for values in axes.values()], Settings(paths, 1, convention)
    points = ({n: axes[n][k] for n, k in zip(axes, at, strict=True)} for at in np.ndindex(*shape))
    rows = np.array([price_cell(make_cell(parameters | point), settings) for point in points])
    return xr.Dataset(
        {v.name: ((*axes, *v.dims), rows.reshape(shape)[v.name]) for v in VARIABLES},
        {name: parameters.get(name, p.default) for name, p in PARAMETERS.items()},
        {"convention": convention},
    )


def with_further_error(ds, error):
    return ds.assign(stderr=np.hypot(ds.stderr, error))


def paired_error(ds, weights, dim):
    """From the batches alone."""
    batches = xr.dot(ds.batch_deviation.astype(float), xr.DataArray(weights, dims=dim))
    return batches.std("batch", ddof=1) / np.sqrt(ds.sizes["batch"])


def test_where_few_paths_pay_simulation_agrees_with_pde():
    ds = priced(100_000, method=["ls_pdifmp", "pde"], s0=[55, 57, 59], **FEW_PAY)
    gap = ds.pdifmp.compare("ls_pdifmp", "pde")
    np.testing.assert_allclose(gap.stderr, np.hypot(*ds.stderr), rtol=1e-5)
    assert (abs(gap.z) < 3).all()
    assert (
        abs(gap.difference) > 5 * np.hypot(paired_error(ds, [1, 0], "method"), ds.stderr[1])
    ).any()


@pytest.mark.parametrize("convention", ["exact", "paper"])
@pytest.mark.parametrize("paths", [20, 1000, 20_000])
def test_a_difference_from_pde_is_no_surer_than_its_cells(convention, paths):
    ds = priced(paths, convention, method=["ls_pdifmp", "pde"], s0=[36, 40, 44, 50, 70])
    error = ds.pdifmp.compare("ls_pdifmp", "pde").stderr
    assert (error >= np.hypot(*ds.stderr) * (1 - 1e-5)).all()


@pytest.mark.parametrize("convention", ["exact", "paper"])
@pytest.mark.parametrize("paths", [1000, 100_000])
def test_close_neighbours_keep_their_small_paired_error(convention, paths):
    """Batches hold unequal numbers of samples here, and are rounded to float32."""
    ds = priced(paths, convention, method="european", alpha=0, s0=[36, 36.0001])
    error = ds.pdifmp.gradient("s0").slope_stderr[0] * 0.0001
    assert error < 1e-3 * ds.stderr[0]
    assert error / paired_error(ds, [1, -1], "s0") == pytest.approx(1, abs=3 / np.sqrt(62))


def test_a_store_whose_errors_come_from_single_samples_keeps_its_pairing():
    released_store()
    ds = read_store("old.zarr").sel(lambda0=5, s0=36, pricer=["ls", "ls_pdifmp"])
    for factor in (1, 1.1):  # as when the batches happen to spread too little
        twins = ds.assign(
            stderr=ds.stderr * 0 + factor * paired_error(ds, [1, 0], "method"),
            batch_deviation=ds.batch_deviation * 0 + ds.batch_deviation.values[0],
        )
        assert twins.pdifmp.compare("ls_pdifmp").stderr < 1e-4 * twins.stderr[0]


def test_an_error_beyond_the_batches_reaches_slopes_plots_and_findings():
    ds = priced(method=["ls", "ls_pdifmp"], s0=[36, 38, 40])
    wider = with_further_error(ds, 0.5)
    plain, found = (each.pdifmp.gradient("s0").sel(s0=38) for each in (ds, wider))
    for name, weights in (("slope", [-1 / 4, 0, 1 / 4]), ("curvature", [1 / 4, -1 / 2, 1 / 4])):
        expected = np.hypot(plain[f"{name}_stderr"], 0.5 * np.linalg.norm(weights))
        np.testing.assert_allclose(found[f"{name}_stderr"], expected, rtol=1e-6)

    (band,) = wider.pdifmp.plot_lines("s0", baseline="ls").collections
    assert np.ptp(band.get_paths()[0].vertices[:, 1]) > 4 * 0.5 * np.sqrt(2)
    plt.close("all")
    assert "three standard errors in 0 of 3 cells" not in findings(Analyses(ds))[0]
    assert "three standard errors in 0 of 3 cells" in findings(Analyses(wider))[0]


def test_one_computation_less_itself_is_exactly_zero():
    ds = priced(method=["ls", "ls_pdifmp"], lambda0=[0, 0.3, 0.7, 2], s0=[36, 40])
    ds = with_further_error(ds, 0.01)
    assert (ds.pdifmp.compare("ls_pdifmp").sel(lambda0=0).to_array() == 0).all()
    constant = ds.sel({"method": "ls"})
    assert (constant.pdifmp.gradient("lambda0").to_array() == 0).all()
    noise = constant.pdifmp.sensitivity().total_noise
    assert noise.sel(parameter="lambda0") == 0 < noise.sel(parameter="s0")


def test_different_cells_with_equal_results_keep_their_errors():
    """So it is where no path pays in either."""
    ds = priced(method="european", s0=[36, 37])
    ds = ds.assign({name: 0 * ds[name] for name in ("price", "batch_deviation")})
    ds["stderr"][:] = 0.001
    np.testing.assert_allclose(ds.pdifmp.gradient("s0").slope_stderr, 0.001 * np.sqrt(2))


@pytest.mark.parametrize("design", ["grid", "sample"])
def test_variation_that_is_all_an_error_beyond_the_batches_is_noise(design):
    if design == "grid":
        coords, dims, shape = {}, ("s0", "eta"), (64, 64)
    else:
        axis = pdifmp.load_spec({"sample": {"points": 2048, "s0": [32, 48]}}).grid.axis("sample")
        coords = {"sample": list(axis.values), "s0": ("sample", list(axis.table["s0"]))}
        dims, shape = ("sample",), (len(axis.values),)
    rng = np.random.default_rng(0)
    batches = rng.normal(size=32) + np.zeros((*shape, 1))
    batches -= batches.mean()
    ds = xr.Dataset(
        {
            "price": (dims, rng.normal(size=shape)),
            "stderr": (dims, np.hypot(1, batches.std(axis=-1, ddof=1) / np.sqrt(32))),
            "batch_deviation": ((*dims, "batch"), batches),
        },
        coords,
    )
    assert float(ds.pdifmp.sensitivity().noise) == pytest.approx(1, abs=4 * np.sqrt(2 / 4096))
