"""American options with no jumps, by QuantLib's fixed-point engine at high precision."""

import math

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
    today, count = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.FlatForward(today, each * maturity, count) for each in (dividend, rate))
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), sigma * math.sqrt(maturity), count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(s0)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(volatility),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option == "call" else ql.Option.Put, strike)
    priced = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    precise = ql.QdFpAmericanEngine.highPrecisionScheme()
    priced.setPricingEngine(engine(process) if engine else ql.QdFpAmericanEngine(process, precise))
    return priced.NPV()


def with_dividends(option, s0, strike, maturity, sigma, rate, mu0, cash_dividend, ex_days, days, exercise, n_exercise, grid=(2000, 2000)):  # fmt: skip
    """By finite differences with the spot dividend model, on a grid of (times, prices).

    The option's life is `days` long, and `ex_days` are among them. QuantLib lets a holder exercise
    on an ex-date only before the fall, so the dividend of a Bermudan date or of maturity is put
    one tick earlier, on a clock with so many ticks that it does not matter.
    """
    ticks = 100_000 // days
    today, count, scale = ql.Date(1, 1, 1901), ql.Actual365Fixed(), maturity * 365 / (days * ticks)
    ql.Settings.instance().evaluationDate = today
    curves = (ql.FlatForward(today, each * scale, count) for each in (rate - mu0, rate))
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), sigma * math.sqrt(scale), count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(s0)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(volatility),
    )
    dates = [days * k // n_exercise for k in range(1, n_exercise + 1)]
    ex_dates = [today + day * ticks - (day in dates) for day in ex_days]
    style = ql.BermudanExercise([today + day * ticks for day in dates])
    if exercise == "american":
        style = ql.AmericanExercise(today, today + days * ticks)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option == "call" else ql.Option.Put, strike)
    priced = ql.VanillaOption(payoff, style)
    dividends = ql.DividendVector(ex_dates, [cash_dividend] * len(ex_dates))
    priced.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, *grid, 2))
    return priced.NPV()


def meets_the_payoff_between(outer, inner, contract):
    """Whether the value is above the payoff at one price, and on it at the other."""
    sign = 1 if contract["option"] == "call" else -1
    over = [
        american(**contract | {"s0": s}) - sign * (s - contract["strike"]) for s in (outer, inner)
    ]
    return over[0] > 0 and over[1] < over[0] / 20  # the engine's own error is what is left
