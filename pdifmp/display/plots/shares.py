"""The shares of the variance that parameters cause, alone and in pairs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pdifmp.analysis.precision import sampled_once
from pdifmp.analysis.selection import cell_dims, dimension_names, select
from pdifmp.analysis.sensitivity import sensitivity
from pdifmp.display.plots import axes, slices
from pdifmp.display.plots.heatmap import write_values
from pdifmp.display.wording import COLOURS, assignments, legend_label, percent, short_text, symbol
from pdifmp_sweeps.errors import SpecError

_MOST_PANELS = 60
_MOST_ACROSS = 5
_LEAST_SCALE = 0.01  # of the variance; weaker interactions than this all stay pale


def sensitivity_bars(
    ds: xr.Dataset, per: str | Sequence[str], variable: str, where: Mapping[str, Any]
) -> Figure:
    panels, across, heading = _panels(ds, per, variable, where)
    names = [symbol(name) for name in panels[0][1]["parameter"].values]
    rows = np.arange(len(names))
    figure, grid = _grid(len(panels), across, 0.7 + 0.38 * len(rows))
    for ax, (label, panel) in zip(grid, panels, strict=True):
        colour, total = COLOURS.get(_method(panel), "grey"), panel["total"].values
        axes.tidy(ax).barh(rows, total, color=colour, alpha=0.35)
        ax.barh(rows, panel["first_order"], height=0.5, color=colour)
        ends = total
        if "total_low" in panel:
            ends = panel["total_high"].values
            ax.hlines(rows, panel["total_low"], ends, color="black", lw=1)
        for row in rows[np.isfinite(total)]:
            text, place = f"{total[row]:z.1%}", (ends[row], row)
            ax.annotate(text, place, (3, 0), textcoords="offset points", va="center", size=8)
        _describe(ax, label, panel, variable)
        ax.grid(False, axis="y")
    grid[0].set_yticks(rows, names)
    grid[0].set(xlim=(0, 1.2), ylim=(len(rows) - 0.5, -0.5), xticks=[0, 0.5, 1])
    grid[0].xaxis.set_major_formatter(PercentFormatter(1))
    legend = f"share of the variance of {variable}: alone (dark), in total (light)"
    return _captioned(figure, heading, legend)


def interactions(
    ds: xr.Dataset, per: str | Sequence[str], variable: str, where: Mapping[str, Any]
) -> Figure:
    panels, across, heading = _panels(ds, per, variable, where)
    if "pair" not in panels[0][1]:
        raise SpecError(
            "a sample has no shares for pairs of parameters; sweep a grid, or see "
            "plot_sensitivity, where the light part of a bar is all that parameter's interactions"
        )
    names = [symbol(name) for name in panels[0][1]["parameter"].values]
    if len(names) < 2:
        raise SpecError(f"only {names[0]} is left to vary, and a pair needs two; keep another")
    # Each pair is drawn once, below the diagonal, which leaves the first row and last column empty.
    below = np.tri(len(names), k=-1, dtype=bool)
    pairs = [np.where(below, panel["pair"].values, np.nan)[1:, :-1] for _, panel in panels]
    most = max(np.nan_to_num(pairs).max(), _LEAST_SCALE)
    figure, grid = _grid(len(panels), across, 1.3 + 0.4 * len(names))
    for ax, (label, panel), values in zip(grid, panels, pairs, strict=True):
        image = ax.imshow(values, cmap="Blues", vmin=0, vmax=most, aspect="auto")
        write_values(ax, image, values, percent)
        ax.spines[:].set_visible(False)
        noise = float(panel["noise"])
        label += f"\nnoise: {percent(noise)} of the variance" if noise >= 0.0005 else ""
        _describe(ax, label, panel, variable)
    grid[0].set_xticks(range(len(names) - 1), names[:-1])
    grid[0].set_yticks(range(len(names) - 1), names[1:])
    if sum(map(len, names[:-1])) > 20:
        for ax in grid:
            ax.tick_params("x", labelrotation=45)
    legend = f"share of the variance of {variable} due to each pair's interaction alone"
    return _captioned(figure, heading, legend)


def _panels(
    ds: xr.Dataset, per: str | Sequence[str], variable: str, where: Mapping[str, Any]
) -> tuple[list[tuple[str, xr.Dataset]], int, str]:
    """The label and the shares of each panel, how many stand in a row, and the figure's title."""
    slices.require_variable(ds, variable)
    part = select(ds, where)
    apart = [dim for dim in dict.fromkeys(dimension_names(ds, per)) if dim != "method"]
    slices.require_free(part, apart)
    varying = [dim for dim in cell_dims(part) if dim != "run"]
    varying = ["sample"] if "sample" in varying else varying
    free = [*apart, "method", *varying]
    part = part.isel(slices.held_positions(part, part[variable].notnull(), [], free))
    for dim in apart:
        part = slices.ordered_along(part, dim)
    part = sampled_once(part, apart)

    methods = part.sizes.get("method", 1)
    count = methods * int(np.prod([part.sizes[dim] for dim in apart]))
    if count > _MOST_PANELS:
        raise SpecError(
            f"per: it makes {count:,} panels, and a figure holds {_MOST_PANELS}; "
            f"choose some values, as in {apart[0]}=[...]"
        )
    shares = sensitivity(part, apart, variable)
    dims, panels = [*apart, *["method"] * ("method" in shares.dims)], []
    for at in np.ndindex(*(shares.sizes[dim] for dim in dims)):
        panel = shares.isel(dict(zip(dims, at, strict=True)))
        held = assignments({symbol(dim): short_text(panel[dim].item()) for dim in apart})
        panels.append((", ".join(filter(None, (legend_label(_method(panel)), held))), panel))
    across = methods if methods > 1 else min(count, _MOST_ACROSS)
    return (
        panels,
        across,
        axes.title(slices.held_text(part, ds), slices.lack_of_error(ds, variable)),
    )


def _method(panel: xr.Dataset) -> str:
    return "" if "method" not in panel.coords or panel["method"].dims else panel["method"].item()


def _grid(count: int, across: int, height: float) -> tuple[Figure, list[Axes]]:
    down = -(-count // across)
    size = (max(1 + 2.8 * across, 5.5), 0.9 + height * down)
    figure, grid = plt.subplots(
        down, across, figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    for spare in range(count, grid.size):
        grid.flat[spare].remove()
        grid.flat[spare - across].tick_params(labelbottom=True)
    return figure, list(grid.flat[:count])


def _captioned(figure: Figure, heading: str, legend: str) -> Figure:
    figure.supxlabel(axes.literal(legend), size="medium", wrap=True)
    figure.suptitle(heading, size="medium")
    return figure


def _describe(ax: Axes, label: str, panel: xr.Dataset, variable: str) -> None:
    if not np.isfinite(panel["total"]).any():
        constant = panel["variance"] == 0 and panel["cells_used"] > 1
        axes.remark(
            ax, f"{variable} does not vary" if constant else f"too few values of {variable}"
        )
    used, cells = int(panel["cells_used"]), int(panel["cells"])
    partly = f"\nfrom only {used:,} of {cells:,} cells" * (used < cells)
    ax.set_title(axes.literal(label) + partly, fontsize="medium")
