"""The prices that the manual quotes in its text. Its worked examples are checked by the tests."""

import warnings

import pdifmp
from benchmarks.measuring import report
from pdifmp_tasks.parameters import STYLES


def solved(**contract):
    return pdifmp.price(method="pde", **contract)


def listed(numbers, form):
    return ", ".join(format(number, form) for number in numbers)


def tutorial():
    for method in ("ls", "ls_pdifmp"):
        r = pdifmp.price(method=method, s0=44)
        report(f"tutorial: {method} at S0 = 44", f"{r.price:.5f} ± {r.stderr:.5f}")
    checks = (solved(s0=44, lambda0=2, alpha=alpha).price for alpha in (-0.01, 0.01))
    report("  pde with two jumps a year", listed(checks, ".4f"))


def styles():
    rates = (0.4, 1, 5, 50)
    hindsight = (pdifmp.price(method="pdifmp", lambda0=rate, alpha=0).price for rate in rates)
    report(f"model: pdifmp at λ0 = {listed(rates, 'g')}", listed(hindsight, ".2f"))
    report("  and pde", listed((solved(lambda0=rate, alpha=0).price for rate in rates), ".2f"))
    prices = (solved(exercise=style).price for style in STYLES)
    report(f"  the default put: {', '.join(STYLES)}", listed(prices, ".4f"))
    long_put = {"s0": 40, "maturity": 10, "rate": 0.08, "sigma": 0.15, "lambda0": 0}
    gap = solved(**long_put, exercise="american").price / solved(**long_put).price - 1
    report("  a ten-year put: American over Bermudan", f"{gap:.1%}")
    capped = pdifmp.price(exercise="american", target_stderr=1e-5, paths=2_000_000)
    report("  the least stderr of the simulated American put", f"{capped.stderr:.4f}")


def hedging_and_exercise():
    slope = (solved(s0=36.1, lambda0=5).price - solved(s0=35.9, lambda0=5).price) / 0.2
    slopes = slope, solved(lambda0=5).hedge_ratio
    report("model: slope along s0, and hedge ratio, at λ0 = 5", listed(slopes, ".3f"))
    now = pdifmp.boundary(exercise="american", lambda0=5).sel(time=0, drift=0.06)
    ends = now.critical_price.item(), now.far_critical_price.item()
    report("  the critical prices", listed(ends, ".1f"))
    put = {"exercise": "american", "s0": 301, "strike": 360, "maturity": 0.1, "lambda0": 0}
    ways = {"dividend": 0.03}, {"cash_dividend": 2.26, "ex_dividend": 1 / 365}
    prices = (solved(**put, **way).price for way in ways)
    report("  a put with a yield, and with cash", listed(prices, ".1f"))


def price_levels():
    shares = (solved(s0=s, strike=s, lambda0=5, price_level=40).price / s for s in (30, 3000))
    report("model: price over level, at 30 and 3,000", listed(shares, ".4f"))
    for rate in (0.6, 5):
        changes = []
        for level in (80, 20):
            call = {"method": "european", "option": "call", "s0": level, "strike": level}
            rescaled = pdifmp.price(**call, lambda0=rate, price_level=40)
            changes.append(pdifmp.price(**call, lambda0=rate).price / rescaled.price - 1)
        report(
            f"spec: a call at 80 and 20 with no price level, λ0 = {rate}", listed(changes, ".0%")
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):  # Some examples are of what gets a warning.
        tutorial()
        styles()
        hedging_and_exercise()
        price_levels()
