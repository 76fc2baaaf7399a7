"""Implied volatilities of American quotes against QuantLib's: CPU time on one core, and error.

The quotes are QuantLib's own precise prices, and no contender is told their volatility. All of
them are timed. Errors are those of the quotes that determine a volatility, which here means that
they are a cent above their lower bound. A failure to invert one is an infinite error.
"""

import math
import sys
import time
import warnings

import numpy as np
import QuantLib as ql

import pdifmp  # noqa: F401  It gives datasets their accessor.
from benchmarks.measuring import report
from pdifmp.analysis.arbitrage import bounds
from pdifmp_tasks.cells import make_cell
from tests.helpers import quoted

TARGET, CENT = 0.0003, 0.01
TODAY, COUNT = ql.Date(1, 1, 2025), ql.Actual365Fixed()
GRIDS = (100, 200), (200, 400), (400, 800), (800, 800), (1600, 800), (3200, 1600)  # times, prices
SEARCHED = 100  # The root searches are slow, and get only so many quotes.


def set_up(contract, early=True):
    """QuantLib's option, process and dividends, and the volatility that the process reads."""
    ql.Settings.instance().evaluationDate = TODAY
    days = round(365 * contract["maturity"])
    first = round(365 * contract["ex_dividend"]) if "ex_dividend" in contract else days + 1
    ex_days = range(first, days + 1, quoted.QUARTER)
    sigma = ql.SimpleQuote(0.2)
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(sigma), COUNT)
    curves = (ql.FlatForward(TODAY, contract[name], COUNT) for name in ("dividend", "rate"))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(contract["s0"])),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(volatility),
    )
    kind = ql.Option.Call if contract["option"] == "call" else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(kind, contract["strike"])
    amounts = [contract.get("cash_dividend")] * len(ex_days)
    dividends = ql.DividendVector([TODAY + day for day in ex_days], amounts)
    style = ql.AmericanExercise(TODAY, TODAY + days) if early else ql.EuropeanExercise(TODAY + days)
    return ql.VanillaOption(payoff, style), process, dividends, sigma


def its_own(contract, price):
    option, process, dividends, _ = set_up(contract)
    return option.impliedVolatility(price, process, dividends)


def searching(engine):
    """Brent's method from the European volatility, which is how ours starts too."""

    def search(contract, price):
        option, process, dividends, sigma = set_up(contract)
        european = set_up(contract, early=False)[0]
        try:
            start = european.impliedVolatility(price, process, dividends)
        except RuntimeError:
            start = 0.3
        option.setPricingEngine(engine(process, dividends))

        def excess(tried):
            sigma.setValue(tried)
            return option.NPV() - price

        solver = ql.Brent()
        solver.setLowerBound(0.01)
        solver.setMaxEvaluations(20)
        return solver.solve(excess, TARGET / 10, start, start / 100)

    return search


def on_grid(grid):
    return searching(lambda *market: ql.FdBlackScholesVanillaEngine(*market, *grid))


def fixed_point(process, _dividends):
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())


def one_by_one(invert):
    def tried(contract, price):
        try:
            return invert(contract, price)
        except RuntimeError:
            return math.nan

    return lambda contracts, prices: list(map(tried, contracts, prices))


def ours(contracts, prices):
    with warnings.catch_warnings(action="ignore"):
        found = quoted.book(contracts, mid=prices).pdifmp.implied_volatility("mid")
    return found.implied_volatility.values


def race(name, invert, contracts, prices):
    """Reports one contender, and returns whether it met the target."""
    invert(contracts[:2], prices[:2])
    started = time.process_time()
    found = invert(contracts, prices)
    each = (time.process_time() - started) / len(prices)
    errors = np.nan_to_num(np.abs(np.subtract(found, [c["sigma"] for c in contracts])), nan=np.inf)
    errors = errors[prices >= [bounds(make_cell(c))[0] + CENT for c in contracts]]
    figures = f"median error {np.median(errors):.1e}, largest {errors.max():.1e}"
    within = f"{np.sum(errors <= TARGET):,} of {len(errors):,} within {TARGET}"
    report(f"  {name}", f"{1000 * each:.1f} ms a quote", f"{figures}; {within}")
    return errors.max() <= TARGET


def compare(count, cash):
    contracts = [quoted.listed(number, cash) for number in range(count)]
    prices = np.array([quoted.precise_price(contract) for contract in contracts])
    print(f"{count:,} American quotes, with {'cash dividends' if cash else 'a dividend yield'}")
    race("pdifmp", ours, contracts, prices)
    if race("QuantLib's impliedVolatility", one_by_one(its_own), contracts, prices):
        return
    few = contracts[:SEARCHED], prices[:SEARCHED]
    print(f"the first {len(few[0])} of them")
    race("pdifmp", ours, *few)
    for grid in GRIDS:
        name = f"a root search over its finite differences, {grid[0]} x {grid[1]}"
        if race(name, one_by_one(on_grid(grid)), *few):
            break
    if not cash:
        name = "a root search over its QdFpAmericanEngine, which takes no cash"
        race(name, one_by_one(searching(fixed_point)), *few)


if __name__ == "__main__":
    quotes = int(sys.argv[1]) if sys.argv[1:] else 5000
    compare(quotes, cash=False)
    compare(quotes // 5, cash=True)  # Their precise prices take a tenth of a second each.
