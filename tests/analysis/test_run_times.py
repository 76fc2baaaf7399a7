"""Run times: the formulas on made-up timings, and what real runs record. Nothing is timed."""

import gc

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp.analysis.runtime import seconds_alone
from pdifmp_flows.cluster.splitting import PREPARE, SplitCell
from pdifmp_storage.attributes.asked import UNASKED
from pdifmp_tasks import pricing, tasks
from pdifmp_tasks.blocks import BLOCK, CHUNK
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.monte_carlo.call_tail import probe_seconds
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.pde.shared_work import TimedCache
from pdifmp_tasks.pricing import price_cell, price_together
from pdifmp_tasks.results import VARIABLES

NAN = np.nan
# Each takes 11 s: one of setup, and ten for ten chunks or for its refined grids.
PLAIN = {"method": "european", "stderr": 0.004, "shortfall": 0, "n_paths": 10 * CHUNK}
RULED = PLAIN | {"method": "ls", "n_training_paths": 20 * BLOCK}
AMERICAN = RULED | {"stderr": 0.0005, "date_stderr": 0.0005, "n_dates": 256}
GRID = {"method": "pde", "stderr": 0.0002, "shortfall": 0, "n_paths": 0}


def made_up(coords=None, attrs=None, *, method, lambda0=1.0, **values):
    coords = coords or {"s0": [36.0]}
    values = {"price": 5, "status": 1, "alone_s": 11, "setup_s": 1, "runtime_s": 11} | values
    values = {v.name: v.fill for v in VARIABLES if not v.dims} | {"shared_by": 1} | values
    shape = [len(labels) for labels in coords.values()]
    fixed = {"method": method, "s0": 36.0, "strike": 40.0, "lambda0": lambda0, "eta": 0.0}
    variables = {name: (list(coords), np.full(shape, value)) for name, value in values.items()}
    return xr.Dataset(variables, fixed | coords, attrs)


@pytest.mark.parametrize(
    ("cell", "attrs", "target", "seconds"),
    [
        (PLAIN, {}, 0.004, 11),
        (PLAIN, {}, 0.00101, 1 + 79),  # The paths grow as the error to the power -3/2,
        (PLAIN, {"convention": "paper"}, 0.00101, 1 + 157),  # or -2 with plain random numbers.
        (PLAIN, {}, 1, 1 + 1),  # The setup and one chunk remain, whatever the target.
        (PLAIN | {"n_paths": 2}, {}, 1, 1 + 80),  # Two paths take as long as a block.
        (PLAIN | {"stderr": 0}, {}, 1e-9, 1 + 1),
        (PLAIN, {}, 1e-9, NAN),  # No run may have so many paths.
        (RULED, {}, 1, 7 / 23 + 1),  # Four blocks of training for twenty, and three beside them.
        (RULED | {"stderr": 0, "shortfall": 0.0009}, {}, 0.001, 1 + 1),
        (RULED | {"stderr": 0, "shortfall": 0.002}, {}, 0.001, 83 / 23 + 1),
        (RULED | {"stderr": 0, "shortfall": 0.003}, {}, 0.001, 323 / 23 + 1),
        (RULED | {"stderr": 0, "shortfall": 0.03}, {}, 0.001, NAN),  # Training has a limit.
        (AMERICAN, {}, 0.0011, 1 + 1),
        (AMERICAN, {}, 0.0006, 2 * (1 + 1)),  # Twice the dates bring their error to half of it.
        (AMERICAN, {}, 1, (7 / 23 + 1) / 4),
        (AMERICAN | {"price": 0.6}, {}, 1, 7 / 23 + 1),  # A small price keeps its dates.
        (AMERICAN, {}, 0.00013, 4 * (1 + 1)),
        (AMERICAN, {}, 0.00012, NAN),  # The most dates leave an error of 0.000125.
        (GRID, {}, 1, 11),
        (GRID, {}, 0.0002, 11),
        (GRID, {}, 0.00005, 1 + 80),
        (GRID | {"lambda0": 0}, {}, 0.00005, 1 + 40),  # With no drifts, the grid has two spacings.
        (GRID, {}, 1e-7, NAN),
        (GRID | {"stderr": 9e-5}, {"target_stderr": 1e-4}, 1e-4, 11),
        (GRID | {"stderr": 9e-5}, {"target_stderr": 1e-4}, 1, 1 + 10 / 8),  # Its usual is 0.0004.
        (GRID, {"target_stderr": 1e-4}, 0.00015, NAN),  # It was capped, on its finest grid.
        (GRID | {"stderr": 0, "setup_s": NAN}, {}, 1e-9, 11),  # As at maturity 0.
    ],
)
def test_the_time_to_reach_a_precision(cell, attrs, target, seconds):
    cost = made_up(attrs=attrs, **cell).pdifmp.runtime(stderr=target)
    np.testing.assert_allclose(cost.precision_s, seconds)
    assert cost.out_of_reach == np.isnan(seconds)


def test_a_method_does_not_look_cheap_by_leaving_out_the_cells_that_it_cannot_reach():
    cells = {"stderr": 0, "shortfall": [0, 0.03, NAN], "price": [5, 5, NAN]}
    ds = made_up({"s0": [36, 38, 40]}, **RULED | cells)
    assert np.isnan(ds.pdifmp.runtime().precision_s)
    by_spot = ds.pdifmp.runtime("s0")
    np.testing.assert_allclose(by_spot.precision_s, [2, NAN, NAN])
    np.testing.assert_array_equal(by_spot.out_of_reach, [0, 1, 0])
    assert ds.isel(s0=[0, 2]).pdifmp.runtime().precision_s == 2


def test_cells_of_an_earlier_release_never_scale_below_their_time_and_are_counted():
    times = {"alone_s": [11, NAN], "setup_s": [1, NAN], "runtime_s": 2, "shared_by": 3}
    ds = made_up({"s0": [36, 38]}, **PLAIN | times)
    np.testing.assert_array_equal(seconds_alone(ds), [11, 6])
    for target, seconds in (1, 6), (0.001, 48):
        with pytest.warns(UserWarning, match="an earlier release timed 1 of these cells"):
            assert ds.pdifmp.runtime("s0", target).precision_s[1] == pytest.approx(seconds)


def test_each_joined_run_is_scaled_by_its_own_settings():
    ds = made_up({"run": ["a", "b"]}, **PLAIN).assign_coords(convention=("run", ["exact", "paper"]))
    np.testing.assert_allclose(ds.pdifmp.runtime("run", 0.00101).precision_s, [80, 158])


@pytest.mark.filterwarnings("error")
def test_a_cell_counts_once_however_many_paths_and_seeds_it_has():
    # The first spot has many paths for two of its three seeds; the second has few, for one seed.
    seconds = np.array([[[2, 2, 2], [10, 20, NAN]], [[3, NAN, NAN], [NAN, NAN, NAN]]])
    asked = ~np.isnan(seconds)
    ds = made_up(
        {"s0": [36, 40], "paths": [CHUNK, 10 * CHUNK], "seed": [1, 2, 3]},
        method="european",
        price=np.where(asked, 5, NAN),
        stderr=np.where(asked, [[0.004], [0.001]], NAN),
        n_paths=np.where(asked, [[CHUNK], [10 * CHUNK]], NAN),
        status=asked.astype(int),
        message=np.where(asked, "", UNASKED),
        runtime_s=seconds,
        alone_s=seconds,
    )
    cost = ds.pdifmp.runtime(stderr=1)
    assert (cost.cells, cost.total_s, cost.cell_s) == (6, 39, (15 + 3) / 2)
    assert float(cost.precision_s) == pytest.approx((1 + 1.4 + 3) / 2)
    np.testing.assert_allclose(ds.pdifmp.runtime("paths").cell_s, [2.5, 15])
    np.testing.assert_allclose(ds.pdifmp.runtime("seed").cell_s, [6.5, 20, 2])
    assert ds.sel(paths=CHUNK).pdifmp.runtime().cell_s == 2.5


def test_a_timed_cache_charges_each_cell_once_for_what_another_computed():
    computed = []
    cache = TimedCache(lambda n: computed.append(n) or sum(range(n)))
    assert [cache(10_000), cache(5), cache(10_000)] == [49_995_000, 10, 49_995_000]
    first = dict(cache.used)
    assert cache.saved == 0
    cache.start_cell()
    for n in (10_000, 10_000, 7):
        cache(n)
    assert (computed, list(cache.used)) == ([10_000, 5, 7], [10_000, 7])
    assert cache.saved == first[10_000] > 0


def test_cells_that_read_the_same_grids_are_each_charged_for_them():
    band = [make_cell({"method": "pde", "s0": 40 + n * 1e-6, "delta": 40}) for n in range(3)]
    rows = np.array(price_together(band, Settings(2, 0, "exact")))
    refined = rows["alone_s"] - rows["setup_s"]
    np.testing.assert_allclose(refined, refined[0])
    assert 0 < refined[0] < rows["runtime_s"].sum() < rows["alone_s"].sum()


def test_a_call_is_charged_for_a_probe_that_it_found_done():
    call = make_cell({"method": "european", "option": "call", "s0": 41.3})
    _, again = (price_cell(call, Settings(100, 0, "exact")) for _ in range(2))
    assert again["alone_s"] > again["setup_s"] > probe_seconds(call) > 0


@pytest.mark.parametrize(("target", "blocks", "dates"), [(0.05, 4, 64), (0.001, 20, 256)])
def test_a_result_records_the_work_that_the_extrapolation_foresees(target, blocks, dates):
    cell = {"method": "ls", "exercise": "american", "s0": 40}
    found = pdifmp.price(**cell, target_stderr=target, paths=10**8)
    assert (found.n_training_paths, found.n_dates, found.n_paths) == (blocks * BLOCK, dates, CHUNK)
    assert 0.9 * found.stderr < found.date_stderr < found.stderr

    usual = pdifmp.price(**cell, paths=20_000)
    names = [
        "price",
        "stderr",
        "shortfall",
        "date_stderr",
        "n_dates",
        "n_paths",
        "n_training_paths",
    ]
    ds = made_up(method="ls", **{name: getattr(usual, name) for name in names})
    shares = (blocks + 3) / (usual.n_training_paths / BLOCK + 3) + 10 * CHUNK / usual.n_paths
    stated = ds.pdifmp.runtime(stderr=target).precision_s
    assert float(stated) == pytest.approx(shares * dates / usual.n_dates)


def test_a_split_cell_records_its_preparation_as_setup():
    cell, settings = make_cell({"method": "ls"}), Settings(2 * CHUNK, 1, "exact")
    prepared = tasks.prepare_cell(cell, settings)._replace(seconds=3)
    checkpoints = {}
    for chunks in range(1), range(1, 2):  # It is stopped after the first chunk, and resumed.
        split = SplitCell(0, cell, settings, 1, checkpoints)
        split.receive(PREPARE, prepared)
        reply = tasks.simulate_chunks(cell, settings, prepared.value, chunks)
        split.receive(chunks, reply._replace(seconds=2))
    found = [split.result[name] for name in ("runtime_s", "alone_s", "setup_s", "n_training_paths")]
    assert found == [7, 7, 3, 4 * BLOCK]


def test_every_cell_of_a_sweep_has_both_parts_and_keeps_them_in_any_selection(demo):
    assert ((demo.setup_s > 0) & (demo.setup_s < demo.alone_s)).all()
    simulated = demo.n_paths > 0
    assert (demo.alone_s >= 0.999999 * demo.runtime_s * demo.shared_by).where(simulated, True).all()
    cost = demo.pdifmp.runtime("s0")
    assert cost.precision_s.notnull().all()
    xr.testing.assert_allclose(
        demo.isel(s0=1).pdifmp.runtime().cell_s, cost.cell_s.isel(s0=1, drop=True)
    )


def test_no_garbage_collection_is_timed_as_part_of_a_cell(monkeypatch):
    pricer, seen = pricing.pricer_of("pde"), []
    pdifmp.price(method="pde")
    price = pricer.price
    monkeypatch.setattr(pricer, "price", lambda *a: seen.append(gc.isenabled()) or price(*a))
    pdifmp.price(method="pde")
    assert (seen, gc.isenabled()) == ([False], True)
