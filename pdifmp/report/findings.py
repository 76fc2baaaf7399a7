"""What a sweep shows, in plain sentences."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from pdifmp.analysis.runtime import runtime
from pdifmp.analysis.selection import methods_of, present
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp.display.status import describe_counts, status_counts
from pdifmp.display.wording import (
    assignments,
    counted,
    duration,
    notable,
    percent,
    style_text,
    symbol,
    two_digits,
    with_error,
)
from pdifmp.report.analyses import Analyses
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_tasks.parameters import AT_JUMPS, PARAMETERS
from pdifmp_tasks.results import Status


def findings(analyses: Analyses) -> list[str]:
    """What was found comes first, and how far to trust it after."""
    ds = analyses.ds
    counts, price = status_counts(ds), ds["price"]
    if counts[Status.DONE] == (cells := sum(counts.values())):
        state = "The one cell is done." if cells == 1 else f"All {cells:,} cells are done."
    else:
        state = f"Of {counted(cells, 'cell')}: {describe_counts(counts)}."
    if not price.notnull().any():
        return [f"{state} There is no price yet."]
    span = f"Prices run from {float(price.min()):z.5g} to {float(price.max()):z.5g}"
    errors = f"with a typical standard error of {two_digits(float(ds['stderr'].median()))}"
    return [
        *_effect_of_jumps(analyses),
        *_drivers(analyses),
        f"{state} {span}, {errors}.",
        *_left_out(ds),
        *_styles(ds),
        *_shortfalls(ds),
        _cost(ds),
    ]


def _left_out(ds: xr.Dataset) -> list[str]:
    """It is among the warnings above the findings, unless the store is older than those."""
    left_out = ds.attrs.get("left_out")
    if not left_out or any(warning.endswith(left_out) for warning in warnings_of(ds.attrs)):
        return []
    return [f"{left_out}."]


def _styles(ds: xr.Dataset) -> list[str]:
    ruled = [m for m in methods_of(ds) if m in PARAMETERS["exercise"].methods]
    if not ruled or "exercise" not in ds.coords:
        return []
    counts = np.unique(ds["n_exercise"])
    dates = int(counts[0]) if len(counts) == 1 else f"{counts[0]:g} to {counts[-1]:g}"
    styles = "; or ".join(style_text(style, dates) for style in np.unique(ds["exercise"]))
    return [f"Exercise, for {', '.join(ruled)}, is {styles}."]


def _shortfalls(ds: xr.Dataset) -> list[str]:
    shortfall = shortfall_of(ds)
    shortfall = shortfall.where(notable(shortfall, ds["stderr"]))
    if not (count := int(shortfall.count())):
        return []
    at, where = _largest(shortfall)
    return [
        f"In {counted(count, 'cell')} the shortfall, by which the fitted exercise rule may leave "
        "the price too low, exceeds half a standard error. The largest is "
        f"{two_digits(float(shortfall.isel(at)))}{where}."
    ]


def _largest(values: xr.DataArray) -> tuple[dict[Hashable, int], str]:
    """The position of the largest in size, and a clause that names it."""
    position = np.unravel_index(np.nanargmax(abs(values.values)), values.shape)
    at = {dim: int(n) for dim, n in zip(values.dims, position, strict=True)}
    where = assignments({symbol(str(dim)): values[dim].values[n] for dim, n in at.items()})
    return at, f", at {where}" if where else ""


def _drivers(analyses: Analyses) -> list[str]:
    """Apart from S0 or the contract, which would explain nearly all, and surprise nobody."""
    lead, apart, shares = analyses.lead, analyses.given, analyses.shares
    if shares is None:
        return []
    if not (ranked := _ranked(shares)) or (shares.sizes["parameter"] == 1 and not apart):
        return []
    given = " and ".join({"s0": "S0", "case": "contract"}[dim] for dim in apart)
    noise, used, cells = shares["noise"].mean(), shares["cells_used"].sum(), shares["cells"].sum()
    sentence = (
        f"{f'At a given {given}, the' if given else 'The'} {' and '.join(methods_of(lead))} price "
        f"moves most with {_listed(ranked)}, by share of its variance with interactions included. "
        f"Sampling noise is {percent(min(float(noise), 1))} of that variation"
    )
    sentence += ", so treat this ranking as unreliable and use more paths." if noise > 0.2 else "."
    if used < cells:
        sentence += f" This rests on only {int(used):,} of {int(cells):,} cells."
    return [sentence]


def _ranked(shares: xr.Dataset) -> list[tuple[str, float]]:
    total = shares["total"].mean([dim for dim in shares["total"].dims if dim != "parameter"])
    pairs = zip(total["parameter"].values, total.values, strict=True)
    return sorted(((str(n), float(v)) for n, v in pairs if v >= 0.005), key=lambda pair: -pair[1])[
        :3
    ]


def _listed(ranked: list[tuple[str, float]]) -> str:
    return ", then ".join(f"{symbol(name)} ({percent(share)})" for name, share in ranked)


def _effect_of_jumps(analyses: Analyses) -> list[str]:
    ds, method = analyses.ds, analyses.method
    if "method" not in ds.dims or "ls" not in methods_of(ds) or method not in ("ls_pdifmp", "pde"):
        return []
    gap = analyses.compare(method, "ls")
    difference, count = gap["difference"], int(gap["difference"].count())
    if not count:
        return []
    at, where = _largest(difference)
    largest = (
        float(gap[name].isel(at)) for name in ("difference", "stderr", "shortfall", "excess")
    )
    missing = int(present(ds).sel({"method": method}).sum()) - count
    allowed_for = (gap["shortfall"] + gap["excess"] > 0).any()
    change = "Beyond what the exercise rules may lose, the change" if allowed_for else "The change"
    return [
        f"Letting the drift jump ({method} less ls) changes the price by {_span(difference)}. "
        f"{change} exceeds three standard errors in {int((abs(gap['z']) > 3).sum()):,} of "
        f"{counted(count, 'cell')}; the largest is {with_error(*largest)}{where}."
        + f" The other {missing:,} lack a price."
        * bool(missing)
    ]


def _span(values: xr.DataArray) -> str:
    low, high = f"{float(values.min()):+z.3g}", f"{float(values.max()):+z.3g}"
    return low if low == high else f"{low} to {high}"


def _cost(ds: xr.Dataset) -> str:
    cost = runtime(ds, (), 0.001)
    sentence = f"The sweep took {duration(float(cost['total_s'].sum()))} of CPU time"
    if "method" in cost.dims:
        each = [
            (m, float(s)) for m, s in zip(methods_of(ds), cost["cell_s"], strict=True) if s >= 0
        ]
        sentence += "; one cell costs " + ", ".join(f"{duration(s)} with {m}" for m, s in each)
    return sentence + "."


def lookahead_gap(analyses: Analyses) -> str | None:
    """None if the sweep has no `pdifmp` prices."""
    ds = analyses.ds
    if "pdifmp" not in methods_of(ds):
        return None
    if "method" in ds.dims and "ls_pdifmp" in methods_of(ds):
        gap = analyses.compare("pdifmp", "ls_pdifmp")["difference"]
        dates = "; being able to exercise only at jumps and at maturity lowers it"
        if gap.count():
            return (
                f"Here pdifmp less ls_pdifmp is {_span(gap)}, "
                f"with a mean of {float(gap.mean()):+z.3g}. "
                "Hindsight raises it, more so the more jumps there are"
                f"{'' if (ds['exercise'] == AT_JUMPS).all() else dates}."
            )
    return "Add ls_pdifmp to the sweep's methods to see the gap."
