"""Figures of a sweep."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.dates import num2date
from matplotlib.figure import Figure
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
    StrMethodFormatter,
)

from pdifmp.analysis.contracts import days_of
from pdifmp.analysis.differences import compare
from pdifmp.analysis.selection import (
    cell_dims,
    coordinate_name,
    dimension_name,
    methods_of,
    numeric_variables,
    select,
    typical,
)
from pdifmp.analysis.sensitivity import sensitivity
from pdifmp.analysis.shortfall import precision_of, shortfall_of
from pdifmp.display.wording import (
    COLOURS,
    ROUNDING_ERROR,
    assignments,
    legend_label,
    notable,
    notation,
    short_text,
    symbol,
    value_text,
)
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_sweeps.errors import SpecError, shown, suggestion

_MOST_POINTS = 5000


def tidy(ax: Axes | None = None) -> Axes:
    """`ax`, or new axes, in the common style."""
    if ax is None:
        ax = plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def _literal(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _title(ds: xr.Dataset, whole: xr.Dataset) -> str:
    dropped = [dim for dim in cell_dims(whole) if dim not in ds.dims]
    held = {symbol(dim): short_text(ds[dim].item()) for dim in dropped}
    return _literal(textwrap.fill(assignments(held), 70))


def _slice(ds: xr.Dataset, where: Mapping[str, Any], free: list[str]) -> xr.Dataset:
    ds = select(ds, where)
    if missing := [dim for dim in free if dim not in ds.dims]:
        raise SpecError(f"{missing[0]} is plotted, so it cannot be held at one value too")
    return ds.isel(typical(ds, [dim for dim in cell_dims(ds) if dim not in free]))


def _less(ds: xr.Dataset, baseline: str) -> xr.Dataset:
    others = [
        name for name in methods_of(ds) if name not in methods_of(select(ds, {"method": baseline}))
    ]
    gaps = [compare(ds, name, baseline).expand_dims(method=[name]) for name in others or [baseline]]
    return xr.concat(gaps, "method").rename(difference="price")


def lines(
    ds: xr.Dataset,
    x: str | None,
    hue: str,
    baseline: str | None,
    ax: Axes | None,
    where: Mapping[str, Any],
) -> Axes:
    # The baseline must outlast a choice of method. All else is chosen first, which spares memory.
    last = {n: v for n, v in where.items() if coordinate_name(ds, n) == "method"}
    part, quantity = select(ds, {n: v for n, v in where.items() if n not in last}), "price"
    if baseline is not None:
        part, quantity = _less(part, baseline), f"price less {baseline}"
    left = cell_dims(select(part, last))
    hue_dim = dimension_name(ds, hue) if hue != "method" or hue in left else None
    x = coordinate_name(ds, x or next((dim for dim in left if dim != hue_dim), "method"))
    source = part if x in part.coords and part[x].ndim == 1 else ds
    along = dimension_name(ds, str(source[x].dims[0]) if source[x].ndim == 1 else x)
    hue_dim = None if hue_dim == along else hue_dim
    part = _slice(part, last, [along, *filter(None, [hue_dim])])
    part = part.assign(shortfall=shortfall_of(part))
    if baseline is None:
        part = part.assign(excess=xr.zeros_like(part["price"]))
    if x in ("run", VALUATION_DATE) and (days := days_of(part)) is not None:
        x, part = VALUATION_DATE, part.assign_coords({VALUATION_DATE: ("run", days)})
        part = part.sortby(x)
    numeric, history = part[x].dtype.kind in "fiM", x in ("run", VALUATION_DATE)
    at = part[x].values if numeric else [_literal(value_text(value)) for value in part[x].values]

    ax = tidy(ax)
    series = [part.isel({hue_dim: n}) for n in range(part.sizes[hue_dim])] if hue_dim else [part]
    for n, one in enumerate(series):
        name = value_text(one[hue_dim or "method"].values.ravel()[0])
        by_method = hue_dim in ("method", None)
        colour = (
            COLOURS[name] if by_method else colormaps["viridis"](0.9 * n / max(len(series) - 1, 1))
        )
        label = legend_label(name) if by_method else _literal(name)
        price, band = one["price"].values, 2 * one["stderr"].values
        below, above = band + one["excess"].values, band + one["shortfall"].values
        if history or (numeric and along == x != "sample"):
            # A day between two gaps would not show without a marker.
            marker = "o" if len(at) <= 30 else "." if history else None
            ax.plot(at, price, marker=marker, ms=4, color=colour, label=label)
            ax.fill_between(at, price - below, price + above, color=colour, alpha=0.25, lw=0)
        else:
            ax.errorbar(at, price, (below, above), fmt="o", ms=4, color=colour, label=label)
    if history:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))  # no tick between two days
        if numeric:
            ax.xaxis.set_major_formatter(lambda day, _: f"{num2date(day):%Y-%m-%d}")  # type: ignore[no-untyped-call]
        ax.tick_params("x", labelrotation=30)
    elif not numeric and sum(map(len, at)) > 50:
        ax.tick_params("x", labelrotation=90)
    if hue_dim:
        ax.legend(
            title=None if hue_dim == "method" else symbol(hue_dim),
            frameon=False,
            ncols=1 + len(series) // 10,
        )
    widened = any(notable(part[side], part["stderr"]).any() for side in ("shortfall", "excess"))
    bands = (
        "± 2 standard errors\nand the exercise rules' shortfall"
        if widened
        else "± 2 standard errors"
    )
    ax.set(xlabel=symbol(x), ylabel=f"{quantity}, {bands}")
    ax.set_title(_title(part, ds), fontsize="medium")
    return ax


def heatmap(
    ds: xr.Dataset, x: str, y: str, variable: str, ax: Axes | None, where: Mapping[str, Any]
) -> Axes:
    x, y = dimension_name(ds, x), dimension_name(ds, y)
    numeric = numeric_variables(ds)
    if variable not in numeric:
        raise SpecError(f"variable: {shown(variable)} is unknown; {suggestion(variable, numeric)}")
    if x == y:
        raise SpecError(f"x and y are both {x}; give two dimensions")
    part = _slice(ds, where, [x, y])
    values = part[variable].transpose(y, x).values.astype(float)

    ax = tidy(ax)
    ax.grid(False)
    image = ax.imshow(values, origin="lower", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=variable, format=StrMethodFormatter("{x:z.5g}"))
    for axis, dim in ((ax.xaxis, x), (ax.yaxis, y)):
        ticks = [int(n) for n in MaxNLocator(10, integer=True).tick_values(0, part.sizes[dim] - 1)]
        ticks = sorted({n for n in ticks if 0 <= n < part.sizes[dim]})
        axis.set_ticks(ticks, [_literal(value_text(value)) for value in part[dim].values[ticks]])
        axis.set_label_text(symbol(dim))
    if max(values.shape) <= 9 and np.isfinite(values).any():
        written = notation(np.nanmax(abs(values)), (np.nanmax(values) - np.nanmin(values)) / 10)
        for row, column in np.argwhere(np.isfinite(values)):
            ink = "white" if values[row, column] < np.dot((0.4, 0.6), image.get_clim()) else "black"
            ax.text(
                column,
                row,
                written(values[row, column]),
                ha="center",
                va="center",
                color=ink,
                size=8,
            )
    ax.set_title(_title(part, ds), fontsize="medium")
    return ax


def sensitivity_bars(ds: xr.Dataset, where: Mapping[str, Any]) -> Figure:
    part = select(ds, where)
    beside = [dim for dim in cell_dims(part) if dim not in ("method", "sample")]
    part = part.isel(
        typical(part, [dim for dim in beside if dim == "run" or "sample" in part.dims])
    )
    shares = sensitivity(part, (), "price")
    shares = shares if "method" in shares.dims else shares.expand_dims(panel=1)
    panels = [shares.isel({shares["total"].dims[0]: n}) for n in range(len(shares["total"]))]
    rows = np.arange(shares.sizes["parameter"])

    size = (1 + 3 * len(panels), 1.6 + 0.42 * len(rows))
    figure, axes = plt.subplots(
        1, len(panels), figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    for ax, panel in zip(axes[0], panels, strict=True):
        name = (
            str(panel["method"].item())
            if "method" in panel.coords and not panel["method"].dims
            else ""
        )
        colour, total = COLOURS.get(name, "grey"), panel["total"].values
        tidy(ax).barh(rows, total, color=colour, alpha=0.35)
        ax.barh(rows, panel["first_order"], height=0.5, color=colour)
        ends = total
        if "total_low" in panel:
            ax.hlines(
                rows, panel["total_low"], ends := panel["total_high"].values, color="black", lw=1
            )
        for row in rows[np.isfinite(total)]:
            ax.annotate(
                f"{total[row]:z.1%}",
                (ends[row], row),
                (3, 0),
                textcoords="offset points",
                va="center",
                size=8,
            )
        if not np.isfinite(total).any():
            remark = "the price does not vary" if panel["variance"] == 0 else "too few prices yet"
            ax.text(0.5, 0.5, remark, transform=ax.transAxes, ha="center", color="grey")
        used, cells = int(panel["cells_used"]), int(panel["cells"])
        partly = f"\nfrom only {used:,} of {cells:,} cells" * (used < cells)
        ax.set_title(legend_label(name) + partly, fontsize="medium")
        ax.grid(False, axis="y")
    axes[0, 0].set_yticks(rows, [symbol(name) for name in shares["parameter"].values])
    axes[0, 0].set(xlim=(0, 1.2), ylim=(len(rows) - 0.5, -0.5), xticks=[0, 0.5, 1])
    axes[0, 0].xaxis.set_major_formatter(PercentFormatter(1))
    figure.supxlabel("share of the price's variance: alone (dark), in total (light)", size="medium")
    figure.suptitle(_title(part, ds), size="medium")
    return figure


def cost(ds: xr.Dataset, ax: Axes | None, where: Mapping[str, Any]) -> Axes:
    part, ax = select(ds, where), tidy(ax)
    grids = xr.broadcast(part["runtime_s"] * part["shared_by"], precision_of(part), part["method"])
    seconds, errors, methods = (grid.values.ravel() for grid in grids)
    for name in dict.fromkeys(methods):
        cells = np.flatnonzero((methods == name) & (errors > ROUNDING_ERROR) & (seconds > 0))
        cells = cells[:: len(cells) // _MOST_POINTS + 1]
        ax.scatter(
            seconds[cells], errors[cells], s=12, alpha=0.6, lw=0, color=COLOURS[name], label=name
        )
    if any(len(points.get_offsets()) for points in ax.collections):  # type: ignore[arg-type]
        ax.set(xscale="log", yscale="log")
        for axis, limits in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
            axis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if limits[1] < 1000 * limits[0] else (1,))
            )
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    raised = (shortfall_of(part) > part["stderr"]).any()
    ax.set_xlabel("CPU time of one cell (s)")
    ax.set_ylabel("standard error, or shortfall if larger" if raised else "standard error")
    ax.legend(frameon=False, markerscale=2)
    ax.set_title(_title(part, ds), fontsize="medium")
    return ax
