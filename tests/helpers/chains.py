"""Made-up option chains. `python -m tests.helpers.chains` writes the manual's."""

import math
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np

from tests.independent.references import black_scholes

DAY, SPOT, RATE = date(2027, 3, 5), 187.4, 0.04
DIVIDENDS = {"cash_dividend": 1.15, "ex_dividend": 3 / 365, "dividend_interval": 91 / 365}
DIVIDENDS |= {"rate": RATE, "dividend": 0, "exercise": "american", "n_exercise": 1}


def contracts(days=(14, 42, 105, 196), strikes=range(160, 220, 5), seed=0):
    """For each expiry and strike, a call and a put, with a smile and a spread."""
    rng = np.random.default_rng(seed)
    for count in days:
        expiry = DAY + timedelta(count)
        for strike in strikes:
            away, pair = math.log(strike / SPOT), []
            for option in ("call", "put"):
                sigma = round(0.26 - 0.2 * away + 0.6 * away**2 + rng.normal(0, 0.002), 4)
                terms = {"s0": SPOT, "strike": strike, "maturity": count / 365, "sigma": sigma}
                known = black_scholes(option, **terms, rate=RATE)
                middle = max(known["price"], strike - SPOT if option == "put" else 0)
                pair.append(
                    terms
                    | {
                        "option": option,
                        "expiry": expiry,
                        "days": count,
                        "symbol": f"ACME{expiry:%y%m%d}{option[0].upper()}{round(strike * 1000):08}",
                        **_market(middle, known["delta"]),
                        "volume": int(rng.integers(0, 3000)),
                    }
                )
            yield pair


def with_dividends(quote):
    """The quote of the manual's chain: an American option on a stock that goes ex on Monday."""
    from tests.independent import quantlib

    def value(s0):
        held = quantlib.with_dividends(quote | DIVIDENDS | {"s0": s0})
        return max(held, (s0 - quote["strike"]) * (1 if quote["option"] == "call" else -1))

    middle, delta = value(SPOT), value(SPOT + 0.5) - value(SPOT - 0.5)
    return quote | _market(middle, delta)


def _market(middle, delta):
    half = 0.03 + 0.012 * middle
    bid, ask = round(max(middle - half, 0), 2), round(middle + half, 2)
    return {"bid": bid, "ask": ask, "delta": round(delta, 4)}


def two_sided(pairs):
    side = "{symbol},{bid},{ask},{volume},{sigma},{delta}"
    names = "Bid,Ask,Volume,IV,Delta"
    lines = [f"Acme Widgets (made up),Last: {SPOT}", f'"Date: {DAY:%B %d, %Y} at 4:00 PM EST"']
    lines.append(f"Expiration Date,Calls,{names},Strike,Puts,{names}")
    for call, put in pairs:
        quotes = side.format(**call), call["strike"], side.format(**put)
        lines.append(",".join([f"{call['expiry']:%a %b %d %Y}", *map(str, quotes)]))
    return "\n".join(lines) + "\n"


def long_chain(expiries):
    """With 200 two-sided rows for each expiry, all quoted alike."""
    rows = product(range(1, expiries + 1), range(100, 300))
    lines = [f"{DAY + timedelta(days)},1,2,0.3,{strike},1,2,0.3" for days, strike in rows]
    header = "Expiry,Call Bid,Call Ask,Call IV,Strike,Put Bid,Put Ask,Put IV"
    return "\n".join([f"Last: {SPOT}", f"As of {DAY}", header, *lines])


if __name__ == "__main__":
    quoted = (map(with_dividends, pair) for pair in contracts())
    Path(__file__).parents[2].joinpath("examples/chain.csv").write_text(two_sided(quoted))
