"""The figure of an exercise region."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from pdifmp.display.plots.axes import legend_beside, tidy
from pdifmp.display.wording import COLOURS, assignments, symbol
from pdifmp_sweeps.errors import SpecError

_MOST_DRIFTS = 7
_MOST_MARKED = 60  # dates
_WIDEST_LINEAR = 20  # strikes, up to which the axis of prices is linear


def exercise_regions(ds: xr.Dataset, ax: Axes | None) -> Axes:
    if "critical_price" not in ds:
        raise SpecError("plot_boundary draws the result of pdifmp.boundary(...), not a sweep")
    if "price" not in ds.dims:
        ds = _with_first_stretch(ds.drop_vars(["price", "exercise_region"], errors="ignore"))
    ds = ds.expand_dims([dim for dim in ("time", "drift") if dim not in ds.dims])
    ds = ds.isel(drift=_some_drifts(ds)).transpose("drift", "time", "price")
    ax, strike, maturity = tidy(ax), float(ds["strike"]), float(ds["maturity"])
    times, shaded = ds["time"].values, _shaded_drift(ds)
    dated = _stand_alone(ds)
    ax.axhline(strike, color="grey", ls="--", lw=1, label="strike")
    edges = [strike]
    for n, drift in enumerate(ds["drift"].values):
        one, initial = ds.isel(drift=n), drift == float(ds["mu0"])
        colour = (
            COLOURS["pdifmp"] if initial else colormaps["viridis"](0.85 * n / ds.sizes["drift"])
        )
        never = "" if one["critical_price"].notnull().any() else ": never"
        label, width = _name(one) + never, 2.2 if n == shaded else 1.2
        when, critical = _critical_line(one)
        marks: dict[str, Any] = {"marker": "o", "ms": 3, "markevery": np.isin(when, times[dated])}
        ax.plot(when, critical, color=colour, lw=width, label=label, **marks if dated.any() else {})
        when, further = _further_edges(one)
        ax.plot(when, further, ".", color=colour, ms=1.5 * width)
        edges += [*one["critical_price"].dropna("time").values, *further]
        if n == shaded:
            boxes = _boxes(one, _spans(times, maturity, dated))
            ax.add_artist(PathPatch(boxes, fc=colour, lw=0, alpha=0.25))
    ax.set_title(_title(ds, shaded), size="medium")
    _set_prices(ax, ds, min(edges), max(edges))
    start = -maturity / _MOST_MARKED if dated.all() else 0
    end = maturity * (1 + (dated[-1] and not dated.all()) / _MOST_MARKED)
    ax.set(xlabel="time (years)", ylabel="stock price", xlim=(start, end))
    legend_beside(ax)
    return ax


def _stand_alone(ds: xr.Dataset) -> Any:
    """Which times are single chances: a few Bermudan dates, or the instants before dividends."""
    count = ds.sizes["time"]
    few_dates = count == 1 or (ds["exercise"].item() == "bermudan" and count <= _MOST_MARKED)
    return np.full(count, few_dates) | np.asarray(ds.get("before_dividend", False))


def _with_first_stretch(ds: xr.Dataset) -> xr.Dataset:
    """For a dataset that has only the critical prices: the region as far as they tell."""
    sign, strike = _sign(ds), float(ds["strike"])
    ds = ds.assign_coords(price=np.sort(strike * np.geomspace(1, 1000.0**sign, 4000)))
    near, far, price = (sign * ds[n] for n in ("critical_price", "far_critical_price", "price"))
    return ds.assign(exercise_region=(price > near) & ~(price >= far))


def _sign(ds: xr.Dataset) -> int:
    """Prices times this rise into the money."""
    return 1 if ds["option"].item() == "call" else -1


def _some_drifts(ds: xr.Dataset) -> list[int]:
    """Evenly spread, with the one nearest mu0 among them."""
    count, own = ds.sizes["drift"], int(np.abs(ds["drift"].values - float(ds["mu0"])).argmin())
    chosen = np.linspace(0, count - 1, min(count, _MOST_DRIFTS)).round().astype(int)
    chosen[np.abs(chosen - own).argmin()] = own
    return sorted(set(chosen.tolist()))


def _shaded_drift(ds: xr.Dataset) -> int | None:
    """The one nearest mu0 at which exercise is ever right. Several shadings would run together."""
    ever = ds["critical_price"].notnull().any("time").values
    distances = np.where(ever, np.abs(ds["drift"].values - float(ds["mu0"])), np.inf)
    return int(distances.argmin()) if ever.any() else None


def _name(one: xr.Dataset) -> str:
    drift = float(one["drift"])
    return f"{'μ0' if drift == float(one['mu0']) else 'μ'} = {drift:z.3g}"


def _critical_line(one: xr.Dataset) -> tuple[Any, Any]:
    """Broken where a stretch opens or closes, and the critical price leaps to another's edge."""
    sign = _sign(one)
    near, far = (sign * one[name].values for name in ("critical_price", "far_critical_price"))
    leaps = 1 + np.flatnonzero((near[1:] > far[:-1]) | (near[:-1] > far[1:]))
    return np.insert(one["time"].values, leaps, np.nan), np.insert(sign * near, leaps, np.nan)


def _further_edges(one: xr.Dataset) -> tuple[Any, Any]:
    """The times and prices of the region's edges, but for the critical price."""
    inwards = one.sortby("price", ascending=_sign(one) > 0)
    region, prices = inwards["exercise_region"].values, inwards["price"].values
    changes = np.diff(region)
    at, before = np.nonzero(changes & (region[:, :1] | (changes.cumsum(axis=1) > 1)))
    return one["time"].values[at], (prices[before] + prices[before + 1]) / 2


def _spans(times: Any, maturity: float, dated: Any) -> Any:
    """From when to when each time is shaded. A date is a narrow bar: between dates all hold."""
    bars = times[:, None] + np.array([-1, 1]) * maturity / (3 * _MOST_MARKED)
    borders = _borders(times)
    return np.where(dated[:, None], bars, np.column_stack([borders[:-1], borders[1:]]))


def _borders(nodes: Any) -> Any:
    return np.concatenate([nodes[:1], (nodes[:-1] + nodes[1:]) / 2, nodes[-1:]])


def _boxes(one: xr.Dataset, spans: Any) -> Path:
    """A box for each stretch at each time, all in one path, which leaves no seams between them."""
    at, changes = np.nonzero(np.diff(one["exercise_region"].values, prepend=False, append=False))
    ends = _borders(one["price"].values)[changes].reshape(-1, 2)
    corners = np.stack([spans[at[::2]][:, [0, 1, 1, 0]], ends[:, [0, 0, 1, 1]]], axis=-1)
    return Path.make_compound_path_from_polys(corners)


def _set_prices(ax: Axes, ds: xr.Dataset, low: float, high: float) -> None:
    """Show every edge, and enough beyond the deepest to see whether exercise is right there."""
    strike, searched = float(ds["strike"]), ds["price"].values
    span = high - low or strike / 2
    if ds["option"].item() == "put":
        ax.set_ylim(max(low - span / 4, searched[0]), high + span / 20)
    elif high > _WIDEST_LINEAR * strike:
        ax.set(yscale="log", ylim=(low / 1.2, min(2 * high, searched[-1])))
    else:
        ax.set_ylim(low - span / 20, min(high + span / 4, searched[-1]))


def _title(ds: xr.Dataset, shaded: int | None) -> str:
    option, verdict = ds["option"].item(), "Exercise before maturity is never right"
    if shaded is not None:
        side = "below" if option == "put" else "above"
        verdict = f"Exercise {side} the line (shaded for {_name(ds.isel(drift=shaded))})"
        if ds["far_critical_price"].notnull().any():
            verdict += "; dots mark further edges"
    named = ["lambda0", "eta", "alpha"] if len(ds["drift"]) > 1 else ["rate", "sigma"]
    named += ["cash_dividend"] * bool(ds.get("cash_dividend", 0))
    model = assignments({symbol(name): ds[name].item() for name in named})
    lines = verdict, f"{option}, exercise={ds['exercise'].item()}, {model}"
    return "\n".join(textwrap.fill(line, 75) for line in lines)
