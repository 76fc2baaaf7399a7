"""One price on one core, against QuantLib, longstaff-schwartz and NumPy."""

import numpy as np
import QuantLib as ql
from longstaff_schwartz.algorithm import longstaff_schwartz
from longstaff_schwartz.stochastic_process import GeometricBrownianMotion

import pdifmp
from benchmarks.measuring import race, report
from tests.independent import twins

PATHS = 100_000
JUMPING = {"lambda0": 5, "eta": 0.5}


def quantlib_put(make_engine, bermudan=False):
    today, days = ql.Date(1, 1, 2026), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    years = 350 / 360  # 50 dates a week apart, with the rate and variance of one year

    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate / years, days))

    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), 0.2 / years**0.5, days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(36)),
        curve(0),
        curve(0.06),
        ql.BlackVolTermStructureHandle(volatility),
    )
    dates = [today + 7 * n for n in range(1, 51)]
    exercise = ql.BermudanExercise(dates) if bermudan else ql.AmericanExercise(today, dates[-1])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), exercise)
    option.setPricingEngine(make_engine(process))
    return option


def quantlib(seed, antithetic=False):
    settings = {
        "timeSteps": 50,
        "requiredSamples": PATHS,
        "seed": seed,
        "antitheticVariate": antithetic,
    }
    option = quantlib_put(lambda process: ql.MCAmericanEngine(process, "pseudorandom", **settings))
    return option.NPV(), option.errorEstimate()


def quantlib_grid(seed):
    engine = lambda process: ql.FdBlackScholesVanillaEngine(process, 200, 400 + seed)
    return quantlib_put(engine, bermudan=True).NPV(), np.nan


def package(seed):
    times = np.linspace(0, 1, 51)
    paths = 36 * GeometricBrownianMotion(0.06, 0.2).simulate(
        times, PATHS, np.random.RandomState(seed)
    )
    value = longstaff_schwartz(
        paths,
        times,
        lambda earlier, later: np.exp(-0.06 * (later - earlier)),
        lambda x, y: np.polynomial.Polynomial.fit(x, y, 2),
        lambda s: np.maximum(40 - s, 0),
        lambda payoff, _: payoff > 0,
    )
    return value, np.nan


def numpy_twin(method, *extra, **model):
    def priced(seed):
        cash = getattr(twins, method)(
            twins.Model(**model), PATHS, np.random.default_rng(seed), *extra
        )
        return cash.mean(), cash.std() / PATHS**0.5

    return priced


def ours(method, convention, **model):
    def priced(seed):
        r = pdifmp.price(method=method, convention=convention, paths=PATHS, seed=seed, **model)
        return r.price, r.stderr

    return priced


def main():
    contenders = {
        "QuantLib MCAmericanEngine": quantlib,
        "QuantLib, antithetic": lambda seed: quantlib(seed, antithetic=True),
        "QuantLib finite differences": quantlib_grid,
        "longstaff-schwartz": package,
        "NumPy ls": numpy_twin("ls"),
        "ls, paper": ours("ls", "paper"),
        "ls, exact": ours("ls", "exact"),
        "pde, no jumps": ours("pde", "exact", lambda0=0),
        "NumPy ls_pdifmp": numpy_twin("ls_pdifmp", **JUMPING),
        "ls_pdifmp, paper": ours("ls_pdifmp", "paper", **JUMPING),
        "NumPy ls_pdifmp, exact": numpy_twin("ls_pdifmp_exact", 20_480, **JUMPING),
        "ls_pdifmp, exact": ours("ls_pdifmp", "exact", **JUMPING),
        **{f"NumPy pdifmp, {n} steps": numpy_twin("pdifmp", n, **JUMPING) for n in (4, 8, 16)},
        "pdifmp, exact": ours("pdifmp", "exact", **JUMPING),
        "pde": ours("pde", "exact", **JUMPING),
    }
    seconds, results = race(contenders, rounds=7)
    errors = {name: np.median([error for _, error in found]) for name, found in results.items()}
    for name, found in results.items():
        price = np.median([value for value, _ in found])
        report(name, f"{seconds[name] * 1e3:.1f} ms", f"{price:.4f} ± {errors[name]:.5f}")
    print()

    fastest = min((name for name in seconds if name.startswith("NumPy pdifmp")), key=seconds.get)
    for mine, theirs, target in [
        ("ls, paper", "QuantLib MCAmericanEngine", "toward 100"),
        ("ls, paper", "longstaff-schwartz", ""),
        ("ls, paper", "NumPy ls", "target 5"),
        ("ls_pdifmp, paper", "NumPy ls_pdifmp", "target 5"),
        ("ls_pdifmp, exact", "NumPy ls_pdifmp, exact", "target 5"),
    ]:
        report(f"{mine} against {theirs}", f"{seconds[theirs] / seconds[mine]:.1f} x", target)
    for mine, theirs, target in [
        ("ls, exact", "QuantLib, antithetic", "target 1,000"),
        ("ls_pdifmp, exact", "NumPy ls_pdifmp, exact", ""),
        ("pdifmp, exact", fastest, ""),
    ]:
        ratio = (errors[theirs] / errors[mine]) ** 2 * seconds[theirs] / seconds[mine]
        report(f"1 / (variance x time): {mine} against {theirs}", f"{ratio:,.0f} x", target)


if __name__ == "__main__":
    main()
