"""From the paper's direct price to the American value, in two steps.

The direct method differs from American exercise in two ways: it chooses in hindsight, and it has
only the jumps for dates. Exercise at jumps has the second without the first, and so parts them.
"""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from pdifmp.display.plots.axes import tidy
from pdifmp.display.wording import COLOURS

PAPER_RATES = 0.4, 0.8
_USUAL_RATE = 0.6


def split(styles: xr.Dataset) -> Any:
    """A row for each lambda0 of the bundled sweep `paper-styles`."""
    solved = styles["price"].sel({"method": "pde"})
    direct = styles.sel({"method": "pdifmp"}).isel(exercise=0)
    rows = pd.DataFrame(
        {
            "lambda0": styles["lambda0"].values,
            "direct": direct["price"].values,
            "direct_stderr": direct["stderr"].values,
            "jumps": solved.sel(exercise="jumps").values,
            "american": solved.sel(exercise="american").values,
        }
    )
    return rows.assign(
        hindsight=rows["direct"] - rows["jumps"],
        few_dates=rows["jumps"] - rows["american"],
        net=rows["direct"] - rows["american"],
    )


def describe(rows: Any) -> str:
    usual = rows.set_index("lambda0").loc[_USUAL_RATE]
    table = rows.to_string(
        index=False, float_format="{:z.3f}".format, formatters={"lambda0": "{:g}".format}
    )
    return (
        "The direct price less the American value, for the put at S0 = 36, is the gain from "
        "hindsight\nplus the loss from having only the jumps for dates. "
        f"At lambda0 = {_USUAL_RATE:g} these are {usual['hindsight']:+.2f} and "
        f"{usual['few_dates']:+.2f}.\n{table}"
    )


def figure(rows: Any) -> Figure:
    drawn = Figure(figsize=(10.5, 5.2), layout="constrained")
    prices, parts = map(tidy, drawn.subplots(1, 2, sharex=True))
    lines = (
        (prices, "direct", "the paper's direct price", COLOURS["pdifmp"]),
        (prices, "american", "American value", "black"),
        (prices, "jumps", "exercise at jumps, without hindsight", COLOURS["ls_pdifmp"]),
        (parts, "hindsight", "hindsight: direct less jumps", COLOURS["pdifmp"]),
        (parts, "net", "their sum", "black"),
        (parts, "few_dates", "few dates: jumps less American", COLOURS["ls_pdifmp"]),
    )
    for ax, name, label, colour in lines:
        ax.plot(rows["lambda0"], rows[name], "o-", ms=3, color=colour, label=label)
    parts.axhline(0, color="grey", lw=0.8)
    for ax in (prices, parts):
        ax.axvspan(*PAPER_RATES, color="grey", alpha=0.15, lw=0, label="the paper's usual λ0")
        ax.set(xscale="log", xlabel="jump rate λ0 (a year)")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.16))
    prices.set(ylabel="price", title="The put at S0 = 36")
    parts.set(ylabel="difference", title="Direct price less American value")
    return drawn
