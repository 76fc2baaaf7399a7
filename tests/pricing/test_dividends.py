"""Cash dividends, against a table, QuantLib, closed forms, and one engine against the other."""

import math

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy.integrate import quad
from scipy.stats import norm

import pdifmp
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.parameters import STYLES
from pdifmp_tasks.process.schedule import Schedule, dates_for_any_time
from tests.helpers.intervals import assert_covers
from tests.helpers.support import assert_same_bits, effort, sweep
from tests.independent import quantlib, twins
from tests.independent.references import black_scholes, dividend_rows

pytestmark = pytest.mark.filterwarnings("ignore:.*(besides cash_dividend|left at its default)")

HELD = {"method": "pde", "n_exercise": 1, "convention": "paper"}  # the European value
QUARTERLY = {"cash_dividend": 0.8, "ex_dividend": 0.1}
ONCE = {"dividend_interval": 100, "lambda0": 0}


def test_pde_against_the_table():
    for arguments, values in dividend_rows()[: effort(30, 8)]:
        ways = {style: {"method": "pde", "exercise": style} for style in STYLES}
        for name, way in (ways | {"european": HELD}).items():
            r = pdifmp.price(**arguments | way)
            assert abs(r.price - values[name]) < 0.001 * arguments["strike"] / 40, (name, arguments)
            assert abs(r.price - values[name]) < 3 * r.stderr + values["error"], (name, arguments)


@pytest.mark.parametrize(
    ("rows", "paths"), [(effort(30, 6), 20_000), pytest.param(30, 100_000, marks=pytest.mark.slow)]
)
def test_simulation_against_the_table(rows, paths):
    inside = []
    for seed, (arguments, values) in enumerate(dividend_rows()[:rows]):
        ways = {style: {"exercise": style} for style in STYLES}
        for name, way in (ways | {"european": {"method": "european"}}).items():
            r = pdifmp.price(**arguments | way, paths=paths, seed=seed)
            slack = 3 * r.stderr + values["error"]
            inside.append(-slack <= values[name] - r.price <= slack + r.shortfall)
            assert_covers(r, values[name], values["error"], errors=5)
            assert r.shortfall < 0.008 * arguments["strike"] / 40
    assert inside.count(False) <= math.ceil(0.03 * len(inside))


@pytest.mark.parametrize("count", [effort(20, 5), pytest.param(200, marks=pytest.mark.slow)])
def test_pde_against_quantlib(count):
    for number in range(count):
        c = quantlib.random_contract_with_dividends(number)
        payoff = (c["s0"] - c["strike"]) * (1 if c["option"] == "call" else -1)
        value = max(quantlib.with_dividends(c), payoff)
        assert pdifmp.price(**c, method="pde", lambda0=0).price == pytest.approx(value, abs=0.001)


def test_a_put_is_held_for_tomorrows_dividend():
    put = {"s0": 301, "strike": 360, "maturity": 36 / 365, "rate": 0.05, "lambda0": 0}
    put |= {"exercise": "american", "n_exercise": 1, "option": "put", "sigma": 0.25}
    cash = {"cash_dividend": 2.26, "ex_dividend": 1 / 365, "dividend_interval": 91 / 365}
    value = quantlib.with_dividends(put | cash | {"dividend": 0})
    assert pdifmp.price(**put, method="pde", dividend=0.03).price == 59 < value - 2
    assert pdifmp.price(**put, **cash, method="pde").price == pytest.approx(value, abs=0.005)
    held = pdifmp.price(**put, **cash, method="ls")
    assert_covers(held, value, 0.001)
    assert held.mean_exercise_time >= 1 / 365


def one_dividend(option, amount, time, american=False):
    """By quadrature over the price just before the fall, after which Black and Scholes hold. With
    no yield an American call is exercised only then, as in Roll, Geske and Whaley's formula.
    """

    def at_the_fall(z):
        s = 36 * math.exp((0.06 - 0.02) * time + 0.2 * math.sqrt(time) * z)
        after = black_scholes(option, max(s - amount, 1e-12), maturity=max(1 - time, 1e-14))
        return max(after["price"], s - 40 if american else 0) * norm.pdf(z)

    return math.exp(-0.06 * time) * quad(at_the_fall, -8, 8, epsabs=1e-7, limit=200)[0]


@pytest.mark.parametrize(
    ("option", "amount", "time"),
    [("put", 2, 0.3), ("call", 2, 1), ("call", 5, 0.8), ("put", 36, 0.5), ("call", 45, 0.6)],
)
def test_one_dividend_against_quadrature(option, amount, time):
    c = {"option": option, "cash_dividend": amount, "ex_dividend": time, **ONCE}
    value = one_dividend(option, amount, time)
    for way in (HELD, {"method": "european"}, {"method": "pdifmp"}, {"exercise": "jumps"}):
        assert_covers(pdifmp.price(**c | way), value, 1e-6)
    if option == "call":
        value = one_dividend(option, amount, time, american=True)
        for method in ("pde", "ls"):
            assert_covers(pdifmp.price(**c, method=method, exercise="american"), value, 1e-6)


@pytest.mark.parametrize("method", ["pde", "ls"])
def test_with_no_noise_the_order_of_events_shows(method):
    """A price of 50 falls by 4 at half a year and at maturity, which are the two dates."""
    c = {"s0": 50, "sigma": 0, "rate": 0, "lambda0": 0, "method": method, "n_exercise": 2}
    c |= {"cash_dividend": 4, "ex_dividend": 0.5, "dividend_interval": 0.5}
    assert_covers(pdifmp.price(**c, strike=49), 7, 1e-6)  # The payoff sees the last fall.
    call = c | {"option": "call", "mu0": 0.1}
    assert_covers(pdifmp.price(**call, exercise="american"), 50 * math.exp(0.05) - 40, 1e-6)
    assert_covers(pdifmp.price(**call), 10, 1e-6)  # On its dates it would find under 49.


@pytest.mark.parametrize("style", STYLES)
def test_a_put_on_a_ruined_stock_is_exercised_at_the_first_chance(style):
    """The dividend is certain to take the whole price, at 0.31 years."""
    c = {"cash_dividend": 500, "ex_dividend": 0.31, "lambda0": 4, "alpha": -0.02, "exercise": style}
    at_a_jump = 4 / 4.06 * -math.expm1(-4.06 * 0.69) + math.exp(-4.06 * 0.69)
    later = {"bermudan": math.exp(-0.06 * 0.01), "american": 1, "jumps": at_a_jump}[style]
    for method in ("pde", "ls_pdifmp"):
        r = pdifmp.price(**c, method=method, paths=20_000)
        assert_covers(r, 40 * math.exp(-0.06 * 0.31) * later, 1e-5)
        assert r.stderr < 0.01


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    "hard",
    [
        {"cash_dividend": 9, "lambda0": 5, "eta": 0.2, "alpha": -0.03},  # A third are ruined.
        {"cash_dividend": 6, "s0": 58, "sigma": 0.05, "rate": 0.2},  # They bring it into the money.
        {"cash_dividend": 0.1, "dividend_interval": 1 / 12, "maturity": 4, "n_exercise": 300},
        {"option": "call", "s0": 45, "lambda0": 8, "alpha": -0.02, "b": 0.1, "ex_dividend": 0},
        {"lambda0": 5, "alpha": 0.06, "ex_dividend": 1e-4},
    ],
)
def test_the_simulation_against_the_grid(hard, style):
    c = QUARTERLY | hard | {"exercise": style}
    solved = pdifmp.price(**c, method="pde")
    assert_covers(pdifmp.price(**c, paths=20_000), solved.price, solved.stderr)


@pytest.mark.parametrize(
    "c",
    [
        # With a yield the knots after a fall have fits, which are no guide to the one before it.
        {"option": "call", "s0": 37.73, "maturity": 0.3627, "sigma": 0.4073, "rate": 0.1131,
         "dividend": 0.07231, "cash_dividend": 0.3857, "ex_dividend": 0.04337, "exercise": "american"},
        # All the premium is earned on the six dates after the last fall.
        {"s0": 34.48, "maturity": 0.4089, "sigma": 0.5218, "rate": 0.02838, "cash_dividend": 0.3669,
         "ex_dividend": 0.1498, "n_exercise": 252},
    ],
)  # fmt: skip
def test_the_rule_loses_next_to_nothing_beside_a_fall(c):
    solved = pdifmp.price(**c, method="pde", lambda0=0, target_stderr=2e-5)
    assert_covers(pdifmp.price(**c, method="ls"), solved.price, solved.stderr, 3.5, most_lost=1e-4)


def test_a_put_is_not_exercised_at_a_jump_too_near_an_ex_date():
    """Within each quarter the carry turns negative between two knots, of which one has no fit."""
    c = {"s0": 19.16, "maturity": 6.648, "rate": 0.08788, "lambda0": 8.639, "alpha": 0, "b": 0}
    c |= {"cash_dividend": 0.6257, "ex_dividend": 0.03573, "exercise": "jumps"}
    solved = pdifmp.price(**c, method="pde")
    assert_covers(pdifmp.price(**c, paths=20_000), solved.price, solved.stderr, most_lost=2e-4)


@pytest.mark.parametrize(
    "c",
    [
        {"exercise": "american", "cash_dividend": 10, "ex_dividend": 0.1},
        {"s0": 40, "maturity": 1.8, "sigma": 0.07, "cash_dividend": 6.7, "ex_dividend": 0.047, "lambda0": 5},
        {"exercise": "american", "cash_dividend": 1e9, "ex_dividend": 0.25},
        {"exercise": "american", "s0": 38, "maturity": 0.3, "sigma": 0.12, "cash_dividend": 6.4, "ex_dividend": 0.014},
    ],
)  # fmt: skip
def test_a_call_whose_dividends_dwarf_its_volatility(c):
    """Its periods then decide at prices far apart, and no one fit or drift shift serves them all."""
    solved = pdifmp.price(**c, option="call", method="pde")
    for seed in range(3):
        r = pdifmp.price(**c, option="call", paths=30_000, seed=seed)
        assert_covers(r, solved.price, solved.stderr, most_lost=0.03)


def test_the_error_of_pde_covers_a_ruin_by_many_dividends():
    c = {"s0": 53.3, "maturity": 4.238, "sigma": 0.227, "rate": 0.08204, "n_exercise": 252}
    c |= {"cash_dividend": 4.086, "dividend_interval": 0.08333, "ex_dividend": 0.06976}
    c |= {"lambda0": 0.3293, "alpha": 0.006746, "b": 0.004529, "method": "pde"}
    finer = pdifmp.price(**c, target_stderr=3e-5)
    assert_covers(pdifmp.price(**c), finer.price, finer.stderr, errors=2)


def test_a_call_is_exercised_at_any_jump_before_a_dividend_of_half_the_price():
    """Its carry and waiting value are then hundreds of times its payoff, and change fast."""
    c = {"option": "call", "s0": 40, "maturity": 0.01, "lambda0": 1000, "alpha": 0, "b": 0}
    c |= {"cash_dividend": 20, "ex_dividend": 0.0006, "exercise": "jumps"}
    solved = pdifmp.price(**c, method="pde")
    assert_covers(pdifmp.price(**c, paths=20_000), solved.price, solved.stderr, most_lost=0.02)


def test_a_call_of_huge_variance_rests_on_paths_that_hardly_feel_the_dividend():
    c = {"option": "call", "strike": 8000, "maturity": 10, "sigma": 1.45, "cash_dividend": 3}
    c |= {"ex_dividend": 3.5, **ONCE}
    solved, r = pdifmp.price(**c | HELD), pdifmp.price(**c, method="european", paths=20_000)
    assert_covers(r, solved.price, solved.stderr)
    assert r.stderr < 0.01 * r.price


def test_a_call_whose_dividend_barely_beats_the_interest():
    """Exercise before a fall then gains a tenth of its carry, so a loose fit holds too often."""
    arguments, values = dividend_rows()[24]
    results = [pdifmp.price(**arguments, exercise="american", seed=seed) for seed in range(6)]
    price, error, lost = np.mean([(r.price, r.stderr, r.shortfall) for r in results], axis=0)
    assert abs(values["american"] - price) < 4 * error / math.sqrt(6) + lost + values["error"]


def test_hindsight_and_the_papers_convention_against_plain_numpy():
    c = QUARTERLY | {"cash_dividend": 3, "lambda0": 4, "eta": 0.3}
    best = twins.pdifmp_on_any_model(twins.Model(**c), 200_000, np.random.default_rng(1))
    r = pdifmp.price(**c, method="pdifmp")
    assert abs(r.price - best.mean()) < 4 * math.hypot(r.stderr, best.std() / math.sqrt(len(best)))
    for method, way in (("european", HELD), ("ls_pdifmp", {"method": "pde"})):
        r = pdifmp.price(**c, method=method, convention="paper")
        loses = 0.02 * (method == "ls_pdifmp")  # That is what its quadratic regression may cost.
        assert -4 * r.stderr < pdifmp.price(**c | way).price - r.price < 4 * r.stderr + loses


@pytest.mark.parametrize("method", ["european", "ls_pdifmp"])
def test_the_spread_over_seeds_is_the_stated_error(method):
    c = QUARTERLY | {"method": method, "n_exercise": 4, "paths": 8192}
    results = [pdifmp.price(**c, seed=seed) for seed in range(60)]
    prices, errors = np.array([(r.price, r.stderr) for r in results]).T
    assert 0.7 < prices.std() / errors.mean() < 1.4


@pytest.mark.parametrize("option", ["put", "call"])
def test_the_greeks_are_the_slopes_of_the_price(option):
    c = QUARTERLY | {"method": "pde", "option": option, "exercise": "american", "delta": 40}
    low, here, high = (pdifmp.price(**c, s0=s0) for s0 in (39.5, 40, 40.5))
    assert here.hedge_ratio == pytest.approx(high.price - low.price, abs=5e-4)
    assert here.gamma == pytest.approx(4 * (high.price - 2 * here.price + low.price), rel=0.01)


def test_the_calendar():
    def ex_dates(**terms):
        return make_cell({"cash_dividend": 1} | terms).ex_dates.round(12).tolist()

    assert ex_dates() == ex_dates(ex_dividend=-3) == [0.25, 0.5, 0.75, 1]  # Today's is past.
    assert ex_dates(ex_dividend=-0.1, maturity=0.5) == [0.15, 0.4]
    assert ex_dates(ex_dividend=0.8) == [0.8]  # None comes before the one that is given.
    assert ex_dates(ex_dividend=0.1, dividend_interval=0.1, maturity=0.3) == [0.1, 0.2, 0.3]
    assert ex_dates(ex_dividend=-0.3, dividend_interval=0.1, maturity=0.15) == [0.1]
    for idle in ({"ex_dividend": 1.01}, {"cash_dividend": 0}, {"maturity": 0}):
        terms = {"cash_dividend": 1, "ex_dividend": 0.2} | idle
        assert make_cell(terms) == make_cell({"maturity": terms.get("maturity", 1)})


@pytest.mark.parametrize("ex_dates", [[1e-8], [0.5, 1.0, 1.5, 2.0], np.linspace(0.004, 2, 500)])
def test_both_holders_may_act_on_either_side_of_a_fall(ex_dates):
    ex_dates = np.array(ex_dates)
    dates = dates_for_any_time(2.0, ex_dates, 256)
    schedule = Schedule.of(dates, 3 * len(dates), ex_dates)
    assert np.diff(schedule.times).min() > 0 and len(dates) < 3000
    np.testing.assert_array_equal(schedule.ex_dates, ex_dates)
    seconds = schedule.events[schedule.left_in_period % 2 == 0]
    at = np.searchsorted(seconds, ex_dates)
    np.testing.assert_allclose([seconds[at], seconds[at - 1]], [ex_dates] * 2, rtol=0, atol=1e-10)


def test_a_sweep_has_the_bits_of_single_prices(run):
    swept = {"cash_dividend": [0, 0.8], "ex_dividend": [0.1, 2], "s0": [36, 38], "delta": 40}
    ds = run(sweep(method=["ls_pdifmp", "pde"], **swept))
    for method in ("ls_pdifmp", "pde"):
        cells = ds.sel(pricer=method, s0=38)
        alone = pdifmp.price(method=method, s0=38, delta=40, paths=2000, **QUARTERLY)
        assert cells.price.sel(cash_dividend=0.8, ex_dividend=0.1) == alone.price
        without = cells.sel(cash_dividend=0, ex_dividend=0.1, drop=True)
        assert_same_bits(cells.sel(cash_dividend=0.8, ex_dividend=2, drop=True), without)


def test_simulated_paths_fall_by_the_dividend():
    c = {"sigma": 0, "mu0": 0, "lambda0": 0, "cash_dividend": 15, "ex_dividend": 0.25}
    prices = pdifmp.simulate(**c, dividend_interval=0.3, steps=8, paths=1).price[0]
    np.testing.assert_allclose(prices, [36, 36, 21, 21, 21, 6, 6, 0, 0], rtol=1e-6)
    ruined = pdifmp.simulate(cash_dividend=99, lambda0=20, alpha=-0.05, paths=1000, steps=4)
    assert (ruined.price[:, 1:] == 0).all()
    assert abs(ruined.n_jumps.mean() - 20) < 4 * math.sqrt(20 / 1000)  # The clock carries on.


def test_paths_of_no_length_stay_where_they_are():
    assert (
        pdifmp.simulate(paths=1, steps=4, maturity=0, cash_dividend=1, ex_dividend=0).price.size
        == 5
    )
    np.testing.assert_allclose(pdifmp.simulate(paths=1, steps=4, maturity=0).price, 36, rtol=1e-6)


def test_a_call_is_exercised_only_just_before_a_fall():
    c = {"option": "call", "cash_dividend": 2, "ex_dividend": 0.6, "exercise": "american", **ONCE}
    edge = pdifmp.boundary(**c).isel(drift=0)
    assert edge.critical_price.notnull().values.tolist() == edge.before_dividend.values.tolist()
    critical = edge.critical_price[edge.before_dividend].item()
    held = black_scholes("call", critical - 2, maturity=0.4)["price"]
    assert held == pytest.approx(critical - 40, abs=0.002)
    axes = edge.pdifmp.plot_boundary()
    (line,) = [line for line in axes.lines if line.get_label().startswith("μ0")]
    assert line.get_ydata()[line.get_markevery()].tolist() == [critical]
    plt.close("all")


@pytest.mark.parametrize("style", ["american", "bermudan"])
def test_a_puts_boundary_is_where_its_value_meets_the_payoff(style):
    c = {"cash_dividend": 0.3, "ex_dividend": 0.31, "exercise": style, "lambda0": 0}
    edge = pdifmp.boundary(**c).critical_price.isel(drift=0)
    if style == "bermudan":
        np.testing.assert_allclose(edge.time, np.arange(50) / 50)
    assert not edge.sel(time=0.26, method="nearest") > 2  # The dividend beats the interest.
    now = float(edge[0])
    below, above = (pdifmp.price(**c, method="pde", s0=now * k).price for k in (0.99, 1.01))
    assert below == pytest.approx(40 - now * 0.99, abs=1e-9)
    assert above > 40 - now * 1.01 + 1e-4
