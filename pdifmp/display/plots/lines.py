"""A variable, or its difference from a baseline, against one coordinate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import num2date
from matplotlib.ticker import MaxNLocator

from pdifmp.analysis.contracts import days_of
from pdifmp.analysis.differences import compare
from pdifmp.analysis.precision import sampled_once
from pdifmp.analysis.selection import (
    cell_dims,
    coordinate_name,
    dimension_name,
    present,
    select,
    was_asked,
)
from pdifmp.analysis.variables import has_error, note_on_errors, with_errors
from pdifmp.display.plots import axes, slices
from pdifmp.display.wording import notable, symbol, value_text
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.grid import SAMPLING
from pdifmp_sweeps.values import fold, is_sweep
from pdifmp_tasks.parameters import STYLES


def lines(
    ds: xr.Dataset,
    x: str | None,
    hue: str,
    baseline: str | None,
    ax: Axes | None,
    variable: str,
    where: Mapping[str, Any],
) -> Axes:
    slices.require_variable(ds, variable)
    # The baseline must outlast a choice of method. All else is chosen first, which spares memory.
    paired = _paired_dimension(ds, baseline)
    first, last = slices.split_choices(ds, where, [paired] if paired else [])
    part = select(ds, first)
    part, x, along, hue_dim = _arranged(ds, part, select(part, last), x, hue, paired)
    free = [along, *filter(None, [hue_dim])]

    cells = select(part, last)
    slices.require_free(cells, free)
    drawable = cells[variable].notnull()
    if paired:
        reference = select(part, {paired: baseline})
        baseline = value_text(reference[paired].values)
        if paired in cells.dims and (others := cells[paired].values != baseline).any():
            cells = cells.isel({paired: others})
        drawable = cells[variable].notnull() & reference[variable].variable.notnull()
    at = slices.held_positions(cells, drawable, [along], free)
    history = x in ("run", VALUATION_DATE)
    if paired:
        names = cells[paired].isel({paired: at.pop(paired)} if paired in at else {}).values
        part = sampled_once(part.isel(at), free)
        cells = part.sel({paired: names})
        drawn = _less(part, paired, names, str(baseline), variable, history)
    else:
        cells = sampled_once(cells.isel(at), free)
        drawn = with_errors(cells, variable).assign(asked=_asked(cells, history))
        drawn["excess"] = xr.zeros_like(drawn["stderr"])

    ax = axes.tidy(ax)
    quantity = variable if baseline is None else f"{variable} less {baseline}"
    if not drawn["value"].notnull().any():
        axes.remark(ax, f"no cell here has a value of {quantity}")
    _draw(ax, drawn, x, along, hue_dim)
    ax.set_ylabel(axes.literal(quantity) + _bands(drawn) * has_error(ds, variable))
    caveat = slices.lack_of_error(ds, variable)
    if paired and not caveat and note_on_errors(cells, variable):
        caveat = "the errors are taken as independent, so may be too wide"
    heading = axes.title(slices.held_text(cells, ds), caveat)
    ax.set_title(heading, fontsize="medium")
    return ax


def _paired_dimension(ds: xr.Dataset, baseline: str | None) -> str | None:
    if baseline is None:
        return None
    if is_sweep(baseline):
        raise SpecError("baseline: give one method, or one exercise style")
    return dimension_name(ds, "exercise" if fold(str(baseline)) in STYLES else "method")


def _arranged(
    ds: xr.Dataset,
    part: xr.Dataset,
    chosen: xr.Dataset,
    x: str | None,
    hue: str,
    paired: str | None,
) -> tuple[xr.Dataset, str, str, str | None]:
    """The `part` in order, the coordinate on the x axis, its dimension, and that of the colours."""
    left = cell_dims(chosen)
    hue_dim: str | None = coordinate_name(ds, hue)
    if hue == "method" and hue not in left:
        hue_dim = paired if paired in left else None
    if not x:
        others = [dim for dim in left if dim != hue_dim]
        others.sort(key=lambda dim: (dim == paired, dim in SAMPLING))
        x = others[0] if others else hue_dim or "method"
    x = coordinate_name(ds, x)
    for name in filter(None, (x, hue_dim)):
        part = slices.ordered_along(part, name) if name in part.coords else part
    if hue_dim and hue_dim not in part.dims:
        dimension_name(ds, hue_dim)  # refuses one that never was a dimension
    source = part if x in part.coords and part[x].ndim == 1 else ds
    along = dimension_name(source, str(source[x].dims[0]) if source[x].ndim == 1 else x)
    return part, x, along, None if hue_dim == along else hue_dim


def _asked(ds: xr.Dataset, history: bool) -> xr.DataArray:
    """The cells that belong to a curve. A day that a history lacks is a gap in it, so it does."""
    return was_asked(ds) if history else present(ds)


def _less(
    ds: xr.Dataset, paired: str, names: Any, baseline: str, variable: str, history: bool
) -> xr.Dataset:
    """Each of the `names`, which are methods or styles, less the baseline."""
    # Where paths are plotted, `compare` must not pick the best, so it sees one count at a time.
    by_paths = "paths" in ds.dims
    parts = [ds.isel(paths=n) for n in range(ds.sizes["paths"])] if by_paths else [ds]

    def gap(name: str) -> xr.Dataset:
        found = [compare(part, name, baseline, variable).reset_coords(drop=True) for part in parts]
        both = _asked(ds.sel({paired: [name, baseline]}), history).all(paired)
        return (xr.concat(found, "paths") if by_paths else found[0]).assign(asked=both.variable)

    gaps = xr.concat(map(gap, names), paired) if names.ndim else gap(names.item())
    return gaps.rename(difference="value").assign_coords(ds.sel({paired: names})["price"].coords)


def _draw(ax: Axes, drawn: xr.Dataset, x: str, along: str, hue: str | None) -> None:
    history = x in ("run", VALUATION_DATE)
    if history and (days := days_of(drawn)) is not None:
        x, drawn = VALUATION_DATE, drawn.assign_coords({VALUATION_DATE: ("run", days)})
        drawn = drawn.sortby(x)
    at = drawn[x].values
    # Seeds are names: their order and their distances mean nothing.
    numeric = at.dtype.kind in "fiM" and x != "seed"
    if not numeric:
        at = np.array([axes.literal(value_text(value)) for value in at], object)
        # They are to keep their order, whichever of them the first series lacks.
        ax.xaxis.update_units(at)  # type: ignore[no-untyped-call]
    joined = history or (numeric and along == x != "sample")

    series = [drawn.isel({hue: n}) for n in range(drawn.sizes[hue])] if hue else [drawn]
    values = drawn[hue or "method"].values.ravel()[: len(series)]
    styles, handles = axes.series_styles(hue or "method", values), []
    for one, (colour, label) in zip(series, styles, strict=True):
        asked = one["asked"].values
        handle = _draw_series(ax, at[asked], one.isel({along: asked}), joined, colour, label)
        handles += [handle] * bool(asked.any())

    ax.set_xlabel(axes.literal(symbol(x)))
    if history:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))  # no tick between two days
        if numeric:
            ax.xaxis.set_major_formatter(lambda day, _: f"{num2date(day):%Y-%m-%d}")  # type: ignore[no-untyped-call]
        ax.tick_params("x", labelrotation=30)
    elif not numeric:
        if sum(map(len, at)) > 50:
            ax.tick_params("x", labelrotation=90)
    elif axes.is_geometric(used := at[drawn["asked"].any(hue or ()).values]):
        axes.logarithmic_x(ax, used)
    if hue and handles:
        named = [handles[n] for n in axes.spread_evenly(len(handles), axes.MOST_NAMED)]
        some = f" ({len(named)} of {len(handles)})" * (len(named) < len(handles))
        axes.legend_beside(ax, named, title=None if hue == "method" else symbol(hue) + some)


def _draw_series(ax: Axes, at: Any, one: xr.Dataset, joined: bool, colour: Any, label: str) -> Any:
    value, band = one["value"].values.astype(float), 2 * one["stderr"].values
    below, above = band + one["excess"].values, band + one["shortfall"].values
    has_band = np.isfinite(band)
    if not joined:
        bars = (below, above) if has_band.any() else None
        return ax.errorbar(at, value, bars, fmt="o", ms=4, color=colour, label=label)
    line = axes.curve(ax, at, value, color=colour, label=label)
    ax.fill_between(at, value - below, value + above, color=colour, alpha=0.25, lw=0)
    if (lone := axes.alone(value) & has_band).any():  # its band has no width
        ax.vlines(at[lone], (value - below)[lone], (value + above)[lone], color=colour, lw=1)
    return line


def _bands(drawn: xr.Dataset) -> str:
    widened = any(notable(drawn[side], drawn["stderr"]).any() for side in ("shortfall", "excess"))
    return ", ± 2 standard errors" + "\nand the exercise rules' shortfall" * widened
