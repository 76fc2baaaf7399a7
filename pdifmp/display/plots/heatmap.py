"""A variable over two dimensions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pdifmp.analysis.precision import sampled_once
from pdifmp.analysis.selection import coordinate_name, dimension_name, present, select
from pdifmp.display.plots import axes, slices
from pdifmp.display.wording import notation, short_text, symbol
from pdifmp_sweeps.errors import SpecError


def heatmap(
    ds: xr.Dataset, x: str, y: str, variable: str, ax: Axes | None, where: Mapping[str, Any]
) -> Axes:
    x, y = coordinate_name(ds, x), coordinate_name(ds, y)
    slices.require_variable(ds, variable)
    if x == y:
        raise SpecError(f"x and y are both {x}; give two dimensions")
    part = select(ds, where)
    for name in (x, y):
        part = slices.ordered_along(part, name)
        dimension_name(part if name in part.dims else ds, name)
    slices.require_free(part, [x, y])
    part = part.isel(slices.held_positions(part, part[variable].notnull(), [x, y]))
    part = sampled_once(part, [x, y])
    # A row that only other slices have is no part of this one, but a missing run stays a gap.
    if (asked := present(part)).any():
        kept = {x: asked.any(y).values, y: asked.any(x).values}
        part = part.isel({dim: wanted for dim, wanted in kept.items() if dim != "run"})
    values = part[variable].transpose(y, x).values.astype(float)

    ax = axes.tidy(ax)
    ax.grid(False)
    image = ax.imshow(values, origin="lower", aspect="auto", interpolation="nearest")
    label = axes.literal(variable)
    ax.figure.colorbar(image, ax=ax, label=label, format=StrMethodFormatter("{x:z.5g}"))
    for axis, dim in ((ax.xaxis, x), (ax.yaxis, y)):
        ticks = [int(n) for n in MaxNLocator(10, integer=True).tick_values(0, part.sizes[dim] - 1)]
        ticks = sorted({n for n in ticks if 0 <= n < part.sizes[dim]})
        axis.set_ticks(ticks, [axes.literal(short_text(each)) for each in part[dim].values[ticks]])
        axis.set_label_text(symbol(dim))
    if not np.isfinite(values).any():
        axes.remark(ax, f"no cell here has a value of {variable}")
    elif max(values.shape) <= 9:
        spread = np.nanmax(values) - np.nanmin(values)
        write_values(ax, image, values, notation(np.nanmax(abs(values)), spread / 10))
    heading = axes.title(slices.held_text(part, ds), slices.lack_of_error(ds, variable))
    ax.set_title(heading, fontsize="medium")
    return ax


def write_values(ax: Axes, image: AxesImage, values: Any, written: Callable[[float], str]) -> None:
    """On each square of the image, in black or white, whichever shows better."""
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        brightness = np.dot(image.to_rgba(value)[:3], (0.299, 0.587, 0.114))  # ITU-R BT.601
        ink = "white" if brightness < 0.5 else "black"
        ax.text(column, row, written(value), ha="center", va="center", color=ink, size=8)
