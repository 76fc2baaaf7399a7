"""The plots draw the numbers that they say, for any variable, baseline, paths and seeds."""

import numpy as np
import pytest

import pdifmp
from pdifmp_sweeps.errors import SpecError

REFINED = {"s0": 44, "lambda0": 3}


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def band(collection):
    """Its lowest and highest point at each x."""
    x, y = collection.get_paths()[0].vertices.T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))


def rms(errors):
    return np.sqrt((errors**2).mean("seed"))


def test_the_premium_has_its_own_errors(demo):
    where = {"method": "ls_pdifmp", "lambda0": 0.8, "eta": 0, "alpha": 0, "delta": "s0"}
    cells = demo.sel(where)
    ax = demo.pdifmp.plot_lines("s0", variable="premium", **where)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), cells.premium)
    spread = 2 * cells.premium_stderr
    expected = cells.premium - spread, cells.premium + spread + cells.shortfall
    np.testing.assert_allclose(band(ax.collections[0]), expected)

    ax = demo.pdifmp.plot_lines("s0", baseline="ls", variable="premium", **where)
    gap = demo.pdifmp.compare("ls_pdifmp", "ls", "premium").sel(
        {n: v for n, v in where.items() if n != "method"}
    )
    plain = demo.premium.sel(where | {"method": "ls"})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), cells.premium.values - plain.values)
    np.testing.assert_allclose(
        band(ax.collections[0])[0], gap.difference - 2 * gap.stderr - gap.excess
    )
    assert ax.get_ylabel().startswith("premium less ls, ± 2")

    (points,) = demo.pdifmp.plot_cost(variable="premium", **where).collections
    errors = np.maximum(cells.premium_stderr, cells.shortfall)
    np.testing.assert_allclose(points.get_offsets()[:, 1], errors)


@pytest.mark.parametrize(
    ("plot", "arguments"),
    [
        ("lines", ["s0"]),
        ("lines", ["s0", "method", "ls"]),
        ("lines", ["method"]),
        ("heatmap", ["s0", "lambda0"]),
        ("sensitivity", []),
        ("interactions", []),
        ("cost", []),
        ("convergence", []),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_variable_without_an_error_says_so(study, plot, arguments):
    draw = getattr(study.pdifmp, f"plot_{plot}")
    said = words(draw(*arguments, variable="mean_exercise_time").figure)
    assert "mean_exercise_time has no stated error" in " ".join(said.split())
    assert "± 2" not in said
    assert "no stated" not in words(draw(*arguments, variable="premium").figure)
    with pytest.raises(SpecError, match=r"variable: .*did you mean 'premium'"):
        draw(*arguments, variable="premum")


def test_an_exercise_style_is_a_baseline(styles):
    cells = styles.price.sel(n_exercise=8)
    gaps = cells.sel(exercise="american") - cells.sel(exercise="bermudan")
    ax = styles.pdifmp.plot_lines("s0", baseline="bermudan", n_exercise=8)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], gaps)
    assert "exercise=american" in ax.get_title()
    ax = styles.pdifmp.plot_lines("s0", baseline="Bermudan", n_exercise=8, method="pde")
    np.testing.assert_allclose(curves(ax)["american"][:, 1], gaps[1])
    ax = styles.pdifmp.plot_lines("s0", "n_exercise", "american", exercise="bermudan", method="pde")
    np.testing.assert_allclose(curves(ax)["8"][:, 1], -gaps[1])


def test_plots_take_the_best_paths_of_one_seed_unless_those_are_plotted(study):
    cells = study.price.sel({"method": "ls_pdifmp", "lambda0": 3})
    ax = study.pdifmp.plot_lines("s0", lambda0=3)
    best = [cells.sel(s0=s0, paths=n, seed=1) for s0, n in ((36, 2000), (40, 2000), (44, 32000))]
    np.testing.assert_array_equal(curves(ax)["ls_pdifmp"][:, 1], best)
    assert "paths=2000 to 32000" in ax.get_title()
    assert "seed=1" in ax.get_title()
    image = study.pdifmp.plot_heatmap("s0", "lambda0", method="ls_pdifmp").images[0]
    np.testing.assert_array_equal(image.get_array()[1], best)
    assert study.pdifmp.plot_lines("s0", lambda0=3, paths=2000).get_title().count("=2000,") == 1

    ax = study.pdifmp.plot_lines("paths", "seed", method="ls_pdifmp")
    np.testing.assert_array_equal(curves(ax)[str(2**63 - 1)][:, 1], cells.sel(s0=44)[:, -1])
    ax = study.pdifmp.plot_lines("seed", method="ls_pdifmp", paths=8000)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", str(2**63 - 1)]

    (points,) = study.pdifmp.plot_cost(method="ls_pdifmp", **REFINED).collections
    assert len(points.get_offsets()) == 3


def test_a_cell_that_lacks_the_usual_seed_is_drawn_with_its_own(run):
    def priced(store, spots, seeds):
        parameters = {"method": ["european", "ls"], "s0": spots, "n_exercise": 4}
        return run({"parameters": parameters, "simulation": {"paths": 500, "seed": seeds}}, store)

    priced("a.zarr", [36, 38], [1, 2])
    ds = priced("a.zarr", [40], [3])
    prices = np.array([ds.price.sel(s0=s0, seed=n) for s0, n in ((36, 1), (38, 1), (40, 3))])
    ax = ds.pdifmp.plot_lines("s0", baseline="european")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), prices[:, 1] - prices[:, 0])
    assert "seed=one of 2" in ax.get_title()

    other = priced("b.zarr", [36], 7)
    ax = pdifmp.open("*.zarr").pdifmp.plot_lines("run", s0=36)
    np.testing.assert_array_equal(curves(ax)["ls"][:, 1], [prices[0, 1], other.price[1].item()])


def test_a_baseline_along_paths_compares_equal_paths(run):
    parameters = {"method": ["european", "ls"], "n_exercise": 4}
    ds = run({"parameters": parameters, "simulation": {"paths": [1000, 2000, 4000]}})
    (line,) = ds.pdifmp.plot_lines(baseline="european").lines
    np.testing.assert_allclose(line.get_xydata().T, [ds.paths, ds.price[1] - ds.price[0]])


def test_panels_of_shares_and_of_pairs(demo):
    shares = demo.pdifmp.sensitivity("s0", "premium").sel({"method": "ls_pdifmp", "s0": 42})
    grid = demo.pdifmp.plot_sensitivity("s0", variable="premium").axes
    assert len(grid) == 15
    (ax,) = (ax for ax in grid if ax.get_title() == "ls_pdifmp, S0=42")
    np.testing.assert_allclose([bar.get_width() for bar in ax.containers[0]], shares.total)
    with pytest.raises(SpecError, match="per: it makes 135 panels"):
        demo.pdifmp.plot_sensitivity(["s0", "eta", "alpha"])

    # Of x y + z, on values with mean 0, only x and y interact: var(x y) / (var(x y) + var(z)).
    x, y, z = (c - c.mean() for c in (10 * demo.lambda0, 100 * demo.alpha, 100 * demo.eta))
    ds = demo.assign(mine=(x * y + z).broadcast_like(demo.price))
    (ax,) = ds.pdifmp.plot_interactions(variable="mine", method="ls", s0=36).axes
    columns, rows = ([t.get_text() for t in f()] for f in (ax.get_xticklabels, ax.get_yticklabels))
    drawn = ax.images[0].get_array()
    share = float((x * y).var() / ((x * y).var() + z.var()))
    assert drawn[rows.index("α"), columns.index("λ0")] == pytest.approx(share)
    assert (drawn.count(), drawn.sum()) == (6, pytest.approx(share))


def test_pairs_need_a_grid_of_two_parameters(run, demo):
    sample = {"points": 8, "s0": [30, 40], "sigma": [0.1, 0.3]}
    ds = run({"parameters": {"method": "european"}, "sample": sample, "simulation": {"paths": 64}})
    with pytest.raises(SpecError, match="a sample has no shares for pairs"):
        ds.pdifmp.plot_interactions()
    with pytest.raises(SpecError, match="only S0 is left"):
        demo.pdifmp.plot_interactions(lambda0=0.6, eta=0, alpha=0, delta="s0")


@pytest.mark.parametrize(
    ("variable", "error"), [("price", "stderr"), ("premium", "premium_stderr")]
)
def test_convergence_finds_the_refined_cell_and_its_reference(study, variable, error):
    cell = study.sel(REFINED | {"method": "ls_pdifmp"})
    exact = study.sel(REFINED | {"method": "pde", "paths": 2000, "seed": 1})
    for where in ({}, {"method": "ls_pdifmp"}):
        ax = study.pdifmp.plot_convergence(variable=variable, **where)
        drawn = curves(ax)
        np.testing.assert_allclose(
            drawn["ls_pdifmp: stated error"].T, [cell.paths, rms(cell[error])]
        )
        distance = rms(cell[variable] - exact[variable].item())
        np.testing.assert_allclose(drawn["ls_pdifmp: distance from pde"][:, 1], distance)
        np.testing.assert_allclose(drawn["ls_pdifmp: stated error of pde"][:, 1], exact[error])
        assert np.polyfit(*np.log(drawn["slope −1/2"]).T, 1)[0] == pytest.approx(-0.5)
        assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
        assert "S0=44, λ0=3" in ax.get_title()
        assert "3 seeds" in ax.get_title()


def test_pde_is_no_reference_for_another_model(study):
    ax = study.pdifmp.plot_convergence(seed=1)
    assert "ls: distance from pde" not in curves(ax)
    assert "pde is no reference for ls" in ax.get_title()


def test_without_a_reference_the_seeds_show_the_error(study):
    ds = study.sel(REFINED | {"method": "ls_pdifmp"})
    drawn = curves(ds.pdifmp.plot_convergence())
    spread = ds.price.std("seed", ddof=1)
    np.testing.assert_allclose(drawn["ls_pdifmp: spread over seeds"][:, 1], spread)


def test_dates_converge_to_the_american_value_or_the_finest(styles):
    prices = styles.price.sel(s0=36)
    bermudan, american = prices.sel(exercise="bermudan"), prices.sel(exercise="american")[1, -1]
    drawn = curves(styles.pdifmp.plot_convergence("n_exercise"))
    for n, name in enumerate(("ls", "pde")):
        line = drawn[f"{name}: distance from the American value of pde"]
        np.testing.assert_allclose(line[:, 1], abs(bermudan[n] - american.item()))
    assert np.polyfit(*np.log(line).T, 1)[0] == pytest.approx(-1, abs=0.15)

    alone = styles.sel({"exercise": "bermudan", "method": "ls"})
    ax = alone.pdifmp.plot_convergence("n_exercise")
    expected = [*abs(bermudan[0, :-1] - bermudan[0, -1].item()), np.nan]
    np.testing.assert_allclose(curves(ax)["ls: distance from ls with 32 dates"][:, 1], expected)
    assert "of 0" not in ax.get_title()


def test_errors_of_zero_are_counted_and_not_drawn(study):
    ds = study.sel(REFINED | {"method": "ls_pdifmp", "seed": 1})
    ax = ds.assign(stderr=ds.stderr.where(ds.paths != 8000, 0)).pdifmp.plot_convergence()
    assert np.isnan(curves(ax)["ls_pdifmp: stated error"][:, 1]).tolist() == [False, True, False]
    assert "1 error of 0 cannot be drawn" in ax.get_title()
    ax = ds.assign(stderr=0 * ds.stderr, shortfall=0 * ds.stderr).pdifmp.plot_convergence()
    assert "no cell here" in words(ax.figure)
    ax.figure.canvas.draw()


def test_convergence_of_joined_runs(run):
    alone = {}
    for paths, seed in ((1000, 1), (1000, 2), (200, 1), (200, 2), (5000, 1)):
        spec = {"parameters": {"method": "european"}, "simulation": {"paths": paths, "seed": seed}}
        alone[paths, seed] = run(spec, f"{seed}-{paths}.zarr").stderr.item()
    ax = pdifmp.open("*.zarr").pdifmp.plot_convergence()
    expected = [np.hypot(alone[n, 1], alone[n, 2]) / np.sqrt(2) for n in (200, 1000)]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [*expected, alone[5000, 1]])
    assert "1 to 2 seeds" in ax.get_title()
    (line, _) = pdifmp.open("1-*.zarr").pdifmp.plot_convergence().lines
    np.testing.assert_allclose(line.get_xydata(), [(n, alone[n, 1]) for n in (200, 1000, 5000)])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({}, "x: this sweep has one number of paths"),
        ({"x": "delta"}, "x: delta is not a quantity"),
        ({"x": "n_exercise"}, "n_exercise is not a dimension"),
        ({"x": "s0", "s0": 36}, "s0 is plotted"),
    ],
)
def test_convergence_needs_a_swept_quantity(demo, arguments, said):
    with pytest.raises(SpecError, match=said):
        demo.pdifmp.plot_convergence(**arguments)


def test_cells_of_earlier_releases_are_drawn_with_a_caveat(demo):
    older = demo.assign(
        {name: demo[name] * np.nan for name in ("premium_batch_deviation", "alone_s")}
    )
    for ds in (demo, older):
        lines = ds.pdifmp.plot_lines("s0", baseline="ls", variable="premium")
        assert ("taken as independent" in lines.get_title()) == (ds is older)
        assert ("earlier release" in ds.pdifmp.plot_cost().get_title()) == (ds is older)
