import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp.paper import comparison, figures
from tests.support import cli

# The prices that an independent implementation of the model could not reproduce either.
KNOWN_MISSES = {
    (4, 36, 5.45),
    (4, 38, 4.091),
    (4, 44, 0.933),
    (5, 42, 1.552),
    (8, 44, 1.246),
    (12, 36, 4.42),
    (12, 36, 4.334),
}


def check(rows, fewest):
    distinct = rows[rows.distinct]
    assert (len(rows), len(distinct)) == (391, 260)
    assert rows[["ours", "exact"]].notna().all(axis=None)
    assert (distinct.z.abs() <= 3).sum() >= fewest
    far = distinct[distinct.z.abs() > 4.5]
    assert {(4, 36, 5.45)} <= set(zip(far.table, far.s0, far.printed, strict=True)) <= KNOWN_MISSES


def test_the_printed_prices_with_fewer_paths(run):
    """Our own noise, a third of the paper's and common to all cells, costs a few more misses."""
    paper = run(pdifmp.load_spec("paper", {"paths": 100_000}), "paper.zarr")
    rows = comparison.compare_prices(
        paper, run(pdifmp.load_spec("paper-exact", {"paths": 100}), "exact.zarr")
    )
    check(rows, 245)
    assert "5.450" in comparison.verdict(rows)
    assert comparison.price_tables(rows).count("Table") == 10


def test_the_printed_times_all_have_a_measurement(run):
    times = comparison.compare_times(run(pdifmp.load_spec("paper-times", {"paths": 1000})))
    assert set(times.table) == {13, 15, 16}
    assert (times.ours_s > 0).all()
    assert (times.ours_over_ls[times.method == "ls"] == 1).all()


def test_the_panels_of_a_scenario_share_one_brownian_path(tmp_path):
    panels = figures.simulate_panels(figures.SCENARIOS["scenario_a"])
    steps = np.diff(np.log([panel.price[0] for panel in panels]))
    assert np.corrcoef(steps).min() > 0.9999
    assert len({int(panel.n_jumps[0]) for panel in panels}) > 1
    figures.write_figures(tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 7


@pytest.mark.slow
def test_the_whole_command():
    done = cli("paper")
    assert done.returncode == 0, done.stderr
    check(pd.read_csv("paper-results/prices.csv"), 250)
