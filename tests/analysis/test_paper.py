import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp.paper import comparison, figures, hindsight
from tests.helpers.support import cli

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


@pytest.mark.slow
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


def test_hindsight_and_few_dates_nearly_cancel_at_the_papers_rate(run):
    rows = hindsight.split(run(pdifmp.load_spec("paper-styles", {"lambda0": [0.1, 0.6, 5]})))
    assert rows.hindsight[1] == pytest.approx(0.48, abs=0.01)
    assert rows.few_dates[1] == pytest.approx(-0.51, abs=0.01)
    assert rows.net[0] < -0.3 < 1.5 < rows.net[2]
    assert "+0.48 and -0.51" in hindsight.describe(rows)
    drawn = {line.get_label(): line.get_ydata() for line in hindsight.figure(rows).axes[1].lines}
    assert np.allclose(drawn["their sum"], rows.hindsight + rows.few_dates)


@pytest.mark.slow
@pytest.mark.timeout(1800)  # It needs several minutes of CPU, and may share the cores.
def test_the_whole_command():
    done = cli("paper", timeout=None)
    assert done.returncode == 0, done.stderr
    check(pd.read_csv("paper-results/prices.csv"), 250)
