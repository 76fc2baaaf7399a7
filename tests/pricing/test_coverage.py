"""The stated interval holds the value, wherever the contract lies, and is not bought with width."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks.parameters import METHODS, STYLES
from tests.audit.comparison import Reference, errors_outside
from tests.helpers.intervals import assert_covers
from tests.helpers.support import effort, sweep
from tests.independent.references import black_scholes, wide_rows

PULLED_BACK = {
    "s0": 2008, "strike": 1500, "maturity": 5.58, "sigma": 0.26, "rate": 0.102, "dividend": 0.022,
    "n_exercise": 4, "lambda0": 42, "alpha": -0.0021, "b": 0.11,
}  # fmt: skip
TWO_EDGES = {
    "method": "ls", "s0": 30, "strike": 100, "maturity": 5, "rate": -0.01, "dividend": -0.03,
    "sigma": 0.08,
}  # fmt: skip


def test_a_large_shortfall_buys_no_cover():
    r = pdifmp.price(paths=2000)
    assert_covers(r, 4.45215)
    with pytest.raises(AssertionError):
        assert_covers(replace(r, price=4.0, shortfall=0.5), 4.45215)


@pytest.mark.parametrize(
    ("arguments", "value", "allowance", "largest_error"),
    [
        ({"option": "call", "s0": 28}, 0.23176, 1e-5, 0.001),
        ({"s0": 70, "lambda0": 5}, 0.01997, 1e-5, 0.0002),
        ({"option": "call", "s0": 24, "seed": 10}, 0.03209, 1e-5, 0.0002),
        (PULLED_BACK | {"seed": 2}, 0.152, 0.001, 0.01),
        ({"method": "ls", "n_exercise": 10_000}, 4.4866, 5e-5, 0.0001),
        (TWO_EDGES, 70.40318, 1e-5, 0.0001),
    ],
    ids=str,
)
def test_contracts_far_from_the_papers(arguments, value, allowance, largest_error):
    r = pdifmp.price(**arguments)
    assert_covers(r, value, allowance, most_lost=4 * largest_error / value)
    assert r.stderr < largest_error
    assert r.shortfall < 4 * largest_error
    assert r.premium >= -3 * r.premium_stderr


@pytest.mark.parametrize(
    "arguments",
    [
        TWO_EDGES | {"n_exercise": 1000},
        {"method": "ls", "option": "call", "dividend": 0.02, "s0": 60},  # a far boundary
        {"method": "ls", "option": "call", "dividend": 0.1, "sigma": 2, "maturity": 9},
        {"option": "call", "dividend": 0.1, "sigma": 1.5, "maturity": 8, "alpha": 0, "b": 0.03},
        {"n_exercise": 1000, "lambda0": 100, "b": 0.2, "alpha": -0.01, "paths": 20_000},
        {"sigma": 0.02, "b": 0.2, "s0": 44, "alpha": 0},  # only a jump reaches the money
        {"sigma": 0, "b": 0.05, "s0": 41, "paths": 10**6},  # and the coupled GBM never pays
        {
            "s0": 59,
            "sigma": 0.01,
            "b": 0.2,
            "alpha": 0,
            "lambda0": 3,
            "dividend": 0.1,
            "paths": 10**6,
        },
        {"method": "ls", "option": "call", "s0": 42, "rate": 0, "dividend": 0.2, "maturity": 10},
        {"method": "ls", "s0": 40, "rate": 0, "dividend": -0.1, "maturity": 10, "n_exercise": 300},
        {"maturity": 20},  # most paths run away
        {"s0": 100, "strike": 100, "maturity": 5, "alpha": 0.02, "lambda0": 2},
    ][:: effort(1, 2)],
    ids=str,
)
def test_other_hard_contracts_against_pde(arguments):
    solved = pdifmp.price(**arguments | {"method": "pde"} | no_jumps_for_ls(arguments))
    r = pdifmp.price(**arguments)
    assert_covers(r, solved.price, solved.stderr)
    assert r.stderr + r.shortfall < 0.03 * solved.price


def no_jumps_for_ls(arguments):
    return {"lambda0": 0} if arguments.get("method") == "ls" else {}


@pytest.mark.parametrize("exercise", STYLES)
def test_the_wide_table(exercise):
    """Chance alone puts one case in 200 outside, so a table may have one."""
    rows = wide_rows()[:: effort(1, 5)]
    found = [(pdifmp.price(**arguments, exercise=exercise), row) for arguments, row in rows]
    outside = [errors_outside(r, Reference(row[exercise], row["error"], "")) for r, row in found]
    assert np.count_nonzero(outside) <= 1
    assert max(outside) < 2
    scores = [(r.price - row[exercise]) / math.hypot(r.stderr, row["error"]) for r, row in found]
    assert np.mean(scores) > -0.75
    least = [0.001 * arguments["strike"] / 40 for arguments, _ in rows]
    wide = [
        r.shortfall > max(2 * r.stderr, each) for (r, _), each in zip(found, least, strict=True)
    ]
    assert sum(wide) <= (6 if exercise == "american" else 3)
    assert all(r.premium >= -3 * r.premium_stderr for r, _ in found)


# Each of these is far from the money, and most of its value comes from paths with unusual jumps.
@pytest.mark.parametrize(
    "model",
    [
        {"s0": 400, "maturity": 3, "sigma": 0.31, "mu0": 0.025, "lambda0": 0.8, "alpha": -0.0025, "b": 0.04},
        {"option": "call", "s0": 39.99, "maturity": 0.18, "sigma": 0.0012, "mu0": -0.028, "alpha": -0.07, "b": 0.004},
        {"s0": 44, "maturity": 0.077, "sigma": 0.37, "lambda0": 62, "eta": 2.9, "alpha": -0.114, "delta": 92},
        {"option": "call", "s0": 18.4, "maturity": 2.1, "sigma": 0.117, "mu0": -0.057, "lambda0": 0.04, "alpha": -0.012, "b": 0.05},
        {"s0": 41, "sigma": 0.001, "lambda0": 0.004, "alpha": 0.03, "delta": 70, "paths": 400},
    ][:: effort(1, 3)],
    ids=str,
)  # fmt: skip
def test_a_value_that_rests_on_rare_jumps(model):
    solved = pdifmp.price(**model, method="pde", n_exercise=1, convention="paper")
    for seed in range(20):
        r = pdifmp.price(**{"paths": 20_000} | model, method="european", seed=seed)
        assert_covers(r, solved.price, solved.stderr)


@pytest.mark.parametrize("method", ["ls", "ls_pdifmp"])
def test_the_error_of_two_samples(method):
    """Their own spread would leave the value outside once in five times."""
    value = {"ls": 4.47782, "ls_pdifmp": 4.45215}[method]
    results = [pdifmp.price(method=method, paths=4, seed=seed) for seed in range(effort(100, 30))]
    assert sum(errors_outside(r, Reference(value, 1e-4, "")) > 0 for r in results) <= 3


@pytest.mark.parametrize("method", ["ls_pdifmp", "pdifmp", "european"])
def test_spread_over_200_seeds_far_out_of_the_money(method):
    """One plain path in 2,000 would end in the money."""
    contract = {"method": method, "s0": 74, "n_exercise": 6, "lambda0": 2, "paths": 20_000}
    results = [pdifmp.price(**contract, seed=seed) for seed in range(200)]
    stderr = np.mean([r.stderr for r in results])
    assert 0.85 <= np.std([r.price for r in results], ddof=1) / stderr <= 1.2
    assert stderr < 0.02 * results[0].price


@pytest.mark.parametrize("method", ["ls_pdifmp", "pdifmp", "european"])
def test_shifted_paths_give_the_statistics_of_plain_ones(method):
    contract = {"method": method, "option": "call", "s0": 25, "sigma": 0.3, "dividend": 0.1}
    contract |= {"lambda0": 2, "eta": 0.2, "alpha": -0.01, "paths": 400_000}
    shifted = pdifmp.price(**contract)
    # The paper's convention lets pdifmp exercise at every candidate, unless eta is 0.
    plain = pdifmp.price(**contract | {"method": "european"}, convention="paper")
    assert shifted.stderr < plain.stderr / 3
    error = math.hypot(shifted.mean_jumps_stderr, plain.mean_jumps_stderr)
    assert abs(shifted.mean_jumps - plain.mean_jumps) < 4 * error
    passed = plain.share_above_3s0
    assert abs(shifted.share_above_3s0 - passed) < 4 * math.sqrt(max(passed, 1e-5) / 400_000)
    european = shifted.price - np.nan_to_num(shifted.premium)
    assert abs(european - plain.price) < 4.5 * plain.stderr


def test_shifted_hindsight_agrees_with_plain():
    contract = {"method": "pdifmp", "s0": 58, "lambda0": 5, "paths": 400_000}
    shifted, plain = pdifmp.price(**contract), pdifmp.price(**contract, convention="paper")
    assert shifted.stderr < plain.stderr / 3
    assert abs(shifted.price - plain.price) < 4 * math.hypot(shifted.stderr, plain.stderr)


@pytest.mark.parametrize("sigma", [1, 2, 3])
def test_a_call_of_huge_variance(sigma):
    """Jumps that change nothing keep the control from being the answer itself."""
    r = pdifmp.price(method="european", option="call", sigma=sigma, maturity=4, alpha=0, b=1e-4)
    assert_covers(r, black_scholes("call", sigma=sigma, maturity=4)["price"], 1e-5)
    assert r.stderr < 0.001


def test_where_no_path_pays_the_error_is_not_zero():
    """The pull is so strong that no shift of W's drift reaches the money."""
    arguments = PULLED_BACK | {"strike": 1050}
    r, solved = pdifmp.price(**arguments, paths=10_000), pdifmp.price(**arguments, method="pde")
    assert solved.price > 100 * r.price >= 0
    assert_covers(r, solved.price, errors=3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("option", ["put", "call"])
def test_an_expired_option_at_the_money_is_worth_a_plain_zero(method, option):
    r = pdifmp.price(method=method, option=option, s0=40, maturity=0)
    assert (str(r.price), r.shortfall) == ("0.0", 0)


def test_compare_does_not_take_the_gap_between_two_rules_for_an_effect(run):
    """These jumps move the value by about a millionth."""
    scores = []
    for seed in range(12):
        spec = sweep(100_000, method=["ls", "ls_pdifmp"], alpha=1e-6, b=1e-4)
        spec["simulation"]["seed"] = seed
        scores.append(float(run(spec, f"{seed}.zarr").pdifmp.compare("ls_pdifmp").z))
    assert sum(abs(z) > 3 for z in scores) <= 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "contract",
    [
        {"s0": 44},
        {"s0": 48, "lambda0": 0.2},
        {"s0": 36, "option": "call", "dividend": 0.06},
    ],
    ids=str,
)
def test_the_rule_knows_the_drifts_with_which_paths_reach_the_money(contract, seed):
    """With rare jumps, those are drifts that were drawn near S0, unlike any drawn in the money."""
    r, solved = pdifmp.price(**contract, seed=seed), pdifmp.price(**contract, method="pde")
    assert r.shortfall < 3 * r.stderr
    assert abs(r.price - solved.price) < 4 * r.stderr + solved.stderr
