"""Stores that were extended along paths and seeds, and what the methods cost."""

import numpy as np
import pytest

from pdifmp.display.wording import duration
from pdifmp.report.analyses import Analyses
from pdifmp.report.costs import costs
from pdifmp_tasks.results import Status
from tests.helpers.support import sweep
from tests.report.reading import choose, chosen, drawn, rows, table

GRID = {"method": ["ls", "ls_pdifmp", "pde"], "n_exercise": 10}


@pytest.fixture(scope="module")
def study(run, tmp_path_factory):
    """S0 = 38 has only λ0 = 1, and one point has more paths and a second seed."""
    store = tmp_path_factory.mktemp("study") / "study.zarr"
    run(sweep(1000, **GRID, s0=[36, 40, 42], lambda0=[0.1, 1, 10]), store)
    run(sweep(1000, **GRID, s0=[38], lambda0=[1]), store)
    refined = {"simulation": {"paths": [32_000], "seed": [1, 2]}}
    return run(sweep(**GRID, s0=[40], lambda0=[1]) | refined, store)


def test_paths_and_seeds_are_not_parameters_of_the_model(view, study):
    page = view(study)
    assert page.inner_text("#basis") == (
        "All 36 cells are done. Prices use the most precise result along paths (1,000 to 32,000), "
        "and seed 1 alone, of 2 seeds; run times count all the work."
    )
    assert page.locator("[name=Against] option").all_text_contents() == ["S0", "λ0"]
    assert list(chosen(page, "#prices")) == ["Show", "Against", "λ0"]
    assert {*page.locator(".shares tr + tr th").all_text_contents()} == {"S0", "λ0"}

    assert rows(page, "#costs")[-1][1:3] == ["36", duration(float(study.runtime_s.sum()))]
    assert {row[0] for row in rows(page, "#ranking")} == {"ls_pdifmp", "pde"}

    choose(page, λ0="1")
    some = study.sel(pricer="ls_pdifmp", lambda0=1, seed=1)
    expected = some.price.sel(paths=32_000).fillna(some.price.sel(paths=1000))
    np.testing.assert_allclose(drawn(page)[4:8, 1], expected, 1e-9)
    choose(page, Show="paths")
    assert (table(page)[:, 2] > 30_000).tolist() == [False, False, True, False]


def test_the_page_and_the_plots_show_the_same_results(view, run):
    """Only a second seed has more paths, and only at one S0."""
    for spots, paths, seed in (([36, 38, 40], [500], [1]), ([40], [32_000], [2])):
        ds = run(sweep(**GRID, s0=spots) | {"simulation": {"paths": paths, "seed": seed}})
    cells = ds.price.sel(pricer="ls_pdifmp")
    finest = [cells.sel(s0=s0, paths=500, seed=1) for s0 in (36, 38)]
    finest.append(cells.sel(s0=40, paths=32_000, seed=2))
    ax = ds.pdifmp.plot_lines("s0", pricer="ls_pdifmp")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), finest)
    np.testing.assert_allclose(drawn(view(ds))[3:6, 1], finest, 1e-9)


def test_a_cell_of_another_seed_is_on_the_page(view, run):
    for spots, seed in (([36, 38], [1]), ([40], [2])):
        ds = run(sweep(**GRID, s0=spots) | {"simulation": {"paths": 1000, "seed": seed}})
    page = view(ds)
    assert "Prices use one seed for each cell, of 2 seeds" in page.inner_text("#basis")
    expected = ds.price.sel(pricer="ls_pdifmp").max("seed")
    np.testing.assert_allclose(drawn(page)[3:6, 1], expected, 1e-9)


def test_a_curve_passes_over_an_unasked_cell_and_breaks_at_a_pending_one(view, study):
    page = view(study)
    choose(page, λ0="10")
    assert table(page)[:, 0].tolist() == [36, 40, 42]
    assert page.locator("#chart polyline").count() == 3
    assert "pending" not in page.inner_text("#prices") + page.inner_text("#findings")

    waiting = study.sel(paths=1000, seed=1, lambda0=1).copy(deep=True)
    waiting.price[2, 1], waiting.status[2, 1] = np.nan, Status.PENDING
    page = view(waiting)
    assert rows(page)[1][3] == "pending"
    lines = page.locator("#chart polyline").evaluate_all("all => all.map(l => l.points.length)")
    assert lines == [4, 4, 2]


def ranked(ds, **factors):
    """The ranking, with each method's recorded times multiplied by its factor."""
    factor = ds.pricer.copy(data=[factors.get(name, 1.0) for name in ds.pricer.values])
    times = {name: ds[name] * factor for name in ds.data_vars if name.endswith("_s")}
    ranking = costs(Analyses(ds.assign(times)))["ranking"]
    return [name for name, _ in ranking["methods"]], ranking["cells"]


def test_only_methods_that_price_the_same_thing_are_ranked(study):
    assert ranked(study, ls=1e-9, pde=1e-6) == (["pde", "ls_pdifmp"], 10)
    assert ranked(study, ls=1e-9, pde=1e6) == (["ls_pdifmp", "pde"], 10)
    no_jumps = study.assign_coords(alpha=0.0, b=0.0)
    assert ranked(no_jumps, ls=1e-6, pde=1e6) == (["ls", "ls_pdifmp", "pde"], 10)


def test_a_refined_cell_does_not_pass_for_the_effect_of_a_parameter_on_the_cost(view, study):
    by_paths = study.assign(alone_s=0 * study.alone_s + study.paths / 1000)
    page = view(by_paths.sel(s0=[36, 40]))
    assert "The cost of one cell of 1,000 paths" in page.inner_text("#runtime")
    assert set(page.locator(".cost .number").all_text_contents()) == {duration(1.0)}


def test_times_of_an_earlier_release_are_called_rough(view, study):
    older = study.assign(alone_s=study.alone_s * np.nan)
    assert "An earlier release timed 36 of these cells" in view(older).inner_text("#runtime")


@pytest.mark.parametrize("rates", [[0.1, 1, 10, 100], [0, 0.1, 1, 10]])
def test_a_geometric_axis_is_logarithmic(view, study, rates):
    ds = study.sel(paths=1000, seed=1, s0=36).isel(method=2, lambda0=[0, 1, 2, 2])
    page = view(ds.assign_coords(lambda0=rates))
    assert page.text_content("#chart .across").startswith("λ0 (log scale)")
    assert list(map(float, page.locator("#chart .tick").all_text_contents())) == rates
    places = page.locator("#chart circle").evaluate_all("all => all.map(c => c.cx.baseVal.value)")
    np.testing.assert_allclose(np.diff(places), places[1] - places[0], rtol=1e-5)
