"""The error of one cell against its paths, its dates or another dimension."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdifmp.analysis.precision import sampled_once
from pdifmp.analysis.selection import (
    cell_dims,
    coordinate_name,
    dimension_name,
    methods_of,
    present,
    select,
)
from pdifmp.analysis.stacking import ABSENT
from pdifmp.analysis.variables import with_errors
from pdifmp.display.plots import axes, slices
from pdifmp.display.plots.references import DATES, SOLVER, Reference, is_solved_for, reference_for
from pdifmp.display.wording import COLOURS, ROUNDING_ERROR, counted, notable, symbol
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.grid import SAMPLING
from pdifmp_tasks.methods import SIMULATED
from pdifmp_tasks.results import Status

_STATED: dict[str, Any] = {"ls": "-", "marker": "o"}
_MEASURED: dict[str, Any] = {"ls": "--", "marker": "s", "mfc": "white"}
_SPREAD: dict[str, Any] = {"ls": "--", "marker": "x"}
_SHORTFALL: dict[str, Any] = {"ls": ":", "marker": "^"}
_OF_SOLVER: dict[str, Any] = {"ls": "-.", "marker": "_", "color": COLOURS[SOLVER], "lw": 1}

# Plain Monte Carlo's error falls as one over the root of the paths, and a Bermudan value nears the
# American one as one over its dates, which is what Richardson extrapolation relies on.
_GUIDES = {"paths": (-0.5, "slope −1/2", _STATED), DATES: (-1.0, "slope −1", _MEASURED)}


class Curve(NamedTuple):
    series: str
    kind: str
    colour: Any
    style: dict[str, Any]
    at: Any
    errors: Any


def convergence(
    ds: xr.Dataset, x: str, hue: str, ax: Axes | None, variable: str, where: Mapping[str, Any]
) -> Axes:
    slices.require_variable(ds, variable)
    # A reference must outlast the choice of a method and of a style.
    first, last = slices.split_choices(ds, where, ["method", "exercise"])
    part, x, hue_dim = _arranged(ds, select(ds, first), x, hue, last)
    cells, free = select(part, last), [x, *filter(None, [hue_dim])]
    slices.require_free(cells, free)
    if x == "paths" and "method" in cells.dims and cells["method"].isin(SIMULATED).any():
        cells = cells.isel({"method": cells["method"].isin(SIMULATED).values})
    at = slices.held_positions(cells, cells[variable].notnull(), [x], free, cells.sizes[x])
    cells = cells.isel(at)
    several = slices.priced_along(cells, "seed") > 1
    cells = sampled_once(cells, [*free, *["seed"] * several])
    part = part.isel({dim: n for dim, n in at.items() if dim not in ("method", "exercise")})

    curves, unmatched = [], []
    series = [cells.isel({hue_dim: n}) for n in range(cells.sizes[hue_dim])] if hue_dim else [cells]
    styles = axes.series_styles(hue_dim or "method", cells[hue_dim or "method"].values.ravel())
    for n, (one, (colour, label)) in enumerate(zip(series, styles, strict=False)):
        one = one.isel({x: present(one).any([dim for dim in cell_dims(one) if dim != x]).values})
        kept_whole = hue_dim in (None, "method", "exercise", *SAMPLING)
        beside = part if kept_whole else part.isel({hue_dim: n})
        if not one.sizes[x]:
            continue
        if SOLVER in methods_of(beside) and not is_solved_for(one, beside):
            unmatched += methods_of(one)
        reference = reference_for(one, beside, x, variable)
        label = label if hue_dim in (None, "method") else f"{symbol(str(hue_dim))}={label}"
        for kind, style, errors in _errors(one, reference, variable):
            if style is not _OF_SOLVER or SOLVER not in methods_of(cells):
                values = errors.broadcast_like(one[x]).sel({x: one[x].values}).values
                curves.append(Curve(label, kind, colour, style, one[x].values, values))

    ax = axes.tidy(ax)
    _draw(ax, curves, x)
    zeros = sum(int((curve.errors <= ROUNDING_ERROR).sum()) for curve in curves)
    heading = axes.title(
        slices.held_text(cells, ds),
        _seeds_text(series, variable),
        slices.lack_of_error(ds, variable),
        f"{SOLVER} is no reference for {', '.join(dict.fromkeys(unmatched))}" * bool(unmatched),
        f"{counted(zeros, 'error')} of 0 cannot be drawn" * bool(zeros),
    )
    ax.set_title(heading, fontsize="medium")
    ax.set(xlabel=symbol(x), ylabel=axes.literal(f"error of {variable}"))
    return ax


def _arranged(
    ds: xr.Dataset, part: xr.Dataset, x: str, hue: str, last: Mapping[str, Any]
) -> tuple[xr.Dataset, str, str | None]:
    """The `part` in order, and the dimensions of the x axis and of the colours."""
    if x == "paths" and x not in ds.coords:
        raise SpecError(
            "x: this sweep has one number of paths; run it with a list, as in "
            'paths = [1000, 4000, 16000], or name another dimension, as in x="n_exercise"'
        )
    x, hue = coordinate_name(ds, x), coordinate_name(ds, hue)
    if x in ("seed", "sample") or ds[x].dtype.kind not in "fi":
        raise SpecError(f"x: {x} is not a quantity; give paths, n_exercise or another number")
    part = _runs_by_seed(part, x)
    for name in (x, hue):
        part = slices.ordered_along(part, name)
    dimension_name(part if x in part.dims else ds, x)
    if hue == x or (hue == "method" and hue not in select(part, last).dims):
        return part, x, None
    return part, x, dimension_name(part if hue in part.dims else ds, hue)


def _runs_by_seed(ds: xr.Dataset, x: str) -> xr.Dataset:
    """Joined runs that are told apart by their seed, or by that and `x`, with those for `run`."""
    names = [name for name in (x, "seed") if name in ds.coords and ds[name].dims == ("run",)]
    if len(names) < 2:
        return slices.ordered_along(ds, "seed") if names == ["seed"] else ds
    runs = ds.set_index(run=names)
    gaps = {"message": ABSENT, "status": int(Status.PENDING)}
    return runs.unstack("run", fill_value=gaps) if runs.indexes["run"].is_unique else ds


def _errors(
    series: xr.Dataset, reference: Reference | None, variable: str
) -> Iterator[tuple[str, dict[str, Any], xr.DataArray]]:
    """Each kind of error that can be told, with the style of its line."""
    found = with_errors(series, variable).reset_coords(drop=True)
    stated, shortfall = (
        _over_seeds(found[name].where(found["value"].notnull())) for name in ("stderr", "shortfall")
    )
    yield "stated error", _STATED, stated
    if notable(shortfall, stated).any():
        yield "shortfall", _SHORTFALL, shortfall
    if reference is not None:
        distance = _over_seeds(found["value"] - reference.value)
        yield f"distance from {reference.name}", _MEASURED, distance
        if reference.method == SOLVER:
            yield f"stated error of {SOLVER}", _OF_SOLVER, reference.stderr
    elif "seed" in found.dims and methods_of(series)[0] in SIMULATED:
        count = found["value"].count("seed")
        spread = _over_seeds(found["value"] - found["value"].mean("seed"))
        yield "spread over seeds", _SPREAD, spread * (count / (count - 1).where(count > 1)) ** 0.5


def _over_seeds(errors: xr.DataArray) -> xr.DataArray:
    """The root mean square."""
    return (errors**2).mean("seed") ** 0.5 if "seed" in errors.dims else abs(errors)


def _seeds_text(series: list[xr.Dataset], variable: str) -> str:
    if "seed" not in series[0].dims:
        return ""
    counts = np.unique([one[variable].count("seed").values for one in series])
    if not len(counts := counts[counts > 0]):
        return ""
    fewest = f"{counts[0]} to " * (len(counts) > 1)
    return f"root mean square over {fewest}{counted(int(counts[-1]), 'seed')}"


def _draw(ax: Axes, curves: list[Curve], x: str) -> None:
    curves = [
        curve._replace(errors=np.where(curve.errors > ROUNDING_ERROR, curve.errors, np.nan))
        for curve in curves
        if (curve.errors > ROUNDING_ERROR).any()
    ]
    if not curves:
        axes.remark(ax, "no cell here has an error to draw")
        return
    for curve in curves:
        style = {"color": curve.colour, "label": f"{curve.series}: {curve.kind}", **curve.style}
        axes.curve(ax, curve.at, curve.errors, **style)

    # The legend names the colours, and then the kinds of line.
    colours = list({curve.series: curve.colour for curve in curves}.items())
    some = [colours[n] for n in axes.spread_evenly(len(colours), axes.MOST_NAMED // 2)]
    handles = [Line2D([], [], color=colour, lw=4, label=label) for label, colour in some]
    for kind, style in {curve.kind: curve.style for curve in curves}.items():
        shown: dict[str, Any] = {"color": "black", "ms": 4, **style}
        handles.append(Line2D([], [], label=textwrap.fill(kind, 22), **shown))

    at = np.unique(np.concatenate([curve.at for curve in curves]))
    if x in _GUIDES and len(at) > 1:
        power, label, like = _GUIDES[x]
        if alike := [curve for curve in curves if curve.style is like]:
            # It starts a little above the longest such curve, to leave that clear.
            guided = max(alike, key=lambda curve: len(curve.at))
            n = np.isfinite(guided.errors).argmax()
            guide = 1.5 * guided.errors[n] * (at / guided.at[n]) ** power
            handles += ax.plot(at, guide, color="grey", lw=0.8, label=label)
    if at[0] > 0 or axes.is_geometric(at):
        axes.logarithmic_x(ax, at)
    axes.logarithmic_measurements(ax, "y")
    axes.legend_beside(ax, handles, handlelength=2.8)
