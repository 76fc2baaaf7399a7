"""Options with no jumps, by QuantLib: its fixed-point engine, and with cash dividends its grid."""

import math
from types import SimpleNamespace

import numpy as np
import QuantLib as ql


def random_contract(number):
    """From a week to ten years, at a strike of 40, with a rate and a dividend of 0 or more."""
    rng = np.random.default_rng([12, number])
    days = round(math.exp(rng.uniform(math.log(7), math.log(3650))))
    sigma = math.exp(rng.uniform(math.log(0.08), math.log(0.8)))
    return {
        "option": str(rng.choice(["put", "call"])),
        "s0": 40 * math.exp(rng.uniform(-2, 2) * min(sigma * math.sqrt(days / 365), 0.4)),
        "strike": 40,
        "maturity": days / 365,
        "sigma": sigma,
        "rate": rng.uniform(0, 0.12),
        "dividend": rng.uniform(0, 0.12) * (rng.random() < 0.7),
    }


def american(option, s0, strike, maturity, sigma, rate, dividend, engine=None):
    """Its clock counts days, so time is rescaled to make any maturity one year."""
    today = ql.Date(1, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    process = _process(today, s0, sigma, rate, dividend, maturity)
    priced = ql.VanillaOption(_payoff(option, strike), ql.AmericanExercise(today, today + 365))
    precise = ql.QdFpAmericanEngine.highPrecisionScheme()
    priced.setPricingEngine(engine(process) if engine else ql.QdFpAmericanEngine(process, precise))
    return priced.NPV()


def random_contract_with_dividends(number):
    """At a strike of 40. Contracts take turns: the first ex-date is tomorrow, one falls on an
    exercise date, one at maturity, the dividend is above the price, or none of those.
    """
    rng = np.random.default_rng([22, number])
    kind, style = number % 5, ("american", "bermudan", "american", "european")[number // 5 % 4]
    dates = 1 if style == "european" else int(rng.choice([2, 4, 12]))
    days = 12 * round(math.exp(rng.uniform(0, math.log(90))))
    interval = int(rng.choice([30, 91, 182, 365]))
    on_a_date = days // dates * int(rng.integers(1, dates + 1))
    any_day = int(rng.integers(1, min(interval, days) + 1))
    sigma = rng.uniform(0.1, 0.6)
    s0 = 40 * math.exp(rng.uniform(-1.5, 1.5) * min(sigma * math.sqrt(days / 365), 0.3))
    share = rng.uniform(1, 1.3) if kind == 3 else rng.uniform(0.02, 0.12) * max(interval, 91) / 365
    rate = rng.uniform(0, 0.1)
    return {
        "option": str(rng.choice(["put", "call"])),
        "s0": s0,
        "strike": 40,
        "maturity": days / 365,
        "sigma": sigma,
        "rate": rate,
        "dividend": rng.uniform(0, 0.04) * (rng.random() < 0.3),
        "cash_dividend": share * s0,
        "ex_dividend": (1, on_a_date, days % interval, any_day, any_day)[kind] / 365,
        "dividend_interval": interval / 365,
        "exercise": "american" if style == "american" else "bermudan",
        "n_exercise": dates,
    }


def with_dividends(contract, prices=2500, steps=800):
    """The value of holding such a contract, by finite differences with the spot dividend model.

    The parts are those of FdBlackScholesVanillaEngine, but for the mesh. The engine's own ends near
    the forward price, and fails where a dividend takes that below 0. Its holder may exercise on an
    ex-date only before the fall. So the clock here has many ticks to a day, and a dividend that
    coincides with a Bermudan date or maturity comes one tick sooner. American exercise leaves an
    error of first order in the step, which Richardson's rule removes.
    """
    c = SimpleNamespace(**contract)
    days = round(365 * c.maturity)
    ticks = 100_000 // days
    today, count = ql.Date(1, 1, 1901), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = _process(today, c.s0, c.sigma, c.rate, c.dividend, years=1 / ticks)
    dates = [days * k // c.n_exercise for k in range(1, c.n_exercise + 1)]
    style = ql.BermudanExercise([today + day * ticks for day in dates])
    if c.exercise == "american":
        dates, style = [days], ql.AmericanExercise(today, today + days * ticks)
    ex_days = range(round(365 * c.ex_dividend), days + 1, round(365 * c.dividend_interval))
    ex_dates = [today + day * ticks - (day in dates) for day in ex_days if day > 0]
    dividends = ql.DividendVector(ex_dates, [c.cash_dividend] * len(ex_dates))

    x0, spread = math.log(c.s0), c.sigma * math.sqrt(c.maturity)
    lowest = max(c.s0 * math.exp(-7 * spread) - c.cash_dividend * len(ex_dates), 1e-5)
    ends = np.arcsinh((np.array([math.log(lowest), x0 + 7 * spread + 0.5]) - x0) / spread)
    mesh = ql.FdmMesherComposite(ql.Predefined1dMesher(list(x0 + spread * np.sinh(np.linspace(*ends, prices)))))  # fmt: skip
    payoff = ql.FdmLogInnerValue(_payoff(c.option, c.strike), mesh, 0)
    events = ql.FdmStepConditionComposite.vanillaComposite(dividends, style, mesh, payoff, today, count)  # fmt: skip

    def value(steps):
        years, no_edges = days * ticks / 365, ql.FdmBoundaryConditionSet()
        problem = ql.FdmSolverDesc(mesh, no_edges, events, payoff, years, steps, 0)
        operator = ql.FdmBlackScholesOp(mesh, process, c.strike)
        return ql.Fdm1DimSolver(problem, ql.FdmSchemeDesc.TrBDF2(), operator).interpolateAt(x0)

    steps = days * -(-steps // days)  # Every day then ends a step.
    return 2 * value(2 * steps) - value(steps) if c.exercise == "american" else value(steps)


def _process(today, s0, sigma, rate, dividend, years):
    """On a clock whose year stands for so many `years`."""
    count = ql.Actual365Fixed()
    curves = (ql.FlatForward(today, each * years, count) for each in (dividend, rate))
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), sigma * math.sqrt(years), count)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(s0)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(volatility),
    )


def _payoff(option, strike):
    return ql.PlainVanillaPayoff(ql.Option.Call if option == "call" else ql.Option.Put, strike)


def meets_the_payoff_between(outer, inner, contract):
    """Whether the value is above the payoff at one price, and on it at the other."""
    sign = 1 if contract["option"] == "call" else -1
    over = [
        american(**contract | {"s0": s}) - sign * (s - contract["strike"]) for s in (outer, inner)
    ]
    return over[0] > 0 and over[1] < over[0] / 20  # the engine's own error is what is left
