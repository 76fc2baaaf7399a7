"""`best`, and the analyses of a store that has several numbers of paths and several seeds."""

from itertools import permutations

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp.analysis.selection import cell_dims, present, typical
from pdifmp.analysis.stacking import ABSENT
from pdifmp.display.tables import slice_table
from pdifmp_storage.attributes.asked import UNASKED
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.results import Status
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.support import assert_same_bits, warnings_of

pytestmark = pytest.mark.services

FEW, MANY, LAST_SEED = 2048, 30_000, 2**63 - 1
GRID = {"method": ["ls", "ls_pdifmp", "pde"], "s0": [36, 38, 40], "lambda0": [1, 4]}


def spec(paths, seed, **parameters):
    cells = GRID | {"n_exercise": 5} | parameters
    return {"parameters": cells, "simulation": {"paths": paths, "seed": seed}}


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    """A whole grid at the last seed, with more paths at S0 = 38, and seed 3 for one cell."""
    path = tmp_path_factory.mktemp("best") / "refined.zarr"
    run(spec([FEW], [LAST_SEED]), path)
    run(spec([MANY], [LAST_SEED], s0=[38]), path)
    run(spec([FEW], [3], method=["ls"], s0=[36], lambda0=[1]), path)
    return path


@pytest.fixture
def ds(store):
    return pdifmp.open(store)


def one_cell(**columns):
    """Made-up results at 1,000 paths, at 2,000, and so on."""
    count = len(next(iter(columns.values())))
    columns = {"price": [4.0] * count} | columns
    return xr.Dataset(
        {name: ("paths", list(values)) for name, values in columns.items()},
        {"paths": 1000 * np.arange(1, count + 1), "method": "ls", "exercise": "bermudan"},
        {"convention": "exact"},
    )


def test_each_cell_keeps_the_whole_of_its_most_precise_result(ds):
    best = ds.pdifmp.best()
    assert best.price.dims == ("method", "s0", "lambda0", "seed") == best.paths.dims
    assert best.attrs == ds.attrs and best.price.attrs == ds.price.attrs
    for s0, paths in ((36, FEW), (38, MANY), (40, FEW)):
        kept, given = best.sel(s0=s0, seed=LAST_SEED), ds.sel(s0=s0, seed=LAST_SEED, paths=paths)
        assert (kept.paths == paths).all()
        xr.testing.assert_identical(kept.drop_vars("paths"), given.drop_vars("paths"))
    assert int(present(best).sum()) == 19
    xr.testing.assert_identical(best.pdifmp.best(), best)
    xr.testing.assert_identical(ds.isel(paths=[1, 0]).pdifmp.best(), best)
    xr.testing.assert_identical(ds[["price"]].pdifmp.best().price.fillna(0), best.price.fillna(0))


def test_the_best_results_can_be_selected_and_tabulated(ds):
    best = ds.pdifmp.best()
    line = best.pdifmp.sel(method="ls", lambda0=1, seed=LAST_SEED)
    assert line.pdifmp.sel(paths="2.048e3").s0.values.tolist() == [36, 40]
    with pytest.raises(SpecError, match="paths: it varies with method and s0"):
        best.pdifmp.sel(paths=FEW)
    assert len(slice_table(best).splitlines()) >= 1 + 7


def test_a_cell_keeps_the_result_that_says_most():
    in_order = [
        (4.0, Status.CAPPED, "paths ran out"),
        (np.nan, Status.DIVERGED, "runs away"),
        (np.nan, Status.FAILED, "no luck"),
        (np.nan, Status.PENDING, ""),
        (np.nan, Status.PENDING, UNASKED),
        (np.nan, Status.PENDING, ABSENT),
    ]
    for pair in permutations(in_order, 2):
        price, status, message = zip(*pair, strict=True)
        cell = one_cell(price=price, stderr=price, status=status, message=message)
        assert cell.pdifmp.best().message == min(pair, key=in_order.index)[2]


@pytest.mark.parametrize(
    ("columns", "paths"),
    [
        ({"stderr": [0.02, 0.01], "shortfall": [np.nan, np.nan]}, 2000),
        ({"stderr": [0.02, 0.01], "shortfall": [0.01, 0.05]}, 1000),
        ({"stderr": [0.02, 0.01], "shortfall": [0.0, 0.015]}, 2000),
        ({"stderr": [0.0, 0.0, 0.0]}, 3000),
        ({"stderr": [0.0, 0.01]}, 2000),
        ({"stderr": [0.01, 0.02], "numerics": [NUMERICS_VERSION, 3]}, 1000),
        ({"stderr": [0.02, 0.01], "numerics": [NUMERICS_VERSION, 3]}, 2000),
        ({"stderr": [0.02, 0.01], "numerics": [NUMERICS_VERSION, 1]}, 1000),  # known to be faulty
    ],
)
def test_which_error_is_the_least(columns, paths):
    assert one_cell(**columns).pdifmp.best().paths == paths


def test_a_sample_that_missed_the_rare_payoffs_is_not_chosen(run):
    """Choosing by the stated error alone gives far too low a price."""
    parameters = {"method": ["european", "pde"], "s0": 64, "n_exercise": 1}
    simulation = {"paths": [100, 400], "seed": list(range(400)), "convention": "paper"}
    ds = run({"parameters": parameters, "simulation": simulation})
    sampled, value = ds.isel(method=0), float(ds.price[1, 0, 0])

    def z(prices):
        return float((prices.mean() - value) / prices.std() * np.sqrt(prices.size))

    assert abs(z(sampled.pdifmp.best().price)) < 3
    assert z(sampled.price.isel(paths=sampled.stderr.argmin("paths"))) < -6


def test_analyses_use_the_best_results_and_keep_seeds_apart(ds):
    by_hand = ds.sel(seed=LAST_SEED).isel(paths=xr.Variable("s0", [0, 1, 0])).drop_vars("paths")
    for analyse in (
        lambda cells: cells.pdifmp.compare("ls_pdifmp", "pde"),
        lambda cells: cells.pdifmp.gradient("s0", "premium"),
        lambda cells: cells.pdifmp.sensitivity(),
        lambda cells: cells.sel(lambda0=[1], pricer=["ls"]).pdifmp.implied_volatility(),
    ):
        assert not warnings_of(analyse, ds)
        found = analyse(ds)
        assert "paths" not in found.dims
        found = found.sel(seed=LAST_SEED).drop_vars("paths", errors="ignore")
        xr.testing.assert_allclose(found, analyse(by_hand), rtol=1e-6)
    assert ds.pdifmp.sensitivity().parameter.values.tolist() == ["s0", "lambda0"]


def test_paths_stay_apart_where_they_are_named(ds):
    shares = ds.pdifmp.sensitivity(per=["M", "seed"])
    assert shares.total.dims == ("method", "paths", "seed", "parameter")
    alone = ds.sel(paths=FEW, seed=LAST_SEED).pdifmp.sensitivity()
    xr.testing.assert_allclose(shares.sel(paths=FEW, seed=LAST_SEED), alone)


@pytest.mark.parametrize("name", ["paths", "M", "seed"])
def test_nothing_has_a_slope_along_paths_or_seed(ds, demo, name):
    for cells in (ds, demo):
        with pytest.raises(SpecError, match=r"no parameter of the model.*plot_convergence"):
            cells.pdifmp.gradient(name)


def test_paths_and_seeds_are_selected_as_people_type_them(ds, demo):
    one = ds.sel(paths=MANY, seed=LAST_SEED)
    for typed in ({"paths": 3e4, "seed": LAST_SEED}, {"M": "3e4", "Seed": str(LAST_SEED)}):
        xr.testing.assert_identical(ds.pdifmp.sel(**typed), one)
        xr.testing.assert_identical(one.pdifmp.sel(**typed), one)
    assert ds.pdifmp.sel(seed={"start": 3, "stop": 3, "step": 1}).sizes["seed"] == 1
    with pytest.raises(SpecError, match=f"seed: there is no .*; the store has 3, {LAST_SEED}"):
        ds.pdifmp.sel(seed=LAST_SEED - 1)
    with pytest.raises(SpecError, match="paths: it is 8000 in every cell"):
        demo.pdifmp.sel(paths=1e4)
    with pytest.raises(SpecError, match="of: 'seed' does not hold prices"):
        one.pdifmp.implied_volatility("seed")


def test_the_typical_slice_has_the_most_prices(ds):
    def held(cells, *free):
        part = cells.isel(typical(cells, [dim for dim in cell_dims(cells) if dim not in free]))
        return int(part.paths), int(part.seed)

    assert held(ds, "method", "s0") == (FEW, LAST_SEED)
    assert held(ds.sel(s0=38), "method") == (MANY, LAST_SEED)


def test_joined_runs_may_each_have_their_own_paths_and_seed(run, store, ds):
    other = run(spec(4096, 3, s0=[38, 42]), "other.zarr")
    joined = pdifmp.open([store, "other.zarr"])
    best = joined.pdifmp.best()
    for name, alone in (("refined", ds.pdifmp.best()), ("other", other)):
        seed = alone.attrs.get("seed", [3, LAST_SEED])
        part = best.sel(run=name, s0=alone.s0, seed=seed, drop=True).reset_coords(drop=True)
        priced = alone.price.notnull().reset_coords(drop=True)
        assert_same_bits(part.where(priced), alone.reset_coords(drop=True).where(priced))
    assert int(present(best).sum()) == 19 + 12
    assert not warnings_of(joined.pdifmp.gradient, "s0", "premium")
    gap = joined.pdifmp.compare("ls_pdifmp").sel(run="other", seed=3, s0=other.s0)
    np.testing.assert_allclose(gap.stderr, other.pdifmp.compare("ls_pdifmp").stderr, rtol=1e-6)


def test_a_contract_is_followed_through_runs_whose_paths_differ(run):
    for day, strikes in enumerate(([38, 40], [40, 42])):
        cases = [{"label": f"row {n}", "strike": strike} for n, strike in enumerate(strikes)]
        simulation = {"paths": [512, 4096 * (1 + day)]}
        run(
            {"parameters": {"n_exercise": 3}, "cases": cases, "simulation": simulation},
            f"{day}.zarr",
        )
    joined = pdifmp.open("*.zarr")
    before = joined.pdifmp.best().pdifmp.sel(strike=40)
    after = joined.pdifmp.sel(strike=40).pdifmp.best()
    assert before.paths.values.tolist() == after.paths.values.tolist() == [[4096], [8192]]
    xr.testing.assert_equal(before.price, after.price)


def test_sobol_indices_are_given_for_each_seed(run):
    sample = {"points": 16, "s0": [34, 44], "sigma": [0.1, 0.4]}
    simulation = {"paths": [256, 2048], "seed": [1, 2]}
    ds = run({"parameters": {"method": "european"}, "sample": sample, "simulation": simulation})
    shares = ds.pdifmp.sensitivity()
    assert shares.total.dims == ("seed", "parameter")
    alone = ds.sel(paths=2048, seed=2).drop_vars("paths").pdifmp.sensitivity()
    xr.testing.assert_allclose(shares.sel(seed=2), alone)
