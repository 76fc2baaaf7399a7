"""The method `pde`: its prices are right, and its `stderr` covers what is wrong with them."""

import math

import numpy as np
import pytest

import pdifmp
from pdifmp_sweeps.plan import Plan
from pdifmp_tasks import tasks
from pdifmp_tasks.bands import in_bands
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.pde.grid import Resolution
from pdifmp_tasks.pde.solution import Solutions
from tests.helpers.support import effort
from tests.independent.references import black_scholes, hard_cases, wide_rows

pytestmark = pytest.mark.filterwarnings("ignore:sigma = .* is a volatility of")


def solve(**arguments):
    return pdifmp.price(method="pde", **arguments)


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def contract(seed):
    """Up to sigma^2 T = 50: odd seeds evenly in the spread, even seeds down to a tiny one."""
    rng = np.random.default_rng(seed)
    spread = rng.uniform(0.1, math.sqrt(50)) if seed % 2 else log_uniform(rng, 1e-3, 1)
    maturity = log_uniform(rng, 0.02, 20)
    return {
        "option": str(rng.choice(["put", "call"])),
        "s0": 100,
        "strike": 100 * math.exp(rng.uniform(-3.5, 3.5) * min(spread, 1)),
        "maturity": maturity,
        "sigma": spread / math.sqrt(maturity),
        "rate": rng.uniform(-0.05, 0.15),
        "dividend": rng.uniform(-0.05, 0.15),
    }


def by_quadrature(dates, nodes, option, s0, strike, maturity, sigma, rate, dividend):
    """The Bermudan value of holding, by the trapezoidal rule from date to date, in currency."""
    dt, spread = maturity / dates, sigma * math.sqrt(maturity)
    h = spread / math.sqrt(dates) / nodes
    z = np.arange(-12 * nodes, 12 * nodes + 1) / nodes
    weights = np.exp(-z * z / 2 - rate * dt) / math.sqrt(2 * math.pi) / nodes
    half = math.ceil(spread * (8 + spread) / h)
    y, value = h * np.arange(-half, half + 1), np.zeros(2 * half + 1)
    for date in range(dates, 0, -1):
        prices = s0 * np.exp(y + (rate - dividend - sigma**2 / 2) * date * dt)
        payoff = prices - strike if option == "call" else strike - prices
        value = np.convolve(np.pad(np.maximum(value, payoff), 12 * nodes), weights, "valid")
    return value[half]


@pytest.mark.parametrize("seed", range(60))
def test_one_date_is_black_scholes(seed):
    terms = contract(seed)
    r = solve(**terms, lambda0=0, n_exercise=1, convention="paper")
    assert abs(r.price - black_scholes(**terms)["price"]) <= r.stderr
    assert r.stderr <= 3e-5 * max(terms["s0"], terms["strike"])


@pytest.mark.parametrize("seed", range(60, 80))
def test_a_call_without_dividend_is_black_scholes(seed):
    terms = contract(seed) | {"option": "call", "dividend": 0}
    terms["rate"] = abs(terms["rate"])
    r = solve(**terms, lambda0=0)
    assert abs(r.price - black_scholes(**terms)["price"]) <= r.stderr
    assert r.premium <= r.premium_stderr


@pytest.mark.parametrize("seed", range(80, 110))
def test_several_dates_agree_with_quadrature(seed):
    terms, dates = contract(seed), (3, 7, 20)[seed % 3]
    r = solve(**terms, lambda0=0, n_exercise=dates, convention="paper")
    coarse, fine = (by_quadrature(dates, nodes, **terms) for nodes in (40, 120))
    assert abs(r.price - fine) <= r.stderr + abs(fine - coarse)


@pytest.mark.parametrize("seed", range(110, 120))
def test_a_call_is_the_put_with_the_two_assets_exchanged(seed):
    c = contract(seed)
    swapped = {"s0": c["strike"], "strike": c["s0"], "rate": c["dividend"], "dividend": c["rate"]}
    call = solve(**c | {"option": "call"}, lambda0=0)
    put = solve(**c | swapped | {"option": "put"}, lambda0=0)
    assert abs(call.price - put.price) <= call.stderr + put.stderr


def test_a_huge_volatility():
    terms = {"option": "put", "s0": 100, "strike": 100, "maturity": 1, "rate": 0.05, "sigma": 4}
    r = solve(**terms, lambda0=0)
    assert abs(r.price - by_quadrature(50, 60, **terms, dividend=0)) <= r.stderr < 0.002


def test_ten_thousand_dates_continue_the_trend_of_fewer():
    """A Bermudan value falls short of the American one in proportion to 1 / dates."""
    few, more, most = (solve(lambda0=0, n_exercise=n) for n in (500, 1000, 10_000))
    expected = more.price + 0.9 * (more.price - few.price)
    assert abs(most.price - expected) <= most.stderr + 1.9 * more.stderr + 0.9 * few.stderr
    assert most.price > more.price


@pytest.mark.parametrize(("arguments", "expected"), wide_rows()[:: effort(2, 6)])
def test_wide_reference_prices(arguments, expected):
    r = solve(**arguments)
    assert abs(r.price - expected["bermudan"]) <= r.stderr + expected["error"]
    assert abs(r.price - r.premium - expected["european"]) <= r.premium_stderr + expected["error"]


@pytest.mark.parametrize("seed", range(6))
def test_the_error_of_a_small_price_is_small_and_covers_a_finer_wider_grid(seed):
    rng = np.random.default_rng(seed)
    option, sign = ("call", 1) if seed % 2 else ("put", -1)
    sigma = rng.uniform(0.1, 0.4)
    arguments = {
        "option": option,
        "s0": 100,
        "strike": 100 * math.exp(sign * rng.uniform(1.5, 3.5) * sigma),
        "sigma": sigma,
        "n_exercise": 12,
        "lambda0": log_uniform(rng, 0.3, 20),
        "eta": rng.uniform(0, 0.05),
        "alpha": rng.uniform(-0.005, 0),
        "b": rng.uniform(0.01, 0.1),
    }
    cell = make_cell(arguments | {"method": "pde"})
    coarse, fine = (
        Solutions(cell).read(Resolution(width=2).finer(level), cell.s0).value for level in (3, 4)
    )
    r = solve(**arguments)
    assert abs(r.price - (4 * fine - coarse) / 3) <= r.stderr
    assert r.stderr <= max(0.01 * r.price, 1e-7 * max(cell.s0, cell.strike))


@pytest.mark.parametrize("model", [{"lambda0": 0}, {"lambda0": 5}], ids=str)
def test_target_stderr_refines_further(model):
    usual = solve(s0=60, **model)
    finer = solve(s0=60, **model, target_stderr=usual.stderr / 4)
    assert finer.status == "done"
    assert finer.stderr <= usual.stderr / 4
    assert 0 < abs(finer.price - usual.price) <= usual.stderr


def test_a_target_below_rounding_is_capped():
    with pytest.warns(UserWarning, match="capped: the finest grid"):
        r = solve(lambda0=0, sigma=0, target_stderr=1e-11, n_exercise=1, s0=30, convention="paper")
    assert abs(r.price - (40 * math.exp(-0.06) - 30)) <= r.stderr


@pytest.mark.parametrize(
    "arguments",
    [*(hard_cases()[row - 1] for row in (3, 5, 7, 8, 16)), {"s0": 5000, "strike": 5000}],
)
def test_hard_puts_held_to_maturity_agree_with_simulation(arguments):
    solved = solve(**arguments | {"n_exercise": 1}, convention="paper")
    simulated = pdifmp.price(**arguments, method="european", paths=200_000)
    assert abs(solved.price - simulated.price) <= solved.stderr + 4 * simulated.stderr


@pytest.mark.parametrize("row", [7, 15, 16])
def test_hard_cases_are_worth_what_a_simulated_rule_earns_and_little_more(row):
    arguments = hard_cases()[row - 1]
    solved, simulated = solve(**arguments), pdifmp.price(**arguments, paths=50_000)
    noise = solved.stderr + 4 * simulated.stderr
    assert -noise <= solved.price - simulated.price <= noise + 0.05 * solved.price


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "arguments",
    [
        *(hard_cases()[row - 1] for row in (1, 2, 9, 10, 14, 17, 18)),
        {"option": "call", "alpha": 0, "b": 0.25, "maturity": 4, "lambda0": 1},
    ],
)
def test_calls_without_a_finite_value_have_diverged(arguments):
    r = solve(**arguments)
    assert r.status == "diverged"
    assert math.isnan(r.price)


def test_a_call_that_rests_on_huge_rebounds_has_diverged():
    """Far below delta a new drift is about 10, and lasts 5 years with a chance of exp(-5)."""
    with pytest.warns(UserWarning, match="diverged"):
        r = solve(option="call", alpha=-0.01, delta=1000, lambda0=1, maturity=5, n_exercise=1)
    assert math.isnan(r.price)


def test_a_model_beyond_the_grid_is_unresolved():
    """The drift overcorrects so far that the price swings beyond the widest grid."""
    with pytest.warns(UserWarning, match="unresolved: the grid of pde cannot hold"):
        r = solve(alpha=-30, lambda0=5, n_exercise=1)
    assert math.isnan(r.price)


@pytest.mark.parametrize("convention", ["exact", "paper"])
@pytest.mark.parametrize("terms", [{"s0": 4000}, {"s0": 40, "rate": 0, "sigma": 0}], ids=str)
def test_a_worthless_option_has_no_sign_and_no_shortfall(terms, convention):
    r = solve(**terms, lambda0=0, convention=convention)
    assert r.price <= r.stderr
    assert [math.copysign(1, number) for number in (r.price, r.premium)] == [1, 1]
    assert r.shortfall == 0


@pytest.mark.parametrize(
    "model",
    [
        {"delta": 38},
        {"delta": "strike", "exercise": "american", "maturity": 0.05},
        {"delta": "strike", "option": "call", "exercise": "jumps"},
        {"delta": "strike", "option": "call", "maturity": 2},  # the highest prices run away
    ],
    ids=str,
)
def test_a_band_of_s0_shares_its_solutions_and_keeps_its_bits(model, monkeypatch):
    cells = [make_cell(model | {"method": "pde", "s0": s0}) for s0 in np.linspace(25, 65, 41)]
    settings, solved, original = Settings(2, 0, "exact"), [], Solutions._solve
    monkeypatch.setattr(Solutions, "_solve", lambda *a: solved.append(a) or original(*a))
    together, solves = (
        tasks.price_cells(cells, [settings] * len(cells), math.inf).value,
        len(solved),
    )
    for cell, row in list(zip(cells, together, strict=True))[:: effort(4, 10)]:
        alone = tasks.price_cells([cell], [settings]).value[0]
        for name in ("status", "price", "stderr", "premium", "hedge_ratio", "gamma"):
            assert np.array_equal(row[name], alone[name], equal_nan=True), (cell.s0, name)
    assert solves < 5 * len(cells)  # alone, each takes a dozen


def test_a_plan_keeps_each_band_in_one_task():
    axes = {"s0": list(range(30, 51)), "lambda0": [0.5, 1, 2], "delta": ["s0", "strike"]}
    spec = pdifmp.load_spec({"parameters": axes | {"method": ["pde", "european"]}})
    plan, first, tasks_of = Plan(spec.grid, np.arange(spec.grid.size), spec.settings), 0, {}
    while first < len(plan):
        jobs = plan.step(first, threads=64).jobs
        for band in in_bands(plan.cells(jobs)):
            if (band[0].method, band[0].model.delta) == ("pde", 40):
                tasks_of.setdefault(band[0].model.lambda0, []).append(len(band))
        first = jobs.stop
    assert tasks_of == {0.5: [21], 1: [21], 2: [21]}
    assert sorted(plan.members(range(len(plan)))[0]) == list(range(spec.grid.size))


def test_a_kink_that_no_diffusion_smooths():
    """A quarter of the paths never jump, and end a hair from the strike. Simulation sees them."""
    model = {"s0": 692.3, "strike": 699.9, "maturity": 0.2521, "sigma": 0.000112, "rate": 0.04267}
    model |= {"lambda0": 5.425, "eta": 0.009007, "alpha": 0.001844, "delta": 503.5, "b": 0.0146}
    solved = pdifmp.price(**model, method="pde", n_exercise=1, convention="paper")
    simulated = pdifmp.price(**model, method="european")
    assert abs(solved.price - simulated.price) < solved.stderr + 4 * simulated.stderr
