"""Figures of simulated paths."""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.display.plots.axes import legend_beside, tidy
from pdifmp.display.wording import assignments, symbol
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.parameters import PARAMETERS

_MOST_PATHS = 50


def paths_and_drifts(ds: xr.Dataset) -> Figure:
    if "jump_time" not in ds:
        raise SpecError("plot_paths draws the result of pdifmp.simulate(...), not a sweep")
    figure, (above, below) = plt.subplots(
        2, figsize=(8.5, 5.5), sharex=True, height_ratios=(2, 1), layout="constrained"
    )
    draw(ds, above, below)
    legend_beside(above)
    jumping = ds["method"].item() in PARAMETERS["lambda0"].methods
    named = ("s0", "lambda0", "eta", "alpha", "delta") if jumping else ("s0", "sigma")
    above.set_title(assignments({symbol(name): ds[name].item() for name in named}), size="medium")
    return figure


def draw(ds: xr.Dataset, above: Axes, below: Axes) -> None:
    """Prices with a dot at each jump, and drifts as steps."""
    ds = ds if "path" in ds.dims else ds.expand_dims("path")
    tidy(above).axhline(float(ds["strike"]), color="grey", ls="--", lw=1, label="strike")
    for n in range(min(ds.sizes["path"], _MOST_PATHS)):
        path = ds.isel(path=n)
        jumps = path.isel(jump=slice(int(path["n_jumps"])))
        times = np.concatenate([path["time"], jumps["jump_time"]])
        order = np.argsort(times, kind="stable")
        prices = np.concatenate([path["price"], jumps["jump_price"]])[order]
        drifts = np.concatenate([path["drift"], jumps["jump_drift"]])[order]
        above.plot(times[order], prices, lw=0.9, color=f"C{n}")
        label = "jump of the drift" if n == 0 and ds["n_jumps"].any() else None
        above.plot(
            jumps["jump_time"],
            jumps["jump_price"],
            "o",
            ms=4.5,
            mfc="white",
            zorder=3,
            mew=1.1,
            color=f"C{n}",
            label=label,
        )
        below.step(times[order], drifts, where="post", lw=1, color=f"C{n}")
    above.set_ylabel("stock price")
    tidy(below).set(xlabel="time (years)", ylabel="drift μ")
