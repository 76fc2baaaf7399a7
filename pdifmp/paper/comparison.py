"""The paper's printed figures beside ours."""

import math
from importlib.resources import files
from typing import Any

import pandas as pd
import xarray as xr

PAPER_PATHS = 10_000
KEYS = ["option", "method", "s0", "lambda0", "eta", "alpha", "delta"]
_JUMP_KEYS = ["lambda0", "eta", "alpha", "delta"]


def printed(name: str) -> Any:
    with (files("pdifmp.paper") / f"printed_{name}.csv").open() as file:
        return pd.read_csv(file)


def _rows(ds: xr.Dataset, names: list[str]) -> Any:
    return ds[names].to_dataframe().reset_index()


def compare_prices(paper: xr.Dataset, exact: xr.Dataset) -> Any:
    """A row for each printed price. `z` is printed less ours, in the paper's standard errors."""
    ours = _rows(paper, ["price", "stderr", "n_paths", "share_above_3s0"])
    ours["paper_stderr"] = ours["stderr"] * (ours["n_paths"] / PAPER_PATHS) ** 0.5
    ours = ours.rename(columns={"price": "ours", "stderr": "ours_stderr"})
    best = _rows(exact, ["price", "stderr"]).rename(
        columns={"price": "exact", "stderr": "exact_stderr"}
    )
    rows = printed("prices").rename(columns={"price": "printed"}).astype({"s0": float})
    rows = rows.merge(
        ours[[*KEYS, "ours", "ours_stderr", "paper_stderr", "share_above_3s0"]], "left", KEYS
    )
    rows = rows.merge(best[[*KEYS, "exact", "exact_stderr"]], "left", KEYS)
    rows["z"] = (rows["printed"] - rows["ours"]) / rows["paper_stderr"]
    # The tables repeat prices, above all those of ls, which no jump parameter affects.
    identity = rows[[*KEYS, "printed"]].astype(str)
    identity.loc[rows["method"] == "ls", _JUMP_KEYS] = ""
    rows["distinct"] = ~identity.duplicated()
    return rows


def compare_times(timed: xr.Dataset) -> Any:
    """Seconds for the paper's 10,000 paths, and each method's time over that of `ls`."""
    keys = ["option", "lambda0", "method"]
    alone = (timed["runtime_s"] * timed["shared_by"]).median("strike")
    ours = alone.to_dataframe("ours_s").reset_index()
    rows = (
        printed("times")
        .rename(columns={"seconds": "printed_s"})
        .merge(ours[[*keys, "ours_s"]], "left", keys)
    )
    for who in ("printed", "ours"):
        of_ls = (
            rows[f"{who}_s"].where(rows["method"] == "ls").groupby(rows["table"]).transform("first")
        )
        rows[f"{who}_over_ls"] = rows[f"{who}_s"] / of_ls
    return rows


def price_tables(rows: Any) -> str:
    return "\n\n".join(
        f"Table {table} ({part['option'].iloc[0]}s)\n{_price_table(part, [])}"
        for table, part in rows.groupby("table")
    )


def _price_table(rows: Any, first: list[str]) -> str:
    shown = rows[[*first, "s0", *_JUMP_KEYS, "method"]].assign(
        printed=[
            f"{p:.3f}{'*' if s else ' '}"
            for p, s in zip(rows["printed"], rows["starred"], strict=True)
        ],
        ours=rows["ours"].map("{:.3f}".format),
        z=rows["z"].map("{:+z.1f}".format),
        exact=rows["exact"].map("{:.4f}".format),
    )
    return str(shown.to_string(index=False, float_format="{:g}".format, col_space=7))


def time_table(rows: Any) -> str:
    shown = rows.assign(ours_s=rows["ours_s"] * 1e3).rename(columns={"ours_s": "ours_ms"})
    return str(shown.to_string(index=False, float_format="{:z.2f}".format, col_space=8))


def verdict(rows: Any) -> str:
    distinct = rows[rows["distinct"]]
    near = distinct["z"].abs() <= 3
    rms = math.sqrt((distinct["z"][near] ** 2).mean())
    text = (
        f"{near.sum()} of the paper's {len(distinct)} distinct prices lie within three of "
        f"its standard errors of ours (rms {rms:.2f})."
    )
    return text if near.all() else f"{text} The others:\n{_price_table(distinct[~near], ['table'])}"
