"""Sweeps on real worker processes."""

import importlib.metadata
import json
import math
import subprocess
import sys
import warnings
from dataclasses import fields

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp_sweeps.plan import Plan
from pdifmp_tasks.methods import METHODS
from pdifmp_tasks.parameters import CONVENTIONS
from pdifmp_tasks.version import source_digest
from tests.helpers.support import assert_same_bits, sweep

STATISTICS = [
    f.name for f in fields(pdifmp.Result) if f.name not in ("status", "message", "runtime_s")
]


def assert_equals_price(cell, **arguments):
    alone = pdifmp.price(**arguments)
    for name in STATISTICS:
        stored = np.nan_to_num(cell[name].item()) if name == "bound_breaches" else cell[name].item()
        np.testing.assert_equal(stored, getattr(alone, name), err_msg=name)


def last_run(ds):
    return json.loads(ds.attrs["runs"])[-1]


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_a_cell_has_the_same_bits_alone_and_in_any_grid(run, convention):
    spec = sweep(9000, method=list(METHODS), s0=[36, 40], eta=[0, 0.1], delta=["s0", "strike", 38])
    spec["simulation"]["convention"] = convention
    ds = run(spec)
    for method in METHODS:
        for where in (
            {"s0": 36, "eta": 0.1, "delta": "38"},
            {"s0": 40, "eta": 0, "delta": "strike"},
        ):
            cell = ds.sel({"method": method, **where})
            assert_equals_price(cell, method=method, paths=9000, convention=convention, **where)


def test_one_worker_and_two_give_the_same_bits_and_big_cells_are_split(run):
    spec = sweep(1_500_000, method=["ls_pdifmp", "pdifmp"], lambda0=[0.5, 8])
    two = run(spec)
    one = pdifmp.run(spec, "one.zarr", workers=1, prefect=False, progress=False)
    assert_same_bits(one, two)
    assert last_run(two)["tasks"] > 2 * last_run(two)["jobs"]
    assert_equals_price(two.isel(method=0, lambda0=0), lambda0=0.5, paths=1_500_000)


@pytest.fixture
def patience(monkeypatch):
    """Sets how long the workers keep a task, which would otherwise depend on their speed."""
    return lambda seconds: monkeypatch.setattr("pdifmp_tasks.tasks.PATIENCE", seconds)


def test_a_target_stops_a_split_cell_where_it_stops_a_whole_one(run, patience):
    """Its estimated cost is low, so the cell is sent whole, and then handed back to be split."""
    patience(0)
    model = {"method": "pdifmp", "lambda0": 20, "sigma": 0.6, "option": "call", "alpha": 0}
    settings = {"paths": 1e9, "target_stderr": 0.002}
    ds = run({"parameters": model, "simulation": settings})
    assert last_run(ds)["tasks"] > 3
    assert_equals_price(ds, **model, **settings)


def test_small_cells_share_a_task(run, patience):
    patience(math.inf)
    done = last_run(run(sweep(method="european", s0=range(30, 50), lambda0=range(1, 11))))
    assert done["tasks"] < done["jobs"] / 5


def test_equal_work_is_done_once(demo):
    ls = demo.sel({"method": "ls"})
    assert (ls.shared_by == 54).all()
    assert (ls.price == ls.price.isel(lambda0=0, eta=0, alpha=0, delta=0)).all()
    run = last_run(demo)
    assert run["jobs"] == round(float((1 / demo.shared_by).sum())) < 500
    assert float(demo.runtime_s.sum()) == pytest.approx(run["compute_s"], abs=0.001)


def test_a_failing_cell_spoils_no_other_and_is_tried_again(run, invoke):
    spec = sweep(100, method="european", alpha=0, sigma=[0.01, 0.02, 2], eta=200, maturity=4)
    with pytest.warns(UserWarning, match="1 cells failed"):
        ds = run(spec)
    assert ds.status.values.tolist() == [1, 1, 2]
    assert ds.price.notnull().values.tolist() == [True, True, False]
    code, out, _ = invoke("status", "out.zarr")
    assert code == 1
    assert "2 done, 0 pending, 1 failed" in out
    assert "thinning candidates; lower eta" in out
    assert "sigma=2" in out
    with pytest.warns(UserWarning, match="1 cells failed"):
        assert last_run(run(spec))["cells"] == 1


def test_flagged_cells_are_final(run):
    spec = sweep(50_000, option="call", method="pdifmp", lambda0=5, alpha=[0, 0.1])
    spec["simulation"]["target_stderr"] = 1e-5
    ds = run(spec)
    meanings = dict(zip(ds.status.flag_values, ds.status.flag_meanings.split(), strict=True))
    assert [meanings[code] for code in ds.status.values] == ["capped", "diverged"]
    assert run(spec).attrs["runs"] == ds.attrs["runs"]


def test_a_sweep_of_one_cell(run):
    ds = run(sweep())
    assert ds.price.dims == ()
    assert_equals_price(ds, paths=2000)


def test_the_drift_follows_a_swept_rate_and_dividend(run):
    ds = run(sweep(rate=[0.05, 0.06], dividend=[0, 0.02], method="ls"))
    assert ds.mu0.values.tolist() == [[0.05, 0.03], [0.06, 0.04]]
    assert_equals_price(ds.sel(rate=0.06, dividend=0.02), method="ls", mu0=0.04, paths=2000)


def test_the_dataset_describes_itself(demo_store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(demo_store).load()
        unconsolidated = xr.open_zarr(demo_store, consolidated=False).load()
    xr.testing.assert_equal(plain, unconsolidated)
    assert all("long_name" in plain[name].attrs for name in plain.variables)
    assert (plain.price.units, plain.runtime_s.units, plain.strike.item()) == ("currency", "s", 40)
    assert "hindsight" in plain.price.comment
    assert "not arbitrage-free" in plain.attrs["note_measure"]
    assert pdifmp.load_spec(json.loads(plain.attrs["spec"])) == pdifmp.load_spec(
        "demo", {"paths": 8000}
    )
    assert {
        "format_version",
        "seed",
        "numerics_version",
        "host",
        "created",
        "updated",
    } <= plain.attrs.keys()
    assert json.loads(plain.attrs["versions"])["numpy"] == np.__version__
    build = {"pdifmp": pdifmp.__version__, "engine": source_digest()}
    assert build.items() <= json.loads(plain.attrs["versions"]).items()
    assert build.items() <= json.loads(plain.attrs["runs"])[-1].items()
    assert build["pdifmp"] == importlib.metadata.version("pdifmp") != "0.1.0"


def test_plain_xarray_needs_nothing_of_ours(demo_store):
    script = f"""
import sys
for name in ("pdifmp", "pdifmp_flows", "pdifmp_storage", "pdifmp_sweeps", "pdifmp_tasks", "numba", "prefect"):
    sys.modules[name] = None
import xarray
ds = xarray.open_zarr({str(demo_store)!r}, chunks=None)
print(repr(float(ds.sel(dict(s0=36, eta=0.005, delta="s0", method="pdifmp")).price[0, 0])))
"""
    out = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], capture_output=True, text=True
    )
    assert out.stderr == ""
    expected = pdifmp.price(method="pdifmp", eta=0.005, lambda0=0.4, alpha=-0.01, paths=8000)
    assert float(out.stdout) == expected.price


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import pdifmp", "prefect dask distributed numba xarray"),
        (
            "from pdifmp.cli import pdifmp; pdifmp(['--help'], standalone_mode=False)",
            "prefect dask numba numpy",
        ),
        ("import pdifmp; pdifmp.open(STORE).pdifmp.sensitivity()", "prefect numba"),
        ("import pdifmp, xarray; xarray.open_zarr(STORE).pdifmp.runtime()", "prefect numba"),
        ("import xarray, pdifmp; xarray.open_zarr(STORE).pdifmp.runtime()", "prefect numba"),
    ],
)
def test_heavy_packages_load_only_when_needed(demo_store, statement, unwanted):
    script = f"import sys; STORE = {str(demo_store)!r}; {statement}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not set(unwanted.split()) & set(loaded)


def test_tasks_grow_with_the_cluster_and_not_for_a_small_sweep():
    def plan_of(cells):
        spec = pdifmp.load_spec(sweep(10**6, s0={"start": 30, "stop": 50, "num": cells}))
        return Plan(spec.grid, np.arange(cells), spec.settings)

    large, small = plan_of(100_000), plan_of(20)
    assert large.task_seconds(0, 2) == 0.5
    assert 4 < large.task_seconds(50_000, 1000) <= large.task_seconds(50_000, 1500) <= 10
    assert large.task_count(1000) < 200 * large.seconds.sum() / 1000  # a second
    assert small.task_seconds(0, 1000) < 0.2
