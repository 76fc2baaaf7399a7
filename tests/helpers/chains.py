"""Made-up option chains. `python -m tests.helpers.chains` writes the manual's."""

import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from tests.independent.references import black_scholes

DAY, SPOT, RATE = date(2027, 3, 5), 187.4, 0.04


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
                half = 0.03 + 0.012 * middle
                pair.append(
                    terms
                    | {
                        "option": option,
                        "expiry": expiry,
                        "days": count,
                        "symbol": f"ACME{expiry:%y%m%d}{option[0].upper()}{round(strike * 1000):08}",
                        "bid": round(max(middle - half, 0), 2),
                        "ask": round(middle + half, 2),
                        "delta": round(known["delta"], 4),
                        "volume": int(rng.integers(0, 3000)),
                    }
                )
            yield pair


def two_sided(pairs):
    side = "{symbol},{bid},{ask},{volume},{sigma},{delta}"
    names = "Bid,Ask,Volume,IV,Delta"
    lines = [f"Acme Widgets (made up),Last: {SPOT}", f'"Date: {DAY:%B %d, %Y} at 4:00 PM EST"']
    lines.append(f"Expiration Date,Calls,{names},Strike,Puts,{names}")
    for call, put in pairs:
        quotes = side.format(**call), call["strike"], side.format(**put)
        lines.append(",".join([f"{call['expiry']:%a %b %d %Y}", *map(str, quotes)]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).parents[2].joinpath("examples/chain.csv").write_text(two_sided(contracts()))
