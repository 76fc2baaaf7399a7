"""Daily stores of a chain whose contracts roll, queried together."""

import base64
import io
import pickle
import resource
import shutil
import subprocess
import sys
import tracemalloc
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot as plt

import pdifmp
from pdifmp.analysis import spool
from pdifmp.analysis.stacking import ABSENT
from pdifmp.report.analyses import Analyses
from pdifmp.report.page_data import explorer
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.writer import Writer
from pdifmp_tasks.results import VARIABLES, Status, pending
from tests.helpers.support import edit_attributes

NEAR, FAR, LATER = "2027-03-19", "2027-04-16", "2027-05-21"
BOTH = ("call", "put")
CHAINS = {  # the third day lacks the strike 95, and the fourth has one kind and one expiry
    "2027-03-04": (BOTH, (90, 95, 100), (NEAR, FAR)),
    "2027-03-05": (BOTH, (95, 100, 105), (NEAR, FAR, LATER)),
    "2027-03-08": (BOTH, (100, 105), (NEAR, LATER)),
    "2027-03-09": (("put",), (85, 95), (NEAR,)),
}
PUT = {"strike": 95, "option": "put", "expiry": NEAR}


def days_between(day, expiry):
    return (date.fromisoformat(expiry) - date.fromisoformat(day)).days


def symbol(option, strike, expiry):
    return f"ACME{date.fromisoformat(expiry):%y%m%d}{option[0].upper()}{strike * 1000:08}"


STYLES = {  # what a row says beside its kind, strike and quotes, which decides its label
    "terms": lambda day, line, terms: {"expiry": terms[2]},
    "symbols": lambda day, line, terms: {"symbol": symbol(*terms)},
    "lines": lambda day, line, terms: {"label": f"line {line}", "expiry": terms[2]},
    "counts": lambda day, line, terms: {"DTE": days_between(day, terms[2])},
}


def store(path, spec, day=None):
    """A real store, in which no two made-up figures are alike."""
    spec = pdifmp.load_spec(spec)
    rng = np.random.default_rng([spec.grid.size, *Path(path).name.encode()])
    with Writer(Directory(str(path)), spec, overwrite=True) as writer:
        writer.begin()
        rows = pending(spec.grid.size)
        for name in (variable.name for variable in VARIABLES if variable.dtype.startswith("f")):
            rows[name] = rng.uniform(1, 2, rows[name].shape) / (1 if name == "price" else 100)
        rows["status"], rows["n_paths"], rows["shared_by"], rows["bound_breaches"] = 1, 1e5, 1, 0
        writer.add(np.arange(len(rows)), rows, np.ones(len(rows), int))
        writer.flush()
    if day:
        edit_attributes(path, valuation_date=day)


def store_chain(folder, day, kinds, strikes, expiries, style="terms"):
    rows = [
        {"option": terms[0], "strike": terms[1], "bid": line + int(day[-2:]) / 100, "ask": 50}
        | STYLES[style](day, line, terms)
        for line, terms in enumerate(product(kinds, strikes, expiries))
    ]
    book = pd.DataFrame(rows)
    fixed = {"method": ["ls", "pde"], "s0": 95 + int(day[-2:]), "sigma": 0.2, "rate": 0.04}
    if len(kinds) == 1:
        book, fixed = book.drop(columns="option"), fixed | {"option": kinds[0]}
    spec = {"cases": book, "valuation_date": day, "parameters": fixed | {"alpha": 0}}
    store(Path(folder, f"{day}.zarr"), spec)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("days")
    for style, (day, chain) in product(STYLES, CHAINS.items()):
        store_chain(root / style, day, *chain, style)
    for style, day in zip(STYLES, CHAINS, strict=True):
        shutil.copytree(root / style / f"{day}.zarr", root / "mixed" / f"{day}.zarr")
    return root


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    """Part of each join goes to the temporary file."""
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 5000)


@pytest.fixture
def days(folders):
    return f"{folders}/terms/*.zarr"


def alone(folder, day, option, strike, expiry):
    """The contract's cell in that day's store, by plain xarray, or None."""
    ds = pdifmp.open(folder / f"{day}.zarr")
    maturity = days_between(day, expiry) / 365
    same = (ds.option == option) & (ds.strike == strike) & (abs(ds.maturity - maturity) < 1e-9)
    return ds.isel(case=int(same.argmax("case"))) if same.any() else None


@pytest.mark.parametrize("style", [*STYLES, "mixed"])
def test_a_contract_is_one_line_whatever_the_days_call_it(folders, style):
    history = pdifmp.open(f"{folders}/{style}/*.zarr").pdifmp.sel(**PUT)
    assert history.price.sizes == {"run": 4, "method": 2, "case": 1}
    assert history.valuation_date.values.tolist() == list(CHAINS)
    assert [history[name].values.tolist() for name in PUT] == [[95], ["put"], [NEAR]]
    assert history.case.item() == (
        symbol("put", 95, NEAR) if style == "symbols" else f"put 95 {NEAR}"
    )
    for day in CHAINS:
        found, own = history.sel(run=day).isel(case=0), alone(folders / style, day, **PUT)
        if day == "2027-03-08":
            assert own is None and found.price.isnull().all() and found.bid.isnull()
            assert (found.message == ABSENT).all()
        else:
            for name in (*own.data_vars, "bid", "maturity", "s0"):
                np.testing.assert_array_equal(found[name], own[name])


@pytest.mark.parametrize("style", ["lines", "mixed"])
@pytest.mark.parametrize("asked", [{"option": "put"}, {"expiry": FAR}, {"strike": [85, 105]}])
def test_one_term_gives_all_its_contracts_and_no_other(folders, style, asked):
    ((name, values),) = asked.items()
    listed = {terms for chain in CHAINS.values() for terms in product(*chain)}
    wanted = [
        t for t in listed if t[("option", "strike", "expiry").index(name)] in np.ravel(values)
    ]
    found = pdifmp.open(f"{folders}/{style}/*.zarr").pdifmp.sel(**asked)
    contracts = list(
        zip(found.option.values, found.strike.values, found.expiry.values, strict=True)
    )
    assert contracts == sorted(wanted)
    for day, n in product(CHAINS, (0, -1)):
        own = alone(folders / style, day, *contracts[n])
        expected = [np.nan] * 2 if own is None else own.price
        np.testing.assert_array_equal(found.price.sel(run=day).isel(case=n), expected)


def test_the_order_and_the_steps_of_a_selection_do_not_matter(days):
    ds = pdifmp.open(days)
    at_once = ds.pdifmp.sel(**PUT)
    stepwise = ds.pdifmp.sel(expiry=NEAR).pdifmp.sel(K="95").pdifmp.sel(option="PUT")
    np.testing.assert_array_equal(stepwise.price, at_once.price)
    for day in ({"run": "2027-03-05"}, {"valuation_date": "2027-03-05"}):
        np.testing.assert_array_equal(
            ds.pdifmp.sel(**PUT, **day).price.squeeze(), at_once.price[1, :, 0]
        )


def test_what_no_day_has_is_refused_with_what_they_have(days):
    ds = pdifmp.open(days)
    with pytest.raises(pdifmp.PdifmpError, match=r"no '96'; the store has 85, 90, 95, 100, 105$"):
        ds.pdifmp.sel(strike=96)
    with pytest.raises(pdifmp.PdifmpError, match="strike, option: no case has all the values"):
        ds.pdifmp.sel(strike=85, option="call")


def test_cases_with_the_same_terms_are_told_apart_by_their_labels():
    calm, wild = (
        {"label": name, "strike": 40, "sigma": s} for name, s in [("calm", 0.1), ("wild", 0.5)]
    )
    store("a.zarr", {"cases": [calm, wild]}, "2027-03-04")
    store("b.zarr", {"cases": [wild, {"label": "other", "strike": 41}]}, "2027-03-05")
    found = pdifmp.open("*.zarr").pdifmp.sel(strike=40)  # of one maturity, so of no one expiry
    assert found.case.values.tolist() == ["calm", "wild"]
    np.testing.assert_array_equal(found.sigma, [[0.1, 0.5], [np.nan, 0.5]])


def test_days_that_are_not_known_are_blank():
    for name, day in (("a", None), ("b", "2027-03-05"), ("c", None)):
        store(f"{name}.zarr", {"parameters": {"s0": [36, 40]}}, day)
    ds = pdifmp.open(["a.zarr", "b.zarr"])
    assert ds.valuation_date.values.tolist() == ["", "2027-03-05"]
    assert "valuation_date" not in ds.attrs
    assert "valuation_date" not in pdifmp.open(["a.zarr", "c.zarr"]).coords
    (line,) = ds.pdifmp.plot_lines("run", s0=40).lines
    assert list(line.get_xdata()) == ["a", "b"]
    plt.close("all")


def test_a_column_of_that_name_makes_way_for_the_valuation_date():
    store("a.zarr", {"cases": [{"strike": 40, "Valuation Date": "2027-03-04"}]}, "2027-03-05")
    ds = pdifmp.open(["a.zarr"])
    assert (ds.valuation_date.item(), ds.market_valuation_date.item()) == (
        "2027-03-05",
        "2027-03-04",
    )


@pytest.mark.parametrize("style", ["terms", "lines"])
def test_the_join_is_the_outer_join_of_xarray(folders, style):
    paths = sorted((folders / style).iterdir())
    fills = {"status": Status.PENDING, "message": ABSENT, "expiry": ""}
    apart = xr.align(*map(pdifmp.open, paths), join="outer", fill_value=fills)
    expected = xr.concat(apart, "run", data_vars="all", coords="different", compat="equals")
    # xarray sorts the labels as text, and we sort them by their numbers.
    labels = list(pdifmp.open(paths).case.values)
    assert sorted(labels) == sorted(expected.case.values)
    expected = expected.sel(case=labels)

    def joined():
        return pdifmp.open(paths).drop_vars(["run", "valuation_date"])

    xr.testing.assert_equal(pickle.loads(pickle.dumps(joined())), expected)
    points = xr.Variable("point", [3, 0, 3])
    for read in (
        lambda ds: ds.isel(run=[2, 0, 2], case=slice(None, None, -2)),
        lambda ds: ds.isel(run=1, method=1, case=5),
        lambda ds: ds.isel(run=points, case=points).transpose(),
        lambda ds: ds.isel(run=[]),
    ):
        xr.testing.assert_equal(read(joined()), read(expected))
    ds = joined()
    ds.price.values[0], ds.stderr[1] = 7, 8
    assert (ds.price[0] == 7).all() and (ds.stderr[1] == 8).all()


def test_what_happens_to_a_store_later_changes_no_open_dataset(folders):
    shutil.copytree(folders / "terms", "days")
    held = pdifmp.open("days/*.zarr")
    store_chain("days", "2027-03-04", BOTH, (80, 85, 95), (NEAR, FAR))
    shutil.rmtree("days/2027-03-05.zarr")
    undisturbed = pdifmp.open(f"{folders}/terms/*.zarr")
    xr.testing.assert_equal(held.pdifmp.sel(**PUT), undisturbed.pdifmp.sel(**PUT))


def test_with_a_full_disk_a_join_stays_in_memory(days):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        cramped = pdifmp.open(days)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    xr.testing.assert_identical(cramped, pdifmp.open(days))


def test_a_fixed_value_joins_a_swept_one():
    store("a.zarr", {"parameters": {"s0": [36, 44], "sigma": [0.1, 0.2, 0.3], "b": [0, 0.1, 0.2]}})
    store("b.zarr", {"parameters": {"s0": 40}})
    store("c.zarr", {"parameters": {"s0": 40, "sigma": 0.3}})
    ds = pdifmp.open("*.zarr")
    assert ds.price.count() == 18 + 1 + 1
    assert ds.price.sel(run="c", s0=40, sigma=0.3, b=0.01) == pdifmp.open("c.zarr").price
    for name, swept in (("d", {"strike": [40, 41]}), ("e", {})):
        case = {"s0": 36} if swept else {"strike": 40}
        store(f"{name}.zarr", {"cases": [case], "parameters": swept})
    with pytest.raises(pdifmp.PdifmpError, match="only some sweep strike by itself; open them"):
        pdifmp.open(["d.zarr", "e.zarr"])


@pytest.mark.slow
def test_the_gaps_between_days_take_no_memory():
    for n in range(8):  # every label is new each day
        day = str(date(2027, 3, 1) + timedelta(n))
        store_chain("days", day, BOTH, range(20, 170), [NEAR], "counts")
    held = 8 * pdifmp.open("days/2027-03-01.zarr").nbytes
    tracemalloc.start()
    try:
        history = pdifmp.open("days/*.zarr").pdifmp.sel(**PUT).load()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert history.price.count() == 8 * 2
    assert peak < 3 * held  # with the gaps, the arrays alone are 8 times as large


def test_a_history_is_drawn_as_a_line_through_the_dates(folders):
    ds = pdifmp.open(sorted((folders / "mixed").iterdir(), reverse=True))
    prices = ds.pdifmp.sel(**PUT).price.values[::-1, :, 0]
    for options, expected in (({}, prices), ({"baseline": "ls"}, np.diff(prices))):
        ax = ds.pdifmp.plot_lines(**PUT, **options)
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], expected.T)
        assert [str(day)[:10] for day in ax.lines[0].get_xdata()] == list(CHAINS)
        assert ax.lines[0].get_linestyle() == "-"
    plt.close("all")


def test_the_commands_take_a_contract(folders, invoke):
    days, terms = f"{folders}/mixed/*.zarr", [f"{name}={value}" for name, value in PUT.items()]
    quoted = [day for day in CHAINS if day != "2027-03-08"]
    prices = np.ravel([alone(folders / "mixed", day, **PUT).price for day in quoted])
    rows = pd.read_csv(io.StringIO(invoke("export", days, *terms)[1]))
    assert rows.valuation_date.tolist() == np.repeat(quoted, 2).tolist()
    np.testing.assert_allclose(rows.price, prices)
    lines = invoke("show", days, *terms)[1].split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in lines[1:4]] == quoted
    assert f"{prices[-1]:.3f} ±" in lines[3]
    for output in ("history.nc", "history.parquet"):
        assert invoke("export", days, output, *terms)[0] == 0
    for asked in (terms, terms[:1]):
        assert invoke("report", days, *asked)[0] == 0
    page = explorer(Analyses(pdifmp.open(days).pdifmp.sel(**PUT)), None)
    assert Status.PENDING not in base64.b64decode(page["status"])  # an absent day awaits nothing
    assert page["axes"][page["firstAxis"]]["labels"] == list(CHAINS)


def test_a_history_needs_neither_prefect_nor_numba(days):
    script = (
        f"import sys, pdifmp; pdifmp.open({days!r}).pdifmp.sel(**{PUT}).load(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"prefect", "numba", "distributed"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (MemoryError(), 2, "error: out of memory;"),
        (EOFError("Ran out of input"), 2, "ended too soon (Ran out of input)"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_command_that_is_cut_short_says_why(invoke, monkeypatch, days, error, status, said):
    def fail(_):
        raise error

    monkeypatch.setattr("pdifmp.datasets.read_store", fail)
    code, _, err = invoke("show", days)
    assert code == status and said in err
