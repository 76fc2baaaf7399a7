"""The reported standard error is the true spread, whatever reduces the variance."""

import numpy as np
import pytest

import pdifmp
from tests.helpers.support import effort

JUMPING = {"lambda0": 2, "eta": 0.1}


def spread_over_error(seeds, value="price", error="stderr", **arguments):
    results = [pdifmp.price(seed=seed, **arguments) for seed in range(seeds)]
    return np.std([getattr(r, value) for r in results], ddof=1) / np.mean(
        [getattr(r, error) for r in results]
    )


@pytest.mark.parametrize(
    "method",
    ["ls_pdifmp", "pdifmp", *(pytest.param(m, marks=pytest.mark.slow) for m in ("ls", "european"))],
)
@pytest.mark.parametrize(
    ("convention", "paths"), [("exact", effort(20_000, 10_000)), ("paper", 10_000)]
)
def test_spread_over_200_seeds(method, convention, paths):
    assert 0.85 <= spread_over_error(200, method=method, convention=convention, paths=paths) <= 1.2


@pytest.mark.parametrize("name", effort(["premium", "mean_jumps"], ["premium"]))
def test_spread_of_the_other_statistics(name):
    assert 0.85 <= spread_over_error(200, name, f"{name}_stderr", paths=10_000, **JUMPING) <= 1.2


def test_spread_when_a_target_stops_the_run():
    assert 0.85 <= spread_over_error(200, method="pdifmp", target_stderr=0.008, paths=1e7) <= 1.2


@pytest.mark.parametrize(
    ("method", "factor"), [("ls", 1000), ("ls_pdifmp", 50), ("pdifmp", 4), ("european", 50)]
)
def test_variance_is_reduced(method, factor):
    plain, reduced = (pdifmp.price(method=method, convention=c).stderr for c in ("paper", "exact"))
    assert (plain / reduced) ** 2 > factor


def test_a_target_stops_at_the_first_chunk_that_meets_it():
    met = pdifmp.price(method="pdifmp", convention="paper", target_stderr=0.02, paths=1e9)
    assert (met.status, met.stderr <= 0.02) == ("done", True)
    same, fewer = (
        pdifmp.price(method="pdifmp", convention="paper", paths=met.n_paths - n) for n in (0, 8192)
    )
    assert same.price == met.price
    assert fewer.stderr > 0.02


def test_a_target_out_of_reach_is_flagged():
    with pytest.warns(UserWarning, match="capped: paths ran out"):
        r = pdifmp.price(target_stderr=1e-5, paths=20_000)
    assert (r.status, r.n_paths) == ("capped", 20_000)
    assert abs(r.price - 4.45215) < 0.003 + 4 * r.stderr


def test_hindsight_where_a_few_prices_run_away_from_a_put():
    """A control that grew with the price took its mean from paths that no sample has."""
    model = {"s0": 29, "maturity": 22.7, "sigma": 0.26, "lambda0": 2, "alpha": 4.8e-4, "b": 0.001}
    model |= {"method": "pdifmp", "rate": 0.068}
    results = [pdifmp.price(**model, paths=20_000, seed=seed) for seed in range(8)]
    middle = np.median([r.price for r in results])
    assert max(abs(r.price - middle) / r.stderr for r in results) < 4.5


def test_few_paths_both_jump_and_pay():
    """Hundreds jump, and thousands pay, but the price's error comes from the ten that do both."""
    model = {"option": "call", "s0": 37.62, "strike": 38.54, "sigma": 0.025, "rate": 0.034}
    model |= {
        "mu0": -0.034,
        "lambda0": 0.0063,
        "alpha": -0.0016,
        "delta": 38.54,
        "exercise": "jumps",
    }
    value = pdifmp.price(**model, method="pde").price
    for seed in range(6):
        r = pdifmp.price(**model, seed=seed)
        assert abs(r.price - value) < 3 * r.stderr < 0.1 * value


def test_few_paths_escape_the_money():
    """The stock ends near 0 on all but about three paths, and those carry what the jumps change."""
    put = {"s0": 8, "maturity": 15, "sigma": 1.6, "rate": 0.1, "lambda0": 0.25, "delta": 15}
    put |= {"alpha": -0.001, "strike": 40}
    value = pdifmp.price(**put, method="pde", n_exercise=1, convention="paper").price
    for seed in range(60):
        r = pdifmp.price(**put, method="european", paths=4000, seed=seed)
        assert abs(r.price - value) < 4 * r.stderr < 0.01 * value


def test_a_control_that_one_pilot_path_moves_gets_no_weight():
    """A call is so seldom exercised that such a weight once made the error 60 times as large."""
    call = {"option": "call", "s0": 40, "lambda0": 0.4, "paths": 400_000, "target_stderr": 0.001}
    used = [pdifmp.price(**call, seed=seed).n_paths for seed in range(effort(40, 5))]
    assert max(used) < 300_000
