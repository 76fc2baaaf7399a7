"""Independent values to test against."""

import csv
import math
from pathlib import Path

from scipy.stats import norm

from pdifmp_tasks.parameters import PARAMETERS

FOLDER = Path(__file__).parents[1] / "reference"
REFERENCE_PATHS = 4_000_000


def reference_rows(*methods):
    """Pairs of the arguments of `pdifmp.price` and the row's values."""
    with (FOLDER / "model_prices.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] in methods]
    return [
        (
            {name: row[name] for name in row if name in PARAMETERS or name == "convention"},
            {
                name: float(row[name] or "nan")
                for name in ("price", "error", "european", "mean_jumps")
            },
        )
        for row in rows
    ]


def _table(name):
    """Pairs of the arguments of `pdifmp.price` and the row's other columns."""
    with (FOLDER / name).open() as file:
        rows = list(csv.DictReader(file))
    words = ("call", "put", "s0", "strike")
    rows = [{name: v if v in words else float(v) for name, v in row.items()} for row in rows]
    return [
        (
            {name: value for name, value in row.items() if name in PARAMETERS},
            {name: value for name, value in row.items() if name not in PARAMETERS},
        )
        for row in rows
    ]


def wide_rows():
    return _table("wide_prices.csv")


def feedback_rows():
    return _table("feedback_prices.csv")


def dividend_rows():
    return _table("dividend_prices.csv")


def hard_cases():
    return [arguments for arguments, _ in _table("hard_cases.csv")]


def black_scholes(option="put", s0=36, strike=40, maturity=1, rate=0.06, dividend=0, sigma=0.2):
    """Price, delta, gamma and vega."""
    sign, spread = (1 if option == "call" else -1), sigma * math.sqrt(maturity)
    asset, bond = s0 * math.exp(-dividend * maturity), strike * math.exp(-rate * maturity)
    d1 = math.log(asset / bond) / spread + spread / 2
    return {
        "price": sign * (asset * norm.cdf(sign * d1) - bond * norm.cdf(sign * (d1 - spread))),
        "delta": sign * asset / s0 * norm.cdf(sign * d1),
        "gamma": asset * norm.pdf(d1) / (s0**2 * spread),
        "vega": asset * norm.pdf(d1) * math.sqrt(maturity),
    }
