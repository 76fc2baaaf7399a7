"""Hold every method and style to something independent. Each check yields its comparisons."""

import math
import traceback
from functools import cache

import numpy as np
import QuantLib as ql

from tests.audit.cases import draw_case
from tests.audit.comparison import Comparison, Reference, call_of, compare, has_price, price
from tests.independent import plain_solver, quantlib, twins

STYLES = ("bermudan", "american", "jumps")
_HELD = {"method": "pde", "n_exercise": 1, "convention": "paper"}  # the European value
_CONSTANT_DRIFT = {"alpha": 0.0, "b": 0.0}
_PRICERS = [{"method": "european"}, {"method": "pdifmp"}] + [
    {"method": method, "exercise": style}
    for method in ("ls", "ls_pdifmp", "pde")
    for style in STYLES
]


def audit_case(seed, number, checks=None):
    """The case's corners and its comparisons. An exception is a finding too, and ends no search."""
    known = cache(lambda items: price(dict(items)))

    def priced(arguments):
        return known(tuple(sorted(arguments.items())))

    try:
        case = draw_case(seed, number)
        return case.corners, [found for check in checks or CHECKS for found in check(case, priced)]
    except Exception:
        call = f"# python -m tests.audit --seed {seed} --case {number}"
        return (), [Comparison("exceptions", call, traceback.format_exc(), math.inf)]


def _simulated(case, **choice):
    return case.model | case.settings | choice


def _against_pde(row, arguments, on_the_grid, priced):
    """A miss may be the grid's fault. So a finer grid then judges the simulation, and the grid too."""
    result, solved = priced(arguments), priced(on_the_grid)
    found = compare(row, arguments, result, Reference.of(solved, "pde"))
    if found.outside > 0:
        finer = priced(on_the_grid | {"target_stderr": max(solved.stderr / 8, 1e-12)})
        if reference := Reference.of(finer, "pde on a finer grid"):
            found = compare(row, arguments, result, reference)
            row = f"pde, {on_the_grid.get('exercise', 'bermudan')}"
            if (own := compare(row, on_the_grid, solved, reference)).outside > 0:
                yield own
    yield found


def rules_against_pde(case, priced):
    for method, drift in (("ls_pdifmp", {}), ("ls", _CONSTANT_DRIFT)):
        for style in STYLES:
            arguments = _simulated(case, method=method, exercise=style)
            on_the_grid = case.model | drift | {"method": "pde", "exercise": style}
            yield from _against_pde(f"{method}, {style}", arguments, on_the_grid, priced)


def european_against_pde(case, priced):
    """The manual says that `paper` needs many paths that pay, and a call of modest variance."""
    arguments, m = _simulated(case, method="european"), case.model
    yield from _against_pde("european", arguments, m | _HELD, priced)
    solved, paths = priced(m | _HELD), case.settings["paths"]
    pays = has_price(solved) and solved.price * paths > 100 * m["strike"]
    if pays and (m["option"] == "put" or m["sigma"] ** 2 * m["maturity"] < 2):
        plain = m | {"method": "european", "convention": "paper", "paths": paths}
        plain["seed"] = case.settings["seed"]
        for found in _against_pde("european, paper", plain, m | _HELD, priced):
            yield found._replace(width=math.nan)  # plain paths claim no precision


def pde_against_the_plain_solver(case, priced):
    """The solver is slow, so the styles take turns. Its error is true only if it is a small share."""
    style = STYLES[case.number % len(STYLES)]
    arguments, reference = case.model | {"method": "pde", "exercise": style}, None
    if has_price(result := priced(arguments)):
        value, error = plain_solver.solve(**case.model, exercise=style)
        if error < 0.1 * value:
            reference = Reference(value, error, "the plain solver")
    yield compare(f"pde, {style}", arguments, result, reference)


def pde_against_quantlib(case, priced):
    """Its engine takes no negative rates or cash dividends. Its error is what a rougher scheme of
    its own changes.
    """
    m = case.model
    contract = {name: m[name] for name in ("option", "s0", "strike", "maturity", "sigma", "rate")}
    contract["dividend"] = m["rate"] - m["mu0"]
    if min(m["rate"], contract["dividend"]) < 0 or m["sigma"] < 0.03 or "cash_dividend" in m:
        return
    value = quantlib.american(**contract)
    rough = ql.QdFpAmericanEngine.accurateScheme()
    change = quantlib.american(**contract, engine=lambda p: ql.QdFpAmericanEngine(p, rough)) - value
    reference = Reference(value, abs(change) + 1e-7 * m["strike"], "QuantLib")
    arguments = m | _CONSTANT_DRIFT | {"method": "pde", "exercise": "american"}
    yield compare("pde, american, constant drift", arguments, priced(arguments), reference)


def hindsight_against_its_twin(case, priced):
    """The twin has plain paths, so its error is true only if many of them carry its variance."""
    arguments, reference = _simulated(case, method="pdifmp"), None
    if has_price(result := priced(arguments)):
        rng = np.random.default_rng(case.settings["seed"])
        best = twins.pdifmp_on_any_model(twins.Model(**case.model), 50_000, rng)
        squares = np.zeros(1) if best is None else (best - best.mean()) ** 2
        if squares.sum() ** 2 > 100 * (squares**2).sum():
            error = math.sqrt(squares.sum()) / len(best) + 1e-7 * best.mean()
            reference = Reference(best.mean(), error, "its twin", sampled=True)
    yield compare("pdifmp", arguments, result, reference)


def orderings(case, priced):
    """More chances to exercise are worth more, and hindsight more still."""
    european, hindsight = (_simulated(case, method=method) for method in ("european", "pdifmp"))
    for held, ruled in (
        (european, _simulated(case, method="ls_pdifmp")),
        (case.model | _HELD, case.model | {"method": "pde"}),
    ):
        dated, anytime, jumps = (ruled | {"exercise": style} for style in STYLES)
        for pair in [
            (held, jumps), (jumps, anytime), (held, dated), (dated, anytime), (jumps, hindsight),
        ]:  # fmt: skip
            low, high = map(priced, pair)
            if has_price(low) and has_price(high):
                # Of two intervals that hold their values, the lower cannot lie wholly above.
                gap = low.price - high.price - high.shortfall - 3 * (low.stderr + high.stderr)
                error = math.hypot(low.stderr, high.stderr, 1e-9 * case.model["strike"])
                found = f"{low.price:.8g} ± {low.stderr:.2g}, {high.price:.8g} ± {high.stderr:.2g}"
                call = ".price <= ".join(map(call_of, pair)) + ".price"
                yield Comparison("orderings of the styles", call, found, max(gap / error - 1, 0))


def change_of_currency(case, priced):
    """A power of 2 leaves every ratio as it is, so the price must follow to the last digits."""
    choice = _PRICERS[case.number % len(_PRICERS)]
    factor = 2.0 ** (10 if case.model["strike"] < 1e5 else -10)  # within the bounds of a price
    arguments = case.model | choice if choice["method"] == "pde" else _simulated(case, **choice)
    powers = dict.fromkeys(("s0", "strike", "delta", "beta", "cash_dividend", "target_stderr"), 1)
    powers |= {"alpha": -1, "eta": -1}
    scaled = arguments | {n: v * factor ** powers[n] for n, v in arguments.items() if n in powers}
    one, other = priced(arguments), priced(scaled)
    if has_price(one) or has_price(other):
        prices = [r.price if has_price(r) else math.nan for r in (one, other)]
        same = abs(prices[1] / factor - prices[0]) <= 1e-9 * max(arguments["strike"], prices[0])
        call = f"{call_of(arguments)}.price * {factor:g}, {call_of(scaled)}.price"
        found = f"{prices[0] * factor:.12g} against {prices[1]:.12g}"
        yield Comparison("change of currency", call, found, 0.0 if same else math.inf)


CHECKS = (
    rules_against_pde,
    european_against_pde,
    pde_against_the_plain_solver,
    pde_against_quantlib,
    hindsight_against_its_twin,
    orderings,
    change_of_currency,
)
