"""Each cell's compute time against its error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pdifmp.analysis.precision import one_seed
from pdifmp.analysis.runtime import seconds_alone
from pdifmp.analysis.selection import select
from pdifmp.analysis.variables import with_errors
from pdifmp.display.plots import axes, slices
from pdifmp.display.wording import COLOURS, ROUNDING_ERROR

_MOST_POINTS = 5000  # of one method


def cost(ds: xr.Dataset, ax: Axes | None, variable: str, where: Mapping[str, Any]) -> Axes:
    part = one_seed(select(ds, where))
    found = with_errors(part, variable)
    precision = found["stderr"].clip(min=found["shortfall"])
    grids = xr.broadcast(seconds_alone(part), precision, part["method"])
    seconds, errors, methods = (grid.values.ravel() for grid in grids)
    known = (errors > ROUNDING_ERROR) & (seconds > 0)

    ax = axes.tidy(ax)
    for name in dict.fromkeys(methods):
        cells = np.flatnonzero(known & (methods == name))
        if len(cells) > _MOST_POINTS:  # every nth cell could miss whole values of a dimension
            cells = np.random.default_rng(0).choice(cells, _MOST_POINTS, replace=False)
        ax.scatter(
            seconds[cells], errors[cells], s=12, alpha=0.6, lw=0, color=COLOURS[name], label=name
        )
    if known.any():
        for name in "xy":
            axes.logarithmic_measurements(ax, name)
    else:
        axes.remark(ax, slices.lack_of_error(ds, variable) or "no cell here has an error to draw")
    error = "standard error" + ("" if variable == "price" else f" of {axes.literal(variable)}")
    raised = bool((found["shortfall"] > found["stderr"]).any())
    ax.set(
        xlabel="CPU time of one cell alone (s)", ylabel=error + ", or shortfall if larger" * raised
    )
    axes.legend_beside(ax, markerscale=2)
    older = "alone_s" in part and (part["alone_s"].isnull() & (part["runtime_s"] > 0)).any()
    caveat = "an earlier release timed some cells; pde may take longer" if older else ""
    ax.set_title(axes.title(slices.held_text(part, ds), caveat), fontsize="medium")
    return ax
