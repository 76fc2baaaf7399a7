"""Simulation without exercise dates, where feedback splits the region and dates matter most."""

import math

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks.process.schedule import Schedule, chebyshev_dates
from tests.audit.comparison import Reference, errors_outside
from tests.helpers.intervals import assert_covers
from tests.helpers.support import effort, sweep
from tests.independent import quantlib
from tests.independent.references import feedback_rows

CALL = {"option": "call", "s0": 100}
PLAIN = {"option": "put", "strike": 40, "maturity": 1, "sigma": 0.2, "rate": 0.06, "dividend": 0}
THIN = PLAIN | {"s0": 100, "strike": 100, "rate": 0.05, "dividend": 0.02}


def american(**arguments):
    return pdifmp.price(**{"exercise": "american"} | arguments)


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        ({"maturity": 5, "lambda0": 5, "seed": 2}, 4.8107),
        (CALL | {"s0": 44, "maturity": 2, "lambda0": 5, "alpha": -0.03, "seed": 3}, 9.0024),
        (CALL | {"strike": 100, "maturity": 0.5, "dividend": 0.04, "lambda0": 6, "alpha": -0.04, "b": 0.1, "delta": 85, "seed": 3}, 3.456),
        (CALL | {"strike": 90, "maturity": 3, "sigma": 0.1, "rate": 0.08, "dividend": 0.06, "alpha": -0.015, "b": 0.06, "delta": 90}, 13.332),
        ({"s0": 208, "strike": 260, "maturity": 1.82, "sigma": 0.23, "rate": 0.049, "lambda0": 0.62, "alpha": 0.0048, "b": 0.018}, 52.536),
        (CALL | {"exercise": "jumps", "strike": 55, "maturity": 5, "sigma": 0.4, "rate": 0.01, "lambda0": 12, "alpha": -0.01, "b": 0.02, "delta": 95, "seed": 2}, 63.691),
    ][:: effort(1, 4)],
    ids=str,
)  # fmt: skip
def test_where_the_region_is_not_one_interval(arguments, value):
    r = american(**arguments)
    assert_covers(r, value, 0.0005, errors=3)
    assert (r.message, 3 * r.stderr + r.shortfall < 0.02 * value) == ("", True)


@pytest.mark.parametrize("paths", [10**5, pytest.param(10**6, marks=pytest.mark.slow)])
@pytest.mark.timeout(1200)
def test_the_feedback_table(paths):
    outside = []
    for arguments, row in feedback_rows()[:: effort(1, 10)]:
        r = american(**arguments, paths=paths)
        assert (r.message, r.shortfall < 0.01 * r.price) == ("", True)
        outside.append(errors_outside(r, Reference(row["american"], row["error"], "")))
    assert np.count_nonzero(outside) <= 1
    assert max(outside) < 2


@pytest.mark.parametrize("s0", [32, 32.8, 32.95, 33.05, 33.2, 33.5][:: effort(1, 4)])
def test_the_floor_at_time_0_hides_nothing_beside_the_boundary(s0):
    """At 33.2 every Bermudan value up to 100 dates is the payoff, 0.0045 below the American one."""
    r, value = american(method="ls", s0=s0), quantlib.american(**PLAIN, s0=s0)
    assert_covers(r, value, 2e-6, errors=3)
    assert r.price >= 40 - s0
    assert 3 * r.stderr + r.shortfall < 0.003


@pytest.mark.parametrize("maturity", [0.49315, 20])
@pytest.mark.parametrize("sigma", [1e-2, 1e-3, 5e-4, 3e-4, 2e-4, 1e-4, 1e-5])
def test_all_is_decided_in_the_first_moments(sigma, maturity):
    """The drift leaves the money within sigma^2 / mu^2 years, so the option is as good as perpetual,
    and McKean's formula gives its value.
    """
    half = 0.03 / sigma**2 - 0.5
    power = half + math.sqrt(half**2 + 2 * 0.05 / sigma**2)
    perpetual = 100 / (1 + power) * math.exp(-power * math.log1p(1 / power))
    r = american(**THIN | {"sigma": sigma, "maturity": maturity}, method="ls", paths=20_000)
    resolved = sigma**2 / maturity > 2e-6
    assert_covers(r, perpetual, 0.01 * perpetual, errors=3, most_lost=0.1 if resolved else 1.2)
    assert 3 * r.stderr + r.shortfall < (0.3 if resolved else 2) * perpetual


@pytest.mark.parametrize("maturity", [20, 27, 35, 42])
@pytest.mark.parametrize("method", ["ls", "pde"])
def test_a_certain_payoff_that_peaks_between_two_dates(method, maturity):
    """Exercise is right when the dividends reach the interest on the strike."""
    peak = math.log(40 * 0.1 / 0.09 / 42) / 0.01
    value = math.exp(-0.1 * peak) * (42 * math.exp(0.01 * peak) - 40)
    contract = {"option": "call", "s0": 42, "sigma": 0, "rate": 0.1, "dividend": 0.09}
    r = american(**contract, method=method, lambda0=0, maturity=maturity, paths=4000)
    assert_covers(r, value, 1e-9, errors=3)
    assert 3 * r.stderr + r.shortfall < 0.002


@pytest.mark.parametrize(
    "settings", [{}, pytest.param({"target_stderr": 12}, marks=pytest.mark.slow)], ids=str
)
@pytest.mark.filterwarnings("ignore:.*capped")
def test_dates_that_are_too_few_to_extrapolate_from(settings):
    """In the money, any jump brings a crash. Fifty dates get half the value, and 1,000 still lose 7%."""
    model = {"option": "call", "s0": 3801, "strike": 26800, "maturity": 4.3, "sigma": 0.31}
    model |= {"rate": 0.005, "mu0": -0.074, "lambda0": 0.47, "eta": 3e-4, "alpha": -2.3e-4}
    model |= {"delta": 8954, "b": 0.007}
    r, value = american(**model, **settings), american(**model, method="pde").price
    assert_covers(r, value, most_lost=0.1)
    assert r.price > 0.8 * value


def test_dates_whose_cost_falls_slowly():
    """At so large a volatility the steepest drifts matter, and the cost falls as n to the -0.6."""
    model = {"option": "call", "s0": 83, "maturity": 1.76, "sigma": 2.5, "rate": -0.034}
    model |= {"mu0": -0.028, "lambda0": 2.4, "alpha": -0.00325}
    r, solved = american(**model), american(**model, method="pde")
    assert_covers(r, solved.price, solved.stderr)
    assert r.shortfall < 0.01 * r.price


@pytest.mark.parametrize("lambda0", [300, 3000])
def test_waiting_for_a_jump_that_comes_before_any_date(lambda0):
    """Holding is free until the first jump, which starts a crash. So the holder exercises then."""
    model = {"option": "call", "s0": 44, "maturity": 0.75, "sigma": 0.08, "rate": 0.03}
    r = american(**model, lambda0=lambda0, alpha=-0.15, delta=22, paths=4000)
    assert_covers(r, 44 - 40 * lambda0 / (lambda0 + 0.03), errors=3)


@pytest.mark.parametrize("seed", range(effort(3, 1)))
@pytest.mark.parametrize(
    "model",
    [
        {"exercise": "american", "s0": 192.5, "strike": 199.1, "maturity": 0.06164, "sigma": 0.1253, "rate": 0.0747, "mu0": 0.002855, "lambda0": 185.1, "alpha": 0.01919, "delta": 170.7},
        {"n_exercise": 1000, "option": "call", "s0": 123.4, "strike": 107.9, "maturity": 0.1804, "sigma": 0.2935, "rate": 0.01214, "mu0": -0.02709, "lambda0": 318.5, "alpha": -0.02468, "delta": 107.9},
    ],
    ids=["american", "bermudan"],
)  # fmt: skip
def test_no_holder_exercises_for_fear_of_a_jump_that_leaves_time_to_react(model, seed):
    """Holding is nearly free until the first jump, which brings a steep drift out of the money."""
    r, solved = pdifmp.price(**model, paths=20_000, seed=seed), pdifmp.price(**model, method="pde")
    assert_covers(r, solved.price, solved.stderr, errors=3)
    # Waiting is so nearly neutral that rules as good wait from 0.3 to 0.8 of the time to a jump.
    assert r.mean_exercise_time > 0.2 / model["lambda0"]


@pytest.mark.parametrize(
    "model",
    [
        {"s0": 29.57, "strike": 20.1, "maturity": 4.138, "sigma": 1.916, "rate": 0.017, "lambda0": 0.1, "eta": 4.45e-4, "alpha": -0.005755},
        {"s0": 39.55, "strike": 9.15, "maturity": 34.4, "sigma": 0.95, "rate": 0.1, "lambda0": 0.32, "alpha": -0.0032},
    ],
    ids=["years", "decades"],
)  # fmt: skip
def test_nor_does_a_holder_at_jumps_fear_the_wait_for_the_next_knot(model):
    """At a high price, a new drift takes most of that price within one knot."""
    model = model | {"option": "call", "b": 0.001, "exercise": "jumps"}
    r, solved = pdifmp.price(**model), pdifmp.price(**model, method="pde")
    assert_covers(r, solved.price, solved.stderr)


@pytest.mark.parametrize("exercise", ["bermudan", "american"])
def test_exercise_that_only_a_few_training_paths_call_for(exercise):
    """One path in forty jumps, to a drift that takes it out of the money within two dates."""
    model = {
        "s0": 19.8,
        "strike": 20.17,
        "maturity": 0.083,
        "sigma": 0.12,
        "rate": 0,
        "mu0": -0.085,
    }
    model |= {"lambda0": 0.3, "alpha": 1.9, "delta": 9.66, "exercise": exercise}
    solved = pdifmp.price(**model, method="pde")
    for seed in range(effort(4, 1)):
        r = pdifmp.price(**model, paths=20_000, seed=seed)
        assert_covers(r, solved.price, solved.stderr)
        assert r.premium > solved.premium / 2


@pytest.mark.parametrize("rate", [1e-4, 3e-4])
def test_a_carry_that_is_nearly_nil(rate):
    contract = {"s0": 325, "maturity": 1.9, "sigma": 1.7, "rate": rate, "lambda0": 0}
    solved = american(**contract, method="pde", target_stderr=2e-6)
    for seed in range(effort(4, 1)):
        r = american(**contract, method="ls", paths=20_000, seed=seed)
        assert_covers(r, solved.price, solved.stderr)


@pytest.mark.parametrize("sigma", [0, 1e-7])
def test_rounding_is_not_taken_for_a_control(sigma):
    model = {"s0": 38.5, "maturity": 0.38, "sigma": sigma, "rate": 0.07, "mu0": -0.024}
    model |= {"lambda0": 1.25, "alpha": -0.118, "b": 0.42, "exercise": "jumps"}
    solved = pdifmp.price(**model, method="pde")
    for seed in range(effort(8, 2)):
        assert_covers(pdifmp.price(**model, seed=seed), solved.price, solved.stderr)


@pytest.mark.parametrize("seed", range(effort(3, 1)))
def test_nor_is_a_european_value_of_1e_minus_29(seed):
    """So far out, the normal distribution is good to an absolute 1e-15 and no better."""
    contract = PLAIN | {"s0": 40, "sigma": 0.02, "rate": 0.1, "maturity": 5}
    r = american(**contract, alpha=0, b=0, paths=40_000, seed=seed)
    assert r.price < 40 / 501 * (500 / 501) ** 500 + 3 * r.stderr  # This is the perpetual put.


def test_a_jump_in_the_first_moments():
    """The option is in the money for a month of its 17 years, and most knots see no such path."""
    model = {"option": "call", "s0": 40.24, "maturity": 16.6, "sigma": 6e-5, "rate": 0.019}
    model |= {"mu0": -0.065, "lambda0": 0.14, "alpha": 0, "b": 0.0003, "exercise": "jumps"}
    solved = pdifmp.price(**model, method="pde")
    assert_covers(pdifmp.price(**model), solved.price, solved.stderr)


@pytest.mark.parametrize("seed", [570819, 1, 2])
def test_a_boundary_that_only_the_first_dates_come_near(seed):
    """The put is worth 0.00004% of its strike, all of it earned within two days of three years."""
    model = {"s0": 34.31, "strike": 34.29, "maturity": 3.362, "sigma": 0.004125, "rate": 0.1151}
    model |= {"mu0": 0.07065, "lambda0": 0}
    solved = american(**model, method="pde", target_stderr=1e-7)
    r = american(**model, paths=20_000, seed=seed)
    assert_covers(r, solved.price, solved.stderr, errors=3, most_lost=0.25)


@pytest.mark.parametrize("seed", range(effort(4, 1)))
def test_a_control_gets_no_weight_that_a_path_held_to_maturity_would_make_wild(seed):
    """Nearly every path is exercised within days, so the calibration holds no other."""
    r = american(**THIN | {"sigma": 1e-3, "maturity": 0.5}, method="ls", paths=20_000, seed=seed)
    assert r.stderr < 0.03 * r.price


def test_the_extrapolation_is_better_than_its_stated_error():
    """Ten years make the error of the dates a hundred times that of the paths."""
    contract = PLAIN | {"s0": 40, "maturity": 10, "rate": 0.08, "sigma": 0.15}
    value = quantlib.american(**contract)
    r = american(**contract, method="ls")
    assert abs(r.price - value) < r.stderr < 0.003 * value


@pytest.mark.slow
def test_stderr_is_the_spread_over_seeds_and_the_error_of_the_dates():
    """With so few paths the spread is the greater part."""
    results = [american(paths=4000, seed=seed) for seed in range(100)]
    prices, stderr = [r.price for r in results], np.mean([r.stderr for r in results])
    assert 0.65 <= np.std(prices, ddof=1) / stderr <= 1.15
    assert abs(np.mean(prices) - 4.4612) < stderr


def test_a_target_that_no_dates_can_meet_ends_early_and_says_so():
    with pytest.warns(UserWarning, match="capped: the error of the simulation's dates"):
        r = american(method="ls", maturity=10, target_stderr=2e-4, paths=300_000)
    assert r.stderr > 2e-4
    assert_covers(r, quantlib.american(**PLAIN | {"maturity": 10}, s0=36))


@pytest.mark.parametrize("exercise", ["american", "jumps"])
def test_uneven_steps_leave_the_law_of_a_path_alone(exercise):
    model = {"sigma": 0.7, "lambda0": 2, "eta": 0.2, "alpha": -0.02, "b": 0.1, "maturity": 2}
    r = pdifmp.price(**model, exercise=exercise)
    plain = pdifmp.price(**model, method="european", convention="paper", paths=10**6)
    assert abs(r.price - r.premium - plain.price) < 4 * math.hypot(plain.stderr, r.premium_stderr)
    error = math.hypot(r.mean_jumps_stderr, plain.mean_jumps_stderr)
    assert abs(r.mean_jumps - plain.mean_jumps) < 4 * error
    passed = plain.share_above_3s0
    assert abs(r.share_above_3s0 - passed) < 4 * math.sqrt(passed / 10**5)
    assert r.bound_breaches == 0


@pytest.mark.parametrize(("dates", "stride"), [(64, 1), (66, 3), (1024, 1)])
def test_the_second_holder_has_steps_twice_as_long(dates, stride):
    schedule = Schedule.of(chebyshev_dates(3.0, dates), dates * stride, np.empty(0))
    assert (schedule.times[0], schedule.times[-1], len(schedule.events)) == (0, 3, dates)
    assert 0 < np.diff(schedule.times).min() < np.diff(schedule.times).max() / 10
    lengths = np.diff(schedule.events, prepend=0)
    np.testing.assert_allclose(lengths[::2], lengths[1::2], rtol=1e-6)


def test_a_difference_counts_the_error_of_the_dates(run):
    ds = run(sweep(method=["ls", "pde"], lambda0=0, exercise="american", maturity=10))
    gap = ds.pdifmp.compare("ls", "pde")
    assert gap.stderr >= ds.stderr.sel(pricer="ls")
    assert abs(gap.z) < 3
