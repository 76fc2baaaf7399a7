"""Random contracts, models and settings, from all that the product accepts.

Everything is drawn in dimensionless terms, such as alpha S0 T, and then given a random currency.
A case starts as an ordinary one. Each hard corner then replaces some of its draws, with a chance of
its own, so that corners also meet.
"""

import math
from typing import NamedTuple

import numpy as np

from tests.audit.comparison import has_price, price

# Each row is a set of corners that exclude one another, with their shares of all cases.
CORNERS = (
    {"positive feedback": 0.2, "negative feedback": 0.15},
    {"far delta": 0.2},
    {"wide b": 0.15},
    {"rare jumps": 0.1, "frequent jumps": 0.1},
    {"tiny volatility": 0.1, "large volatility": 0.08},
    {"negative rates": 0.12},
    {"hours": 0.06, "decades": 0.1},
    {"beside the boundary": 0.15, "at the strike": 0.05, "far from the money": 0.15},
    {"few paths": 0.1, "many paths": 0.04, "a target": 0.05},
)
DIVIDEND_CORNERS = (
    {"dividends": 0.27, "large dividends": 0.08, "ruinous dividends": 0.05},
    {"ex-date at once": 0.15, "ex-date at maturity": 0.15, "ex-date on a date": 0.15},
)
"""The second row is drawn only for a case that has dividends."""
_COSTLY = {"frequent jumps", "large volatility", "decades"}


class Case(NamedTuple):
    number: int
    corners: tuple[str, ...]
    model: dict  # the contract and the model, as arguments of `pdifmp.price`, all in numbers
    settings: dict


def draw_case(seed, number):
    """It depends on its seed and number alone, so any case can be drawn again."""
    rng = np.random.default_rng([seed, number])
    corners = _draw_corners(rng, CORNERS)
    model = {name: _rounded(value) for name, value in _draw_model(rng, corners).items()}
    own = np.random.default_rng([seed, number, 1])  # So dividends change no other draw.
    if size := _draw_corners(own, DIVIDEND_CORNERS[:1]):
        corners += size + _draw_corners(own, DIVIDEND_CORNERS[1:])
        model |= _draw_dividends(own, corners, model)
    if "beside the boundary" in corners:
        model["strike"] = _rounded(_strike_beside_the_boundary(model, rng.uniform(-0.06, 0.08)))
    return Case(number, corners, model, _draw_settings(rng, corners, model["strike"]))


def _draw_corners(rng, rows):
    chosen = (rng.choice([*row, ""], p=[*row.values(), 1 - sum(row.values())]) for row in rows)
    return tuple(str(corner) for corner in chosen if corner)


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _rounded(value):
    """To a few digits, so that the call can be read."""
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _draw_model(rng, corners):
    def spread_over(usual, **in_corners):
        ranges = [ends for name, ends in in_corners.items() if name.replace("_", " ") in corners]
        return _log_uniform(rng, *(ranges or [usual])[0])

    def sometimes(chance, value):
        return value if rng.random() < chance else 0.0

    sign, s0 = int(rng.choice([-1, 1])), _log_uniform(rng, 0.01, 1e5)
    maturity = spread_over((0.05, 6), hours=(1 / 8760, 0.01), decades=(10, 50))
    sigma = spread_over((0.08, 0.6), tiny_volatility=(1e-5, 0.03), large_volatility=(0.7, 3))
    sigma = min(sigma, math.sqrt(40 / maturity))  # the product warns of a variance above 50
    if "tiny volatility" in corners:
        sigma = sometimes(0.85, sigma)
    rate, dividend = sometimes(0.95, rng.uniform(0, 0.12)), sometimes(0.6, rng.uniform(0, 0.1))
    if "negative rates" in corners:
        rate, dividend = rng.uniform(-0.04, 0), rng.uniform(-0.08, 0.03)

    # Hours are too short for drifts in proportion to 1 / T, which the product would refuse.
    years = max(maturity, 0.1)
    feedback = sometimes(0.9, rng.uniform(-0.6, 0.4))
    if "positive feedback" in corners:
        feedback = _log_uniform(rng, 0.4, 5)
        sign = sign if rng.random() < 0.3 else -1  # most such calls have no finite value
    if "negative feedback" in corners:
        feedback = -_log_uniform(rng, 0.6, 5)
    b = sometimes(0.95, spread_over((0.003, 0.15), wide_b=(0.15, 0.9))) / max(years, 1)
    jumps = spread_over((0.3, 25), rare_jumps=(0.001, 0.1), frequent_jumps=(40, 400))
    more_jumps = sometimes(0.4, jumps * _log_uniform(rng, 0.2, 5)) / max(sigma**2 * maturity, 1)

    deviation = math.hypot(sigma * math.sqrt(maturity), b * maturity / 2, maturity / 200)
    distance = 0 if "at the strike" in corners else rng.uniform(-1.5, 1.5)
    if "far from the money" in corners:
        distance = rng.choice([-1, 1, 1]) * rng.uniform(1.5, 5)
    strike = s0 * math.exp(np.clip(sign * distance * deviation, -6, 6))
    delta = s0 if rng.random() < 0.6 else s0 * np.clip(strike / s0, 0.5, 2)
    if "far delta" in corners:
        delta = s0 * _log_uniform(rng, 1.1, 2.5) ** rng.choice([-1, 1])
    return {
        "option": "call" if sign > 0 else "put",
        "s0": s0,
        "strike": strike,
        "maturity": maturity,
        "sigma": sigma,
        "rate": rate,
        "mu0": rate - dividend,
        "lambda0": sometimes(0.97 if more_jumps else 1, jumps / maturity),
        "eta": min(more_jumps / (maturity * s0), 1e6),
        "alpha": feedback / (years * s0),
        "delta": float(delta),
        "beta": sometimes(0.3 if more_jumps else 0, rng.uniform(0, 0.15) * s0),
        "b": b,
        "n_exercise": int(
            rng.choice([1, 4, 12, 50, 252, 1000], p=np.r_[2, 13, 15, 50, 15, 5] / 100)
        ),
    }


def _draw_dividends(rng, corners, model):
    """Half the time the strike moves down with the price, so that the dividends leave it as near."""
    maturity, dates = model["maturity"], model["n_exercise"]
    count = int(rng.choice([1, 2, 4, 12, 60], p=[0.35, 0.25, 0.2, 0.13, 0.07]))
    interval = max(_rounded(maturity / count), 0.001)
    first = _rounded(min(interval, maturity) * rng.uniform(0.02, 1))
    if "ex-date at once" in corners:
        first = _rounded(first * _log_uniform(rng, 1e-3, 0.05))
    if "ex-date at maturity" in corners:
        first = maturity % interval
    if "ex-date on a date" in corners:
        first = maturity * math.ceil(dates * first / maturity) / dates
    ends = {"large dividends": (0.15, 0.7), "ruinous dividends": (0.7, 2)}
    share = _log_uniform(rng, *next((ends[c] for c in corners if c in ends), (0.002, 0.15)))
    count = 1 + int((maturity - first) / interval)
    return {
        "cash_dividend": _rounded(share * model["s0"] / count),
        "ex_dividend": first,
        "dividend_interval": interval,
        "strike": _rounded(model["strike"] * (max(1 - share, 0.1) if rng.random() < 0.5 else 1)),
    }


def _strike_beside_the_boundary(model, offset):
    """The strike at which a holder with 200 dates would just exercise at once, found by bisection,
    and then moved into the money by `offset` standard deviations. If there is none, it stays.
    """
    sign = 1 if model["option"] == "call" else -1
    deviation = min(model["sigma"] * math.sqrt(model["maturity"]) + 1e-3, 0.5)

    def strike_at(depth):
        return model["s0"] * math.exp(-sign * depth * deviation)

    def is_exercised(depth):
        strike = strike_at(depth)
        solved = price(model | {"strike": strike, "n_exercise": 200, "method": "pde"})
        return has_price(solved) and solved.price <= sign * (model["s0"] - strike)

    held, exercised = 0.0, next((depth for depth in (1, 2, 4) if is_exercised(depth)), None)
    if exercised is None:
        return model["strike"]
    for _ in range(5):
        middle = (held + exercised) / 2
        held, exercised = (held, middle) if is_exercised(middle) else (middle, exercised)
    return strike_at(exercised + offset)


def _draw_settings(rng, corners, strike):
    settings = {"paths": int(rng.choice([20_000, 100_000])), "seed": int(rng.integers(10**6))}
    if "few paths" in corners:
        settings["paths"] = round(_log_uniform(rng, 2, 4000))
    if "many paths" in corners:
        settings["paths"] = 200_000 if _COSTLY & set(corners) else 1_000_000
    if "a target" in corners:
        target = _rounded(strike * _log_uniform(rng, 3e-5, 1e-3))
        settings |= {"paths": 300_000, "target_stderr": target}
    return settings
