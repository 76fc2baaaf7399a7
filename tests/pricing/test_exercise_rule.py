"""The fitted rule and its shortfall, which `pde` checks."""

import math

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks import blocks
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.monte_carlo import pricer
from pdifmp_tasks.monte_carlo.preparation import prepare
from pdifmp_tasks.monte_carlo.progress import Progress
from pdifmp_tasks.monte_carlo.rule.shortfall import Rivals, larger_loss
from pdifmp_tasks.monte_carlo.summary import summarise
from pdifmp_tasks.parameters import Settings
from tests.helpers.intervals import assert_covers
from tests.helpers.support import effort
from tests.independent.references import black_scholes, feedback_rows


def priced_with(estimator, cell, paths):
    settings = Settings(paths, 0, "exact")
    progress = Progress(cell, settings)
    chunks = range(blocks.chunk_count(settings))
    progress.add(pricer.simulate_chunks(cell, settings, estimator, chunks))
    return summarise(cell, settings, progress.sums, estimator)


def loss_and_shortfall(contract, trained_for, seeds, paths):
    """Means over rules that were fitted for `trained_for` paths, and the loss's standard error."""
    cell, value = make_cell(contract), pdifmp.price(**contract, method="pde").price
    rules = [prepare(cell, Settings(trained_for, seed, "exact")) for seed in range(seeds)]
    rows = np.array([priced_with(estimator, cell, paths) for estimator in rules])
    return value - rows["price"].mean(), rows["shortfall"].mean(), rows["stderr"].mean()


SCATTERED = {"option": "call", "s0": 44, "sigma": 0.12, "b": 0.14, "lambda0": 3, "alpha": -0.01}
SCATTERED |= {"n_exercise": 25}


def test_the_shortfall_covers_the_true_loss_and_both_fall_with_the_paths():
    """All rules are priced on the same paths, so their losses differ by more than chance."""
    loss, shortfall, error = loss_and_shortfall(SCATTERED, 4000, 4, 2_000_000)
    assert loss - 3 * error < shortfall < 20 * (loss + error)
    less, smaller, _ = loss_and_shortfall(SCATTERED, 1_000_000, 1, 2_000_000)
    assert less < loss - error
    assert less - 3 * error < smaller < shortfall / 5


@pytest.mark.parametrize("contract", [{"method": "ls"}, {}, SCATTERED], ids=str)
def test_the_shortfall_falls_with_the_paths(contract):
    """About as the standard error does, which here is by ten."""
    few, many = (pdifmp.price(**contract, paths=paths) for paths in (20_000, 2_000_000))
    assert 0 < many.shortfall < few.shortfall / 5


def test_a_fit_of_high_degree_on_few_distinct_drifts_settles():
    """At the first dates hardly a path has jumped, and unguarded steps would diverge there."""
    contract = {"option": "call", "s0": 1280.57, "strike": 1291.59, "maturity": 0.0861}
    contract |= {"sigma": 0.2315, "rate": 0.0083, "n_exercise": 252, "lambda0": 19.3}
    contract |= {"alpha": -0.000161, "b": 0.0223}
    r, solved = (
        pdifmp.price(**contract, paths=10**6, seed=74),
        pdifmp.price(**contract, method="pde"),
    )
    assert (
        abs(r.premium - solved.premium) < 4 * r.premium_stderr + r.shortfall + solved.premium_stderr
    )
    assert r.shortfall < max(r.stderr, 1e-5 * contract["strike"])  # at which training stops


def test_the_shortfall_sees_a_bad_rule_on_either_side():
    cell, settings = make_cell({}), Settings(20_000, 1, "exact")
    good = prepare(cell, settings)
    hasty = good._replace(rule=good.rule.copy())
    hasty.rule["surface"] = 0
    loss = priced_with(good, cell, 100_000)["price"] - priced_with(hasty, cell, 100_000)["price"]
    for pair in ((good.rule, hasty.rule), (hasty.rule, good.rule)):
        assert 0.8 * loss < 40 * larger_loss(cell, good.process, 1, Rivals(*pair, 4)) < 10 * loss


def test_a_target_trains_further():
    contract = {"method": "ls", "n_exercise": 252}
    r = pdifmp.price(**contract, target_stderr=2e-5, paths=10**7)
    assert r.status == "done"
    assert max(r.stderr, r.shortfall) <= 2e-5 < pdifmp.price(**contract).shortfall
    assert -4 * r.stderr <= 4.48491 - r.price <= 4 * r.stderr + r.shortfall


def test_a_target_that_only_the_shortfall_misses_is_capped():
    contract = {"method": "ls", "n_exercise": 2000, "paths": 60_000}
    free = pdifmp.price(**contract)
    assert free.shortfall > 1.2 * free.stderr
    with pytest.warns(UserWarning, match="capped: the exercise rule's shortfall is above"):
        r = pdifmp.price(**contract, target_stderr=1.1 * free.stderr)
    assert r.stderr <= 1.1 * free.stderr < r.shortfall


@pytest.mark.parametrize("exercise", ["bermudan", "american"])
def test_a_rule_that_does_worse_than_holding_is_set_aside(exercise):
    contract = {"option": "call", "s0": 40, "lambda0": 2, "exercise": exercise}
    cell = make_cell(contract)
    estimator = prepare(cell, Settings(20_000, 1, "exact"))
    estimator.rule["income"], estimator.rule["surface"] = 1, 0  # exercise whatever it costs
    row, european = (
        priced_with(estimator, cell, 100_000),
        pdifmp.price(**contract, method="european"),
    )
    assert (row["premium"], row["early_exercise_probability"]) == (0, 0)
    assert abs(row["price"] - european.price) < 4 * math.hypot(row["stderr"], european.stderr)
    # Such a rule has failed, so the interval must not pass for that of a good one.
    assert row["shortfall"] > estimator.shortfall + 0.01


def test_a_failed_rule_is_no_evidence_for_exercise_at_once():
    cell = make_cell({"s0": 39, "method": "ls", "exercise": "american"})
    estimator = prepare(cell, Settings(20_000, 1, "exact"))
    estimator.rule["surface"] = 0  # every path is exercised on the first date
    row = priced_with(estimator, cell, 20_000)
    assert row["price"] == pytest.approx(black_scholes(s0=39)["price"], abs=4 * row["stderr"])
    assert row["shortfall"] > 1


def test_an_american_rule_that_earns_less_than_the_payoff_has_failed():
    """Holding for an instant costs an American holder nothing, so that is no reason to exercise."""
    contract = {"s0": 33.2, "method": "ls", "exercise": "american"}
    cell = make_cell(contract)
    estimator = prepare(cell, Settings(20_000, 1, "exact"))
    estimator.rule["interest"] = -1  # never exercise
    row = priced_with(estimator, cell, 20_000)
    assert row["price"] == cell.intrinsic < 6.8045 < row["price"] + row["shortfall"]
    assert "may lose much" in row["message"].item()


@pytest.mark.parametrize("row", [0, 3, 4, 9, 29])
def test_the_rough_rule_does_not_share_the_error_of_too_low_a_degree(row):
    arguments, values = feedback_rows()[row]
    assert_covers(pdifmp.price(**arguments, seed=100 + row), values["bermudan"], values["error"])


@pytest.mark.parametrize("exercise", ["bermudan", "american"])
@pytest.mark.parametrize(
    "contract",
    [
        {"s0": 0.05567, "strike": 0.152, "maturity": 4.721, "sigma": 0.3423, "rate": -0.0128, "mu0": 0.01477},
        {"s0": 1826, "strike": 2185, "maturity": 0.4832, "sigma": 0.429, "rate": -0.03539, "mu0": 0.0205},
    ],
    ids=["years", "months"],
)  # fmt: skip
def test_nor_that_of_a_region_with_two_edges(contract, exercise):
    contract = contract | {"lambda0": 0, "exercise": exercise}
    solved = pdifmp.price(**contract, method="pde", target_stderr=3e-7 * contract["strike"])
    for seed in range(effort(4, 1)):
        assert_covers(
            pdifmp.price(**contract, paths=20_000, seed=seed), solved.price, solved.stderr
        )


FAR_BETWEEN_DATES = {
    "runs away": {"s0": 19.49, "maturity": 2.445, "sigma": 0.3603, "rate": 0.0274, "mu0": -0.024, "lambda0": 73.89, "alpha": 0.0954, "b": 0.03532, "n_exercise": 4},
    "runs away after few jumps": {"s0": 21.75, "maturity": 1.7, "sigma": 0.1686, "rate": 0.0788, "mu0": -0.0058, "lambda0": 0.67, "alpha": 0.2903, "b": 0.1122, "n_exercise": 3},
    "spreads by the first date": {"s0": 20.2815, "maturity": 1.6963, "sigma": 0.11406, "rate": 0.05703, "mu0": 0.05944, "lambda0": 5.566, "alpha": 0.18785, "b": 0.03864, "n_exercise": 2, "cash_dividend": 0.2028, "ex_dividend": 0.1},
    "scattered drifts": {"s0": 24.31, "maturity": 0.3892, "sigma": 0.3796, "rate": 0.07695, "mu0": 0.04616, "lambda0": 2.381, "alpha": -0.0043, "b": 6.918, "n_exercise": 2},
}  # fmt: skip


@pytest.mark.parametrize("kind", FAR_BETWEEN_DATES)
def test_a_put_whose_drift_can_take_it_past_the_strike_between_two_dates(kind):
    contract = FAR_BETWEEN_DATES[kind] | {"eta": 0}
    solved = pdifmp.price(**contract, method="pde")
    for seed in range(effort(4, 1)):
        r = pdifmp.price(**contract, paths=20_000, seed=seed)
        assert_covers(r, solved.price, solved.stderr, most_lost=0.02)


def test_more_training_paths_do_not_spoil_the_rule():
    """On the first dates the waiting value dwarfs the carry, which makes a fit fragile."""
    contract = {"s0": 7.29, "strike": 7.943, "maturity": 0.05292, "sigma": 0.2537, "rate": 0.03886}
    contract |= {"mu0": 0.03218, "lambda0": 49.74, "eta": 4.041, "alpha": 3.083, "b": 0.4162}
    solved = pdifmp.price(**contract, exercise="american", method="pde")
    for seed in range(effort(12, 1)):
        r = pdifmp.price(**contract, exercise="american", seed=seed)
        assert_covers(r, solved.price, solved.stderr, most_lost=0.002)


def test_a_put_whose_share_collapses():
    """The holder waits until the interest on the strike outweighs the fall of what is left."""
    contract = {"s0": 3866, "strike": 1551, "maturity": 0.2425, "sigma": 1.417, "rate": 0.08829}
    contract |= {"mu0": 0.02227, "lambda0": 31.81, "eta": 0.01234, "alpha": 0.004407, "delta": 9442}
    contract |= {"cash_dividend": 1.121, "ex_dividend": 0.003238, "dividend_interval": 0.02021}
    solved = pdifmp.price(**contract, method="pde")
    for seed in range(effort(3, 1)):
        r = pdifmp.price(**contract, seed=seed)
        assert r.price == pytest.approx(solved.price, abs=4 * r.stderr + 0.0002 * 1551)


@pytest.mark.parametrize(
    "contract",
    [
        {"option": "call", "s0": 37.5, "alpha": -0.5, "delta": 23.5},
        {"option": "put", "s0": 42.5, "alpha": -0.5, "delta": 56.5},
    ],
    ids=["call", "put"],
)
def test_an_option_that_pays_only_if_the_money_comes_before_the_first_jump(contract):
    contract = contract | {"maturity": 0.15, "lambda0": 85, "eta": 0, "n_exercise": 4}
    solved = pdifmp.price(**contract, method="pde")
    for seed in range(effort(4, 1)):
        r = pdifmp.price(**contract, seed=seed)
        assert_covers(r, solved.price, solved.stderr, most_lost=0.2)


@pytest.mark.parametrize("sigma", [0, 1e-5])
@pytest.mark.parametrize(("option", "mu0"), [("put", -0.03), ("put", -0.02), ("call", 0.025)])
def test_with_no_volatility_the_holder_takes_the_best_of_many_dates(option, mu0, sigma):
    """Most of the dates lie between knots."""
    dates = np.linspace(0, 40, 253)
    best = np.max(np.exp(-0.06 * dates) * 40 * abs(np.exp(mu0 * dates) - 1))
    contract = {"option": option, "s0": 40, "maturity": 40, "rate": 0.06, "mu0": mu0}
    r = pdifmp.price(**contract, sigma=sigma, n_exercise=252, method="ls", paths=20_000)
    assert r.price == pytest.approx(best, rel=2e-6)


def test_two_rules_that_both_exercise_at_once_may_both_be_wrong():
    """Holding is worth 0.0001 of the strike more, which neither can see."""
    contract = {"s0": 11440, "strike": 20650, "maturity": 5.173, "sigma": 0.1769, "rate": -0.02194}
    contract |= {"mu0": 0.02578, "lambda0": 1.235, "alpha": -4.166e-6, "delta": "strike"}
    contract |= {"b": 0.03495, "n_exercise": 252}
    solved = pdifmp.price(**contract, method="pde")
    for seed in range(effort(4, 1)):
        assert_covers(pdifmp.price(**contract, seed=seed), solved.price, solved.stderr)


@pytest.mark.parametrize(("shortfall", "cautioned"), [(0.04, False), (0.05, True)])
def test_a_shortfall_above_a_hundredth_of_the_price_gets_a_caution(shortfall, cautioned):
    cell = make_cell({})
    estimator = prepare(cell, Settings(10_000, 1, "exact"))._replace(shortfall=shortfall / 40)
    row = priced_with(estimator, cell, 10_000)
    assert ("the exercise rule may lose much" in row["message"].item()) == cautioned


@pytest.mark.parametrize("method", ["european", "pde", "pdifmp"])
def test_a_method_without_a_rule_has_no_shortfall(method):
    assert pdifmp.price(method=method, paths=1000).shortfall == 0


def test_a_regression_in_sample_has_no_estimate():
    assert math.isnan(pdifmp.price(convention="paper", paths=1000).shortfall)


def test_a_rule_that_is_never_needed_loses_nothing():
    r = pdifmp.price(method="ls", option="call")
    assert (r.shortfall, r.early_exercise_probability) == (0, 0)
