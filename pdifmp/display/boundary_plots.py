"""The figure of an exercise boundary."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pdifmp.display.plots import tidy
from pdifmp.display.wording import COLOURS, assignments, symbol
from sweeps.errors import SpecError

_MOST_DRIFTS = 7
_MOST_MARKED = 60  # dates


def critical_prices(ds: xr.Dataset, ax: Axes | None) -> Axes:
    if "critical_price" not in ds:
        raise SpecError("plot_boundary draws the result of pdifmp.boundary(...), not a sweep")
    ds = ds.expand_dims([dim for dim in ("time", "drift") if dim not in ds.dims])
    ds = ds.isel(drift=_some_drifts(ds)).transpose("drift", "time")
    ax, put, strike = tidy(ax), ds["option"].item() == "put", float(ds["strike"])
    dated = ds["exercise"].item() == "bermudan" and ds.sizes["time"] <= _MOST_MARKED
    marks: dict[str, Any] = {"marker": "o", "ms": 3} if dated or ds.sizes["time"] == 1 else {}
    ax.axhline(strike, color="grey", ls="--", lw=1, label="strike")
    for n, drift in enumerate(ds["drift"].values):
        near, far = (ds[name].values[n] for name in ("critical_price", "far_critical_price"))
        initial = drift == float(ds["mu0"])
        colour = (
            COLOURS["pdifmp"] if initial else colormaps["viridis"](0.85 * n / ds.sizes["drift"])
        )
        never = ": never" if np.isnan(near).all() else ""
        label = f"{'μ0' if initial else 'μ'} = {drift:z.3g}{never}"
        ax.plot(ds["time"], near, color=colour, lw=2.2 if initial else 1.2, label=label, **marks)
        ax.plot(ds["time"], far, color=colour, lw=2.2 if initial else 1.2, ls=":", **marks)
    two_edges = bool(ds["far_critical_price"].notnull().any())
    if two_edges:
        ax.plot([], [], color="grey", ls=":", label="far edge")
    verdict = f"Exercise {'below' if put else 'above'} the line"
    if two_edges:
        verdict += f", but not {'below' if put else 'above'} a dotted one"
    if ds["critical_price"].isnull().all():
        verdict = "Exercise before maturity is never right"
    named = ("lambda0", "eta", "alpha") if len(ds["drift"]) > 1 else ("rate", "sigma")
    model = assignments({symbol(name): ds[name].item() for name in named})
    title = f"{verdict}\n{ds['option'].item()}, exercise={ds['exercise'].item()}, {model}"
    ax.set_title("\n".join(textwrap.fill(line, 70) for line in title.splitlines()), size="medium")
    ax.set(xlabel="time (years)", ylabel="critical price", xlim=(0, float(ds["maturity"])))
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _some_drifts(ds: xr.Dataset) -> list[int]:
    """Evenly spread, with the one nearest mu0 among them."""
    count, own = ds.sizes["drift"], int(np.abs(ds["drift"].values - float(ds["mu0"])).argmin())
    chosen = np.linspace(0, count - 1, min(count, _MOST_DRIFTS)).round().astype(int)
    chosen[np.abs(chosen - own).argmin()] = own
    return sorted(set(chosen.tolist()))
