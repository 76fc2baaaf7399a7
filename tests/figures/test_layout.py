"""Scales, legends, gaps and order, measured on the figures themselves."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.legend import Legend

import pdifmp
from pdifmp.paper import figures, hindsight
from pdifmp_storage.attributes.asked import UNASKED


def along(values, **others):
    """A made-up sweep over `eta`, and any other dimensions."""
    coords = {"eta": np.array(values, float), **others}
    shape = [len(each) for each in coords.values()]
    prices = xr.DataArray(np.arange(np.prod(shape), dtype=float).reshape(shape), coords)
    message = xr.full_like(prices, "", object)
    ds = xr.Dataset({"price": prices, "stderr": 0 * prices + 0.1, "message": message})
    return ds if "method" in others else ds.assign_coords({"method": "ls"})


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([1, 2, 5, 10], "log"),
        ([2, 5, 10], "log"),
        ([1, 2, 4], "log"),
        ([10, 25, 50, 100, 250, 1000], "log"),
        (np.geomspace(1e-6, 1, 40), "log"),
        (np.geomspace(30, 50, 5), "log"),
        ([0, 0.01, 0.1, 1], "symlog"),
        ([-1, -0.1, -0.01, 0, 0.01, 0.1, 1], "symlog"),
        ([1, 2, 3], "linear"),
        ([0, 1, 2], "linear"),
        ([-1, 2, 5, 8], "linear"),
        ([0.01, 100], "linear"),
        ([36, 38, 40, 44], "linear"),
        ([30, 40, 60], "linear"),
        (np.linspace(0.001, 10, 50), "linear"),
        (np.linspace(100, 101, 7).round(2), "linear"),
    ],
)
def test_only_geometric_axes_are_logarithmic(values, scale):
    ax = along(values).pdifmp.plot_lines()
    assert ax.get_xscale() == scale
    places = ax.transLimits.transform(ax.transScale.transform(ax.lines[0].get_xydata()))[:, 0]
    assert 0 < places[0] < 0.1 and 0.9 < places[-1] < 1
    if scale != "linear":
        assert np.diff(places).max() < 2.1 * np.diff(places).min()


@pytest.mark.parametrize("values", [[4000, 5000, 16e3, 64e3, 256e3], np.geomspace(1e-6, 1, 40)])
def test_the_labels_of_a_logarithmic_axis_stay_apart(values):
    ax = along(values).pdifmp.plot_lines()
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 4
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def assert_legends_are_clear(figure):
    """Lines are clipped to their axes, so a legend that touches no axes covers none."""
    figure.draw_without_rendering()
    boxes = [legend.get_window_extent() for legend in figure.findobj(Legend)]
    assert boxes
    for box in boxes:
        assert not any(box.overlaps(ax.bbox) for ax in figure.axes)
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("layout", ["new", None, "tight afterwards"])
def test_a_legend_covers_no_line(study, layout):
    edge = pdifmp.boundary(n_exercise=4)
    plots = [
        lambda ax: study.pdifmp.plot_lines("s0", ax=ax),
        lambda ax: along([1, 2, 3], s0=np.arange(30.0, 71)).pdifmp.plot_lines(hue="s0", ax=ax),
        study.pdifmp.plot_cost,
        lambda ax: study.pdifmp.plot_convergence(ax=ax),
        edge.pdifmp.plot_boundary,
    ]
    if layout == "new":
        for plot in plots:
            assert_legends_are_clear(plot(None).figure)
        return
    figure, grid = plt.subplots(3, 2, figsize=(12, 12))
    for plot, ax in zip(plots, grid.flat, strict=False):
        plot(ax)
    if layout == "tight afterwards":
        figure.tight_layout()
    assert_legends_are_clear(figure)


def test_axes_give_way_only_while_they_have_our_legend():
    ds, (figure, ax) = along([1, 2, 3], s0=[36, 40]), plt.subplots()
    whole, widths = ax.bbox.width, []
    for change in (*[lambda: ds.pdifmp.plot_lines(hue="s0", ax=ax)] * 2, ax.legend):
        change()
        figure.draw_without_rendering()
        widths.append(ax.bbox.width)
    assert widths[0] == widths[1] < widths[2] == whole


def test_the_legends_of_paths_and_of_the_papers_figures_cover_no_line():
    assert_legends_are_clear(pdifmp.simulate(lambda0=5, paths=3).pdifmp.plot_paths())
    assert_legends_are_clear(figures._figure(figures.SCENARIOS["low_rate"]))
    names = "lambda0", "direct", "american", "jumps", "hindsight", "net", "few_dates"
    assert_legends_are_clear(hindsight.figure(dict.fromkeys(names, (0.1, 1, 10))))


@pytest.mark.parametrize("baseline", [None, "ls"])
def test_a_curve_passes_over_a_cell_that_nobody_asked_for(study, baseline):
    ax = study.pdifmp.plot_lines("s0", baseline=baseline, lambda0=0.6)
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert all(np.isfinite(points).all() for points in drawn.values())
    assert drawn["ls_pdifmp"][:, 0].tolist() == [36, 40, 44]
    assert (38 in drawn["pde"][:, 0]) == (baseline is None)


def test_a_missing_cell_is_a_gap_and_a_lone_point_is_marked():
    ds = along(range(40))
    ds.price[[4, 6, 20]], ds.message[20] = np.nan, UNASKED
    ax = ds.pdifmp.plot_lines()
    x, y = ax.lines[0].get_xydata().T
    assert x[np.isnan(y)].tolist() == [4, 6]
    assert x[ax.lines[0].get_markevery()].tolist() == [5]
    np.testing.assert_allclose(ax.collections[1].get_segments(), [[(5, 4.8), (5, 5.2)]])


def test_a_held_slice_has_something_to_draw(study):
    assert "method=pde" in study.pdifmp.plot_heatmap("s0", "lambda0", "hedge_ratio").get_title()
    assert "S0=36" in study.pdifmp.plot_lines("lambda0", s0=[36, 38]).get_title()
    assert "S0=40" in study.pdifmp.plot_lines("lambda0", s0=[38, 40]).get_title()
    ds = along([1, 2, 3], s0=[36, 40], method=["ls", "pde"])
    ds.price.loc[{"method": "ls", "s0": 36}] = np.nan
    assert ds.pdifmp.plot_lines("eta").get_title() == "S0=36"
    assert ds.pdifmp.plot_lines("eta", baseline="ls").get_title().startswith("S0=40")


def test_joined_runs_are_in_the_order_of_their_numbers(run):
    prices = {}
    for name, strike, spots in (("a", 100, [36, 40]), ("b", 9, [36, 38, 40]), ("c", 40, [36, 40])):
        parameters = {"method": "european", "lambda0": 0, "strike": strike, "s0": spots}
        ds = run({"parameters": parameters, "simulation": {"paths": 64}}, f"{name}.zarr")
        prices[strike] = ds.price.sel(s0=36).item()
    ds = pdifmp.open("*.zarr")
    (line,) = ds.pdifmp.plot_lines("strike", s0=36).lines
    np.testing.assert_array_equal(line.get_xydata(), sorted(prices.items()))
    assert line.get_linestyle() == "-"

    ax = ds.pdifmp.plot_lines("s0", hue="strike")
    assert [text.get_text() for text in ax.get_legend().texts] == ["9", "40", "100"]
    assert [len(line.get_xdata()) for line in ax.lines] == [3, 2, 2]
    ax = ds.pdifmp.plot_heatmap("strike", "s0")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["9", "40", "100"]
    (line,) = ds.pdifmp.plot_lines("run", s0=38).lines
    assert np.isnan(line.get_ydata()).tolist() == [True, False, True]
    assert ds.pdifmp.plot_heatmap("run", "s0", s0=[38]).images[0].get_array().shape == (1, 3)
