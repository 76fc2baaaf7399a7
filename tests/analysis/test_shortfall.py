"""What the analyses, tables and plots make of the cells' shortfalls."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt

import pdifmp
from pdifmp.display.tables import slice_table
from pdifmp.display.wording import SHORTFALL
from pdifmp.report.analyses import Analyses
from pdifmp.report.findings import findings, shortfall_text
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.writer import Writer
from pdifmp_tasks.results import Status, result
from tests.helpers.support import sweep

SPOTS = [36.0, 37.0, 39.0, 42.0]


def dataset(price, shortfall, stderr=0.0):
    """Of ls_pdifmp and ls, in that order, at SPOTS."""
    coords = {"method": ["ls_pdifmp", "ls"], "s0": SPOTS}
    variables = {"price": price, "stderr": stderr, "shortfall": shortfall, "runtime_s": 2.0}
    variables |= {"status": 1, "n_paths": 100.0, "shared_by": 1.0}
    return xr.Dataset(
        {name: (list(coords), np.full((2, 4), values)) for name, values in variables.items()},
        coords,
    )


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


def test_z_counts_only_what_the_rules_cannot_explain():
    prices = [[4.9, 5.2, 4.0, 6.0], [5.0] * 4]
    gap = dataset(prices, [[0.2], [0.3]], 0.1 / np.sqrt(2)).pdifmp.compare("ls_pdifmp")
    np.testing.assert_allclose(gap.difference, [-0.1, 0.2, -1, 1])
    np.testing.assert_allclose(
        [gap.stderr, gap.shortfall, gap.excess], [[0.1] * 4, [0.2] * 4, [0.3] * 4]
    )
    np.testing.assert_allclose(gap.z, [0, 0, -8, 7])


def test_one_computation_cancels_and_a_missing_cell_has_no_bounds():
    gap = dataset([[5, 5, np.nan, 5], [5, 5.1, 5, 5]], 0.3, [[0.1] * 4, [0.1, 0.1, 0.1, 0.2]])
    gap = gap.pdifmp.compare("ls_pdifmp")
    np.testing.assert_array_equal([gap.shortfall, gap.excess], [[0, 0.3, np.nan, 0.3]] * 2)
    np.testing.assert_array_equal(gap.z, [0, 0, np.nan, 0])

    flat = dataset(5.0, 0.3).pdifmp.gradient("s0")
    for name, side in product(("slope", "curvature"), ("shortfall", "excess")):
        np.testing.assert_allclose(flat[f"{name}_{side}"], 0, atol=1e-15)


def test_a_gradients_bounds_are_the_extremes_over_all_losses():
    rng = np.random.default_rng(0)
    price, shortfall = rng.random((2, 4)), rng.random(4)
    price[1, 1:3] = np.nan  # which leaves a chord
    found = dataset(price, shortfall, 0.1).pdifmp.gradient("s0")
    truths = xr.concat(
        [
            dataset(price + shortfall * lost, 0.0, 0.1).pdifmp.gradient("s0")
            for lost in product((0, 1), repeat=4)
        ],
        "losses",
    )
    for name in ("slope", "curvature"):
        value, truth = found[name], truths[name]
        np.testing.assert_allclose(value + found[f"{name}_shortfall"], truth.max("losses"))
        np.testing.assert_allclose(value - found[f"{name}_excess"], truth.min("losses"))
        np.testing.assert_array_equal(found[f"{name}_stderr"], truths[f"{name}_stderr"][0])


@pytest.mark.parametrize(
    "question",
    [
        lambda ds: ds.pdifmp.compare("ls_pdifmp"),
        lambda ds: ds.pdifmp.gradient("s0"),
        lambda ds: ds.pdifmp.sensitivity(),
        lambda ds: ds.pdifmp.runtime(),
    ],
)
def test_a_shortfall_that_is_unknown_or_absent_allows_for_nothing(question):
    price = np.random.default_rng(0).random((2, 4))
    none, unknown = (dataset(price, shortfall, 0.1) for shortfall in (0.0, np.nan))
    xr.testing.assert_identical(question(unknown), question(none))
    xr.testing.assert_identical(question(none.drop_vars("shortfall")), question(none))


def test_variation_that_is_all_the_rules_doing_is_noise():
    losses = np.array([[0.1, 0.4, 0.0, 0.2], [0.3] * 4])
    shares = dataset([[5.0] * 4, SPOTS] - losses, losses).pdifmp.sensitivity()
    np.testing.assert_allclose(shares.noise, [1, 0], atol=1e-6)
    np.testing.assert_allclose(shares.total_noise, [[1], [0]], atol=1e-6)


def test_precision_is_the_larger_of_the_two_errors():
    ds = dataset(5.0, [[0.003], [0.0005]], 0.001)
    np.testing.assert_allclose(ds.pdifmp.runtime(stderr=0.001).precision_s, [2 * 3**1.5, 2])
    ax = ds.pdifmp.plot_cost()
    assert [set(points.get_offsets()[:, 1]) for points in ax.collections] == [{0.003}, {0.001}]
    assert "shortfall" in ax.get_ylabel()
    assert ds.sel({"method": "ls"}).pdifmp.plot_cost().get_ylabel() == "standard error"


def test_bands_and_bars_reach_further_on_the_side_of_the_loss():
    def extent(ax):
        heights = ax.collections[0].get_paths()[0].vertices[:, 1]
        return pytest.approx((heights.min(), heights.max()))

    ds = dataset([[5.0], [4.0]], [[0.5], [0.25]], [[0.1], [0.0]])
    assert extent(ds.pdifmp.plot_lines("s0")) == (4.8, 5.7)
    assert extent(ds.pdifmp.plot_lines("method", s0=36)) == (4.8, 5.7)
    assert extent(ds.pdifmp.plot_lines("s0", baseline="ls")) == (0.55, 1.7)
    assert extent(ds.drop_vars("shortfall").pdifmp.plot_lines("s0")) == (4.8, 5.2)
    assert "shortfall" in ds.pdifmp.plot_lines("s0").get_ylabel()
    assert "shortfall" not in dataset(5.0, 0.01, 0.1).pdifmp.plot_lines("s0").get_ylabel()


@pytest.mark.parametrize("variable", ["price", "premium"])
def test_a_table_gives_the_shortfall_only_where_it_is_notable(variable):
    ds = dataset(5.0, [[0.0031, 0.0004, np.nan, 0], [0] * 4], 0.001)
    ds = ds.assign(premium=ds.price, premium_stderr=ds.stderr)
    _, *rows, footnote = slice_table(ds, variable).splitlines()
    assert rows[0].split() == ["36", "5.0000", "±", "0.0010", "(+0.0031)", "5.0000", "±", "0.0010"]
    assert ["(" in row for row in rows] == [True, False, False, False]
    assert len({row.index("±") for row in rows}) == 1
    assert footnote == SHORTFALL
    assert "(" not in slice_table(ds.isel(s0=[1, 2, 3]), variable)
    assert "(" not in slice_table(ds.drop_vars("shortfall"), variable)


def test_the_findings_name_the_largest_shortfall_and_allow_for_it():
    prices = [[4.9, 5.0, 5.0, 6.0], [5.0] * 4]
    analyses = Analyses(dataset(prices, [[0.2, 0.001, 0, 0.05], [0] * 4], 0.01))
    text = " ".join([*findings(analyses), shortfall_text(analyses)])
    assert "In 2 cells the shortfall" in text
    assert "largest is 0.2, at method=ls_pdifmp, S0=36." in text
    assert "in 1 of 4 cells; the largest is 1.000 ± 0.014 (+0.050), at S0=42." in text
    text = " ".join(findings(Analyses(dataset(prices, np.nan, 0.01))))
    assert "in 2 of 4 cells" in text
    assert "rule" not in text


@pytest.mark.parametrize(("shortfall", "lines"), [(0.0031, 1), (0.0004, 0), (np.nan, 0)])
def test_price_gives_a_notable_shortfall_a_line(invoke, monkeypatch, shortfall, lines):
    result = replace(pdifmp.price(paths=100), price=4.5, stderr=0.001, shortfall=shortfall)
    monkeypatch.setattr("pdifmp.single.price_spec", lambda spec: result)
    first, *details = invoke("price")[1].splitlines()
    assert first == "4.5000 ± 0.0010"
    found = [line.split()[1] for line in details if line.startswith("  shortfall")]
    assert found == ["0.0031:"] * lines


def test_run_and_show_print_the_stores_shortfall(invoke, client):
    spec = pdifmp.load_spec(sweep(method="ls", s0=[36, 40]))
    rows = [result(Status.DONE, price=4, stderr=0.001, shortfall=size) for size in (0.5, 0)]
    with Writer(Directory("out.zarr"), spec) as writer:
        writer.begin()
        writer.add(np.arange(2), np.array(rows), np.ones(2, int))
        writer.flush()
    Path("spec.json").write_text(spec.to_json())
    shared = ["--no-prefect", "--scheduler", client.scheduler.address]
    for command in (["show", "out.zarr"], ["run", "spec.json", "--store", "out.zarr", *shared]):
        assert invoke(*command)[1].count("(+0.50") == 1
