"""The accessor, against functions whose answers are known."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from scipy import stats

import pdifmp
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.pricing import price_cell
from tests.helpers.support import effort, sweep
from tests.independent.references import black_scholes

AXES = {"s0": [1.0, 2.0, 4.0, 7.0], "eta": [0.0, 1.0, 3.0], "alpha": [1.0, 2.0]}
X, Y, Z = (xr.DataArray(values, {name: values}) for name, values in AXES.items())


def dataset(price):
    return xr.Dataset({"price": price, "stderr": 0 * price})


def test_shares_of_an_additive_function():
    parts = [X**2, 5 * Y, -9 * Z]
    variances = np.array([part.var() for part in parts])
    found = dataset(sum(parts)).pdifmp.sensitivity()
    np.testing.assert_allclose(found.first_order, variances / variances.sum())
    np.testing.assert_allclose(found.total, variances / variances.sum())
    assert found.pair.max() < 1e-12


def test_shares_of_a_product():
    """Each subset's variance is a product of var / mean^2 over it, times the squared mean."""
    r = np.array([part.var() / part.mean() ** 2 for part in (X, Y, Z)])
    whole = np.prod(1 + r) - 1
    found = dataset(X * Y * Z).pdifmp.sensitivity()
    np.testing.assert_allclose(found.first_order, r / whole)
    np.testing.assert_allclose(found.total, r / (1 + r) * (whole + 1) / whole)
    np.testing.assert_allclose(found.pair, np.where(np.eye(3), np.nan, np.outer(r, r) / whole))
    per_s0 = dataset(X * Y * Z).pdifmp.sensitivity(per="S0")
    assert per_s0.parameter.values.tolist() == ["eta", "alpha"]
    np.testing.assert_allclose(
        per_s0.first_order, np.tile(r[1:] / (np.prod(1 + r[1:]) - 1), (4, 1))
    )


def test_shares_of_a_partial_grid_are_those_of_its_complete_part():
    whole = dataset(X * Y * Z)
    partial = whole.copy(deep=True)
    partial.price.values.ravel()[-5:] = np.nan
    with pytest.warns(UserWarning, match="only 18 of 24 cells"):
        found = partial.pdifmp.sensitivity()
    xr.testing.assert_allclose(found, whole.isel(s0=slice(3)).pdifmp.sensitivity().assign(cells=24))
    with pytest.warns(UserWarning, match="only 0 of"):
        nothing = dataset(np.nan * X * Y).pdifmp.sensitivity()
    assert nothing.cells_used == 0
    assert nothing.total.isnull().all()


def test_the_noise_share_is_all_there_is_when_a_parameter_has_no_effect():
    """Noise that all cells share causes no variance between them; each cell's own does."""
    rng = np.random.default_rng(0)
    batches = 10 * rng.normal(size=32) + rng.normal(size=(40, 50, 32))
    price = xr.DataArray(batches.mean(axis=-1), dims=("s0", "eta"))
    ds = dataset(price).assign(
        batch_deviation=(("s0", "eta", "batch"), batches - price.values[..., None])
    )
    assert float(ds.pdifmp.sensitivity().noise) == pytest.approx(1, abs=4 * np.sqrt(2 / 2000))


def test_sobol_indices_of_the_ishigami_function():
    ranges = {name: [0, 2 * np.pi] for name in ("maturity", "lambda0", "eta")}
    axis = pdifmp.load_spec({"sample": {"points": 2048, **ranges}}).grid.axis("sample")
    x = np.array(list(axis.table.values())) - np.pi
    f = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    coords = {
        "sample": list(axis.values),
        **{name: ("sample", list(c)) for name, c in axis.table.items()},
    }
    ds = dataset(xr.DataArray(f, coords, ["sample"]))
    found = ds.pdifmp.sensitivity()
    for name, known in (("first_order", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        assert (found[f"{name}_low"] < known).all()
        assert (found[f"{name}_high"] > known).all()
        assert (found[f"{name}_high"] - found[f"{name}_low"] < 0.15).all()

    by_role = f.reshape(-1, 5).T[:, None]
    theirs = stats.sobol_indices(
        func={"f_A": by_role[0], "f_B": by_role[1], "f_AB": by_role[2:]}, n=2048
    )
    np.testing.assert_allclose(found.first_order, theirs.first_order, atol=1e-9)
    np.testing.assert_allclose(found.total, theirs.total_order, atol=1e-9)
    assert ds.where(ds["sample"] < 503).pdifmp.sensitivity().cells_used == 500


def test_gradients_are_exact_for_a_parabola_on_an_uneven_grid_with_gaps():
    ds = dataset((X**2 + 0 * Y).where((X != 2) | (Y != 1)).where((X < 3) | (Y != 3)))
    found = ds.pdifmp.gradient("s0")
    expected = np.array([[2, 2, 3], [4, np.nan, 3], [8, 8, np.nan], [14, 14, np.nan]])
    np.testing.assert_allclose(found.slope, expected)
    np.testing.assert_allclose(
        found.curvature, np.where(np.isnan(expected) | (Y.values == 3), np.nan, 2)
    )


@pytest.mark.parametrize("convention", ["exact", "paper"])
def test_greeks_of_european_match_black_scholes(run, convention):
    spec = sweep(
        200_000, method="european", lambda0=0, s0=[35.8, 36, 36.3], sigma=[0.19, 0.2, 0.205]
    )
    ds, known = run(pdifmp.load_spec(spec, {"convention": convention})), black_scholes()
    by_s0, by_sigma = (ds.pdifmp.gradient(name).sel(s0=36, sigma=0.2) for name in ("s0", "sigma"))
    # The constants are the parabola's own error on this grid.
    assert abs(by_s0.slope - known["delta"]) < 4 * by_s0.slope_stderr + 1e-4
    assert abs(by_s0.curvature - known["gamma"]) < 4 * by_s0.curvature_stderr + 1e-4
    assert abs(by_sigma.slope - known["vega"]) < 4 * by_sigma.slope_stderr + 1e-3
    assert by_s0.slope_stderr < 0.002  # independent paths would give 0.04
    assert "moves with S0" in by_s0.attrs["note"]


@pytest.mark.parametrize("convention", [pytest.param("exact", marks=pytest.mark.slow), "paper"])
def test_error_bars_match_the_spread_over_100_seeds(convention):
    methods, spots, rates = ["ls", "ls_pdifmp", "pdifmp"], [36.0, 37.0, 39.0], [0.4, 0.8]
    cells = [
        make_cell({"method": m, "s0": s, "lambda0": r})
        for m in methods
        for s in spots
        for r in rates
    ]

    def priced(seed):
        rows = {
            cell: price_cell(cell, Settings(effort(10_000, 4000), seed, convention))
            for cell in set(cells)
        }
        return np.array([rows[cell] for cell in cells]).reshape(3, 3, 2)

    rows, dims = np.array([priced(seed) for seed in range(100)]), ("run", "method", "s0", "lambda0")
    ds = xr.Dataset(
        {
            name: ((*dims, "batch")[: rows[name].ndim], rows[name])
            for name in ("price", "stderr", "n_paths", "batch_deviation")
        },
        {"method": methods, "s0": spots, "lambda0": rates},
        {"convention": convention},
    )
    by_s0, by_rate = ds.pdifmp.gradient("s0"), ds.pdifmp.gradient("lambda0").isel(method=[1, 2])
    gaps = [ds.pdifmp.compare(*pair) for pair in (("ls_pdifmp", "ls"), ("pdifmp", "ls_pdifmp"))]
    for value, error in [
        (by_s0.slope, by_s0.slope_stderr),
        (by_s0.curvature, by_s0.curvature_stderr),
        (by_rate.slope, by_rate.slope_stderr),
        *((gap.difference, gap.stderr) for gap in gaps),
    ]:
        ratio = np.sqrt((value.var("run", ddof=1) / (error**2).mean("run")).mean(["s0", "lambda0"]))
        print(convention, value.name, ratio.values.round(2))
        assert (abs(ratio - 1) < 0.25).all()


def test_compare_with_pde_includes_its_error(run):
    ds = run(sweep(50_000, method=["ls_pdifmp", "pde"], s0=[36, 40]))
    gap = ds.pdifmp.compare("LS+PDifMP", "pde")
    np.testing.assert_array_equal(gap.difference, ds.price[0] - ds.price[1])
    np.testing.assert_allclose(gap.stderr, np.hypot(*ds.stderr), rtol=4 / np.sqrt(62))
    with pytest.raises(pdifmp.PdifmpError, match="there is no 'ls'; the store has ls_pdifmp, pde"):
        ds.pdifmp.compare("pde")


def test_runtime_counts_shared_work_once(demo):
    cost = demo.pdifmp.runtime()
    alone = (
        (demo.runtime_s * demo.shared_by)
        .sel({"method": "ls"})
        .isel(lambda0=0, eta=0, alpha=0, delta=0)
    )
    ls = cost.sel({"method": "ls"})
    assert float(ls.total_s) == pytest.approx(float(alone.sum()))
    assert float(ls.cell_s) == pytest.approx(float(alone.mean()))
    assert float(ls.paths_per_s) == pytest.approx(5 * 8000 / float(alone.sum()))
    np.testing.assert_allclose(demo.pdifmp.runtime(by="λ0").total_s.sum("lambda0"), cost.total_s)
    assert 0 < cost.utilisation <= 1


def test_selection_takes_method_and_forgives_spelling(demo):
    picked = demo.pdifmp.sel(method="PDifMP", S0="36", η=[0.01, 0], delta="K")
    xr.testing.assert_identical(
        picked, demo.sel({"method": "pdifmp", "s0": 36, "eta": [0, 0.01], "delta": "strike"})
    )


def test_a_glob_joins_runs(run):
    run(sweep(s0=36, lambda0=[1, 2], delta=38), "runs/2026-01-01.zarr")
    run(sweep(3000, s0=37, lambda0=[2, 3]), "runs/2026-01-02.zarr")
    ds = pdifmp.open("runs/*.zarr")
    assert ds.run.values.tolist() == ["2026-01-01", "2026-01-02"]
    assert [ds[name].values.tolist() for name in ("s0", "paths", "delta")] == [
        [36, 37],
        [2000, 3000],
        ["38", "s0"],
    ]
    assert ds.status.values.tolist() == [[1, 1, 0], [0, 1, 1]]
    assert ds.price[1, 1] == pdifmp.price(s0=37, lambda0=2, paths=3000).price
    assert ds.pdifmp.sensitivity().total.values.tolist() == [[pytest.approx(1)]] * 2
    with pytest.raises(pdifmp.PdifmpError, match="no store matches"):
        pdifmp.open("elsewhere/*.zarr")


@pytest.mark.parametrize("partial", [False, True])
def test_plots_draw_the_numbers_of_their_slice(demo, partial):
    if partial:
        demo.price.values.ravel()[500:] = np.nan
    where = {"lambda0": 0.8, "eta": 0, "alpha": 0, "delta": "s0"}
    ax = demo.pdifmp.plot_lines("s0", **where)
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], demo.price.sel(where))
    assert len(ax.collections) == 3
    ax = demo.pdifmp.plot_lines("s0", baseline="ls", **where)
    np.testing.assert_array_equal(
        ax.lines[0].get_ydata(), demo.pdifmp.compare("ls_pdifmp").difference.sel(where)
    )

    ax = demo.pdifmp.plot_heatmap("lambda0", "alpha", s0=36)
    expected = demo.price.sel({"method": "ls_pdifmp", "s0": 36, "eta": 0, "delta": "s0"})
    np.testing.assert_array_equal(ax.images[0].get_array(), expected.T)
    assert ax.get_title() == "method=ls_pdifmp, S0=36, η=0, δ=s0"

    bars = demo.pdifmp.plot_sensitivity(s0=36).axes[1].containers[0]
    total = demo.pdifmp.sensitivity("s0").total.sel({"method": "ls_pdifmp", "s0": 36})
    np.testing.assert_allclose([bar.get_width() for bar in bars], total)
    assert len(demo.pdifmp.plot_cost().collections[1].get_offsets()) == 270
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_a_path_plot_marks_every_jump():
    paths = pdifmp.simulate(lambda0=5, eta=0.5, paths=3)
    above, below = paths.pdifmp.plot_paths().axes
    assert [len(line.get_xdata()) for line in above.lines[2::2]] == paths.n_jumps.values.tolist()
    assert [len(set(line.get_ydata())) for line in below.lines] == (
        paths.n_jumps + 1
    ).values.tolist()
    plt.close("all")
