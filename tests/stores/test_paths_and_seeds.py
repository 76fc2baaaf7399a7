"""`paths` and `seed` as dimensions: running, extending, refusing and joining."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp_flows.cluster.splitting import SplitCell
from pdifmp_sweeps import plan
from tests.helpers.support import FOLDER, assert_same_bits, released_store, snapshot, sweep

pytestmark = pytest.mark.filterwarnings("ignore:.*--refresh")
LARGEST_SEED = 2**63 - 1


def spec(paths, seed=1, **parameters):
    return sweep(**parameters) | {"simulation": {"paths": paths, "seed": seed}}


@pytest.mark.filterwarnings("ignore:capped")
@pytest.mark.parametrize(
    "more", [{}, {"convention": "paper"}, {"target_stderr": 0.002}], ids=lambda more: str([*more])
)
def test_each_cell_has_the_bits_that_it_has_alone(run, more):
    methods, seeds = ["ls_pdifmp", "pde", "pdifmp"], [0, LARGEST_SEED - 1, LARGEST_SEED]
    given = spec([9000, 1000], seeds, method=methods, s0=[38, 39], lambda0=2)
    ds = run(pdifmp.load_spec(given, more))
    assert ds.price.dims == ("method", "s0", "paths", "seed")
    assert (ds.paths.values.tolist(), ds.seed.values.tolist()) == ([1000, 9000], seeds)
    assert not {"paths", "seed"} & set(ds.attrs)
    for at in np.ndindex(ds.price.shape):
        cell = ds.isel(dict(zip(ds.price.dims, at, strict=True)))
        alone = {dim: cell[dim].item() for dim in ds.price.dims} | more
        if alone["s0"] == 38:
            found = pdifmp.price(**alone, lambda0=2)
            assert (found.price, found.stderr) == (cell.price, cell.stderr), alone
    assert (ds.shared_by.sel(pricer="pde") == 6).all()
    assert (ds.shared_by.sel(pricer="pdifmp") == 1).all()
    assert json.loads(ds.attrs["runs"])[0]["jobs"] == 2 * (6 + 1 + 6)
    plain = xr.open_zarr("out.zarr")
    assert plain.price.sel(seed=LARGEST_SEED).equals(ds.price.sel(seed=LARGEST_SEED))


def test_a_split_cell_keeps_its_own_paths_and_seed(run, monkeypatch):
    split, start = [], SplitCell.__init__
    monkeypatch.setattr(plan.cost, "estimated_seconds", lambda c, _: np.full(len(c["s0"]), 9))
    monkeypatch.setattr(SplitCell, "__init__", lambda *a: split.append(a[3][:2]) or start(*a))
    ds = run(spec([2000, 20_000, 30_000], [4, 5], method="ls"))
    assert sorted(split) == [(20_000, 4), (20_000, 5), (30_000, 4), (30_000, 5)]
    for paths, seed in split:
        alone = pdifmp.price(method="ls", paths=paths, seed=seed)
        assert ds.price.sel(paths=paths, seed=seed) == alone.price


def test_a_list_extends_a_store_and_one_differing_value_is_refused(run):
    first = run(spec(2000, s0=[36, 38, 40]))
    before = snapshot("out.zarr")
    with pytest.raises(pdifmp.PdifmpError) as refusal:
        run(spec(4000, 2, s0=[36]))
    assert "paths is 2000 in the store and 4000 now" in str(refusal.value)
    assert "write paths = [2000, 4000]" in str(refusal.value)
    assert "write seed = [1, 2]" in str(refusal.value)
    assert snapshot("out.zarr") == before

    more = run(spec([4000], s0=38))
    assert more.status.values.tolist() == [[1, 0], [1, 1], [1, 0]]
    assert (more.attrs["seed"], "paths" in more.attrs) == (1, False)
    assert (more.runtime_s.sel(paths=2000) == first.runtime_s).all()

    # Once it is a dimension, one value adds to it, as with a parameter.
    most = run(spec(1000, [0, 1], s0=40))
    assert (most.paths.values.tolist(), most.seed.values.tolist()) == ([1000, 2000, 4000], [0, 1])
    assert int(most.price.count()) == 6
    assert_same_bits(
        most.sel(paths=2000, seed=1, drop=True).drop_vars("message"), first.drop_vars("message")
    )
    assert most.price.sel(s0=38, paths=4000, seed=1) == pdifmp.price(s0=38, paths=4000).price
    assert most.price.sel(s0=40, paths=1000, seed=0) == pdifmp.price(s0=40, paths=1e3, seed=0).price


@pytest.mark.parametrize("name", ["v1", "v2", "numerics-1", "numerics-3"])
def test_stores_of_earlier_releases_extend_along_paths(run, name):
    shutil.unpack_archive(FOLDER / f"store-{name}.zip", "old.zarr")
    old = pdifmp.open("old.zarr")
    few = {"paths": [500], "lambda0": 5} if "numerics" in name else {"paths": [500]}
    new = run(pdifmp.load_spec(json.loads(old.attrs["spec"]), few), "old.zarr")
    assert (old.attrs["format_version"], new.attrs["format_version"]) in ((1, 3), (2, 3))
    assert new.paths.values.tolist() == [500, old.attrs["paths"]]
    xr.testing.assert_equal(new.sel(paths=old.attrs["paths"], drop=True), old)
    assert set(np.unique(new.n_paths.sel(paths=500).fillna(0))) <= {0, 500}
    assert (new.n_paths.sel(paths=500) == 500).any()
    np.testing.assert_array_equal(xr.open_zarr("old.zarr").price, new.price)


def test_a_store_of_format_2_that_is_only_noted_in_stays_whole(run):
    """A new warning is written to its root, which must go on agreeing with its manifest."""
    given = released_store(numerics=3)
    with pytest.warns(UserWarning, match="a doubt"):
        ds = run(replace(pdifmp.load_spec(given), warnings=("a doubt",)), "old.zarr")
    assert (ds.attrs["format_version"], ds.attrs["warnings"]) == (2, '["a doubt"]')
    assert "damage" not in ds.attrs


def test_runs_join_where_only_some_sweep_them(run):
    one = run(spec(2000, 7, s0=[36, 38]), "a.zarr")
    several = run(spec([1000, 4000], 8, s0=[36, 38]), "b.zarr")
    for order in (["a.zarr", "b.zarr"], ["b.zarr", "a.zarr"]):
        ds = pdifmp.open(order)
        assert (ds.paths.values.tolist(), ds.seed.dims) == ([1000, 2000, 4000], ("run",))
        assert not {"paths", "seed"} & set(ds.attrs)
        assert int(ds.price.count()) == 6
        assert (ds.price.sel(run="a", paths=2000) == one.price).all()
        assert (ds.price.sel(run="b", paths=[1000, 4000]) == several.price).all()


def test_the_summary_of_a_run_shows_the_cells_of_its_own_spec(run, invoke, client):
    run(sweep(1000, method=["ls"], s0=[36, 40, 44], sigma=[0.2, 0.3]))
    refined = ["--set", "paths=2000,4000", "--set", "s0=44", "--set", "sigma=0.3"]
    where = ["--no-prefect", "--scheduler", client.scheduler.address]
    code, out, _ = invoke("run", "out.zarr", *refined, *where)
    heading, _, *rows = out.split("\n\n")[1].splitlines()
    assert (code, heading) == (0, "at s0=44, sigma=0.3")
    assert [row.split()[0] for row in rows[:2]] == ["2000", "4000"]


def test_what_may_be_written():
    def values(name, raw):
        return pdifmp.load_spec({"simulation": {name: raw}}).grid.values_of(name)

    thirds = {"start": 1e3, "stop": "1e5", "num": 5, "log": True}
    assert values("paths", thirds) == (1000, 3162, 10_000, 31_623, 100_000)
    assert values("paths", ["1e4", 1e3]) == (1000, 10_000)
    assert values("seed", (n for n in (3, 2))) == values("seed", np.arange(2, 4)) == (2, 3)


@pytest.mark.parametrize(
    ("simulation", "said"),
    [
        ({"paths": [1000, 1]}, "simulation.paths: must be from 2"),
        ({"seed": [1.5]}, "simulation.seed: must be a whole number"),
        ({"seed": []}, "simulation.seed: the list is empty"),
        ({"convention": ["exact", "paper"]}, "simulation.convention: takes one value"),
        ({"paths": [100, 1e9], "convention": "paper"}, "paths: the paper convention keeps every"),
        ({"paths": range(2, 5000), "seed": range(5000)}, "4,998 paths x 5,000 seed"),
    ],
)
def test_bad_lists_are_refused(simulation, said):
    with pytest.raises(pdifmp.PdifmpError, match=said):
        pdifmp.load_spec({"simulation": simulation})


def test_one_price_takes_no_list():
    with pytest.raises(
        pdifmp.PdifmpError, match="seed: takes one value here; to sweep it, use run"
    ):
        pdifmp.price(seed=[1, 2])
