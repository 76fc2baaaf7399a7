"""American exercise and exercise at jumps, by the grid and by simulation."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.parameters import STYLES
from tests.helpers.intervals import assert_covers
from tests.helpers.support import effort, released_store, sweep
from tests.independent import quantlib
from tests.independent.references import black_scholes, wide_rows
from tests.pricing.test_coverage import TWO_EDGES

NEW = ["american", "jumps"]
PLAIN = {"alpha": 0, "b": 0}
TEN_YEARS = {"s0": 100, "strike": 100, "maturity": 10, "rate": 0.08, "sigma": 0.15, "lambda0": 0}
LOW_REFERENCE = 58
"""The row whose `jumps` value is too low: see `test_a_rule_earns_more_than_one_reference_value`."""


def solve(**arguments):
    return pdifmp.price(**arguments | {"method": "pde"})


@pytest.mark.parametrize("method", ["ls_pdifmp", "pde"])
@pytest.mark.parametrize(
    ("exercise", "model", "value"),
    [
        ("american", {"lambda0": 0}, 4.4867),
        ("american", {}, 4.4611),
        ("american", TEN_YEARS, 4.7969),
        ("jumps", {"lambda0": 0}, 3.8443),
        ("jumps", PLAIN, 3.9880),
        ("jumps", PLAIN | {"lambda0": 5}, 4.3287),
        ("jumps", PLAIN | {"lambda0": 50}, 4.4691),
        ("jumps", PLAIN | {"lambda0": 500, "paths": 10_000}, 4.4849),
    ],
    ids=str,
)
def test_known_values(method, exercise, model, value):
    assert_covers(pdifmp.price(method=method, exercise=exercise, **model), value, 1e-4)


@pytest.mark.parametrize("exercise", NEW)
def test_the_grid_on_the_wide_table(exercise):
    for n, (arguments, row) in list(enumerate(wide_rows()))[1 :: effort(2, 10)]:
        r = solve(**arguments, exercise=exercise)
        allowed = min(r.stderr + row["error"], 0.001 * arguments["strike"] / 40)
        assert abs(r.price - row[exercise]) <= allowed, n


def by_fourier(s0, strike, maturity, rate, sigma, lambda0, b, steps):
    """A call with exercise at jumps, where alpha = eta = 0 and mu0 = rate. Counted in shares."""
    x, dt = np.log(s0 / strike) + np.linspace(-3, 3, 1024, endpoint=False), maturity / steps
    edges = np.linspace(-16, 16, 1001) ** 3 / 256
    chances = np.diff(stats.laplace.cdf(edges))
    m = -b * np.diff((1 + abs(edges)) * np.exp(-abs(edges)) / 2) / chances  # the mean in each bin
    k, m = 2 * np.pi * np.fft.rfftfreq(len(x), x[1] - x[0]), np.append(m, 0)[:, None]
    motion = 1j * k * (rate + m + sigma**2 / 2) - sigma**2 * k**2 / 2
    step, payoff = np.exp(dt * (motion + m - lambda0)), np.maximum(1 - np.exp(-x), 0)
    u, after, half = np.tile(payoff, (len(m), 1)), payoff, lambda0 * dt / 2
    for _ in range(steps):
        moved = np.fft.irfft(np.fft.rfft(u + half * after) * step)
        for _ in range(3):
            u = moved + half * after
            after = chances @ np.maximum(u[:-1], payoff)
    return s0 * u[-1, 512]


def test_exercise_at_jumps_with_wide_drifts():
    """The region then ends at some drift, and a rule that blurs that loses much."""
    model = {"s0": 58.76, "strike": 50.3, "maturity": 0.855, "rate": 0.026, "sigma": 0.18}
    model |= {"lambda0": 1.6, "b": 0.13}
    coarse, fine = (by_fourier(**model, steps=n) for n in (40, 80))
    model |= {"option": "call", "alpha": 0, "exercise": "jumps"}
    solved = solve(**model)
    assert abs(solved.price - (4 * fine - coarse) / 3) < solved.stderr + 1e-4
    assert_covers(
        pdifmp.price(**model, paths=effort(2 * 10**6, 10**5)), solved.price, solved.stderr
    )


@pytest.mark.filterwarnings("ignore:capped")
@pytest.mark.parametrize("strike", [220, 224, 228])
def test_the_grids_error_covers_a_choice_that_turns_beside_one_of_its_drifts(strike):
    """The holder's choice puts a kink in the value after a jump. A straight line across it would
    leave an error that the first refinements hardly change, and that they would therefore miss.
    """
    model = {"s0": 155.3, "strike": strike, "maturity": 1.947, "sigma": 0.2174, "rate": 0.02561}
    model |= {"lambda0": 0.16, "eta": 0.003126, "alpha": 0.009382, "beta": 13.11, "b": 0.00666}
    usual = solve(**model, exercise="jumps")
    fine = solve(**model, exercise="jumps", target_stderr=usual.stderr / 10)
    assert abs(usual.price - fine.price) < 3 * usual.stderr + fine.stderr


@pytest.mark.parametrize("exercise", ["american", "bermudan"])
def test_more_paths_do_not_unsettle_a_rule(exercise):
    """They bring more knots and terms, and fits of so many terms can fail knot after knot."""
    arguments, row = wide_rows()[LOW_REFERENCE]
    r = pdifmp.price(**arguments, exercise=exercise, paths=effort(410_000, 10**5))
    assert_covers(r, row[exercise], row["error"])
    assert r.price > 0.999 * row[exercise] - 3 * r.stderr


@pytest.mark.slow
def test_a_rule_earns_more_than_one_reference_value():
    """What a rule earns on fresh paths is a lower bound, whatever the grid says."""
    arguments, row = wide_rows()[LOW_REFERENCE]
    solved = solve(**arguments, exercise="jumps")
    earned = pdifmp.price(**arguments, exercise="jumps", paths=3e7)
    assert earned.price - row["jumps"] > 4 * earned.stderr
    assert_covers(earned, solved.price, solved.stderr)


def test_the_grid_against_quantlib():
    for number in range(effort(200, 40)):
        contract = quantlib.random_contract(number)
        r = solve(**contract, lambda0=0, exercise="american")
        # The engine is itself good to about a millionth.
        assert abs(r.price - quantlib.american(**contract)) <= min(r.stderr + 2e-6, 4e-4), number


def test_the_grids_error_covers_it_beside_the_boundary():
    contract = {"option": "put", "strike": 40, "maturity": 1, "sigma": 0.2, "rate": 0.06}
    for s0 in np.linspace(32.8, 33.3, 21):
        r = solve(**contract, s0=s0, lambda0=0, exercise="american")
        assert abs(r.price - quantlib.american(**contract, s0=s0, dividend=0)) <= r.stderr + 2e-6


@pytest.mark.parametrize("number", range(4))
def test_exercise_at_jumps_rises_to_american_with_their_rate(number):
    contract = quantlib.random_contract(number) | {"dividend": 0.05, "rate": 0.05}
    contract["s0"] = 40 * (1.05 if contract["option"] == "call" else 0.95)
    rates = np.array([0.1, 1, 10, 100, 1000]) / contract["maturity"]
    found = [solve(**contract, **PLAIN, lambda0=rate, exercise="jumps") for rate in rates]
    gaps = quantlib.american(**contract) - np.array([r.price for r in found])
    assert (np.diff(gaps) < 0).all()
    assert -found[-1].stderr <= gaps[-1] <= 0.01 * gaps[0] + found[-1].stderr


@pytest.mark.parametrize("method", effort(["ls", "ls_pdifmp"], ["ls_pdifmp"]))
def test_spread_over_200_seeds_at_jumps(method):
    paths = effort(10_000, 5000)
    results = [
        pdifmp.price(method=method, exercise="jumps", paths=paths, seed=seed) for seed in range(200)
    ]
    spread = np.std([r.price for r in results], ddof=1)
    assert 0.85 <= spread / np.mean([r.stderr for r in results]) <= 1.2


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:strike is left")
@pytest.mark.parametrize("exercise", NEW)
@pytest.mark.parametrize(
    "arguments",
    [
        {"b": 0},
        {"lambda0": 0, "eta": 0.3},
        {"sigma": 0.001, "s0": 40, "rate": 0},
        {"sigma": 0, "b": 0.05, "s0": 41},
        PLAIN | {"sigma": 1e-7, "rate": 0.02, "dividend": 0.1, "s0": 12, "maturity": 10},
        PLAIN | {"s0": 40, "sigma": 0.02, "rate": 0.1, "maturity": 5},  # a thin layer at the strike
        PLAIN | {"option": "call", "dividend": 0.1, "sigma": 2, "maturity": 9},
        PLAIN | {"s0": 10, "rate": 0.02, "dividend": 0.08, "maturity": 10, "sigma": 0.1},
        PLAIN | TWO_EDGES | {"method": "ls_pdifmp", "lambda0": 2},
        {"maturity": 1e-6, "s0": 40},
        {"maturity": 5e-324},
        {"sigma": 1, "maturity": 3, "eta": 0.1, "alpha": 0},  # several steps to a date
        {"alpha": 0.05, "lambda0": 5, "eta": 1},  # some paths run away
        {"s0": 70, "lambda0": 5},
        {"paths": 2},
    ][:: effort(1, 3)],
    ids=str,
)
def test_extremes_agree(exercise, arguments):
    solved = solve(**arguments, exercise=exercise)
    r = pdifmp.price(**{"paths": 40_000} | arguments, exercise=exercise)
    # At a volatility of 2%, an American put is decided before the first dates, and says so.
    unresolved = exercise == "american" and arguments.get("sigma") == 0.02
    allowance = solved.stderr + 1e-5  # Paths are in single precision.
    assert_covers(r, solved.price, allowance, most_lost=1.2 if unresolved else 0.005)


def test_ls_takes_the_occasions_and_keeps_its_drift():
    model = {"exercise": "jumps", "lambda0": 2, "eta": 0.2, "beta": 1, "delta": "strike"}
    assert make_cell(model | {"method": "ls"}) == make_cell(model | PLAIN)
    r, solved = pdifmp.price(method="ls", **model, alpha=-0.05), solve(**model, **PLAIN)
    assert_covers(r, solved.price, solved.stderr)
    assert r.mean_jumps > 2


@pytest.mark.parametrize("method", ["ls", "ls_pdifmp", "pde"])
def test_only_an_american_holder_exercises_at_once(method):
    anytime, jumps = (pdifmp.price(method=method, s0=20.1, exercise=style) for style in NEW)
    assert anytime.price == 40 - 20.1
    assert jumps.price < 19
    if method != "pde":
        assert (anytime.stderr, anytime.early_exercise_probability) == (0, 1)
        assert anytime.mean_exercise_time == 0
        jumped = -math.expm1(-0.6)
        assert 0.9 * jumped < jumps.early_exercise_probability < jumped + 0.01


@pytest.mark.parametrize("exercise", NEW)
@pytest.mark.parametrize("rate", [0, 0.06])
def test_a_call_without_dividend_is_never_exercised(exercise, rate):
    r = pdifmp.price(method="ls", option="call", rate=rate, exercise=exercise, paths=5000)
    assert r.price == pytest.approx(black_scholes("call", rate=rate)["price"], abs=1e-9)
    assert (r.early_exercise_probability, r.shortfall < 1e-3) == (0, True)


@pytest.mark.parametrize("exercise", NEW)
def test_a_target_is_met(exercise):
    r = pdifmp.price(exercise=exercise, target_stderr=5e-4, paths=1e7)
    assert (r.status, max(r.stderr, r.shortfall) <= 5e-4) == ("done", True)
    solved = solve(exercise=exercise)
    assert_covers(r, solved.price, solved.stderr)


@pytest.mark.parametrize("exercise", NEW)
def test_the_paper_convention_refuses(exercise):
    for attempt in (
        lambda: pdifmp.price(exercise=exercise, convention="paper"),
        lambda: pdifmp.load_spec("paper", {"exercise": ["bermudan", exercise]}),
    ):
        with pytest.raises(pdifmp.PdifmpError, match=f"exercise: .*'{exercise}'.*fixed dates"):
            attempt()


def test_a_sweep_over_the_styles(run):
    methods = ["european", "ls", "ls_pdifmp", "pde"]
    ds = run(sweep(20_000, method=methods, exercise=list(STYLES), n_exercise=[4, 8]))
    for method, exercise in zip(methods, ["jumps", "jumps", "american", "american"], strict=True):
        alone = pdifmp.price(method=method, exercise=exercise, paths=20_000)
        cells = ds.pdifmp.sel(method=method, exercise=exercise)
        assert cells.price.values.tolist() == [alone.price] * 2
        assert cells.shared_by.min() == (6 if method == "european" else 2)
    gap = ds.pdifmp.compare("american", "bermudan").sel(n_exercise=8)
    solved, simulated = (gap.sel({"method": method}) for method in ("pde", "ls_pdifmp"))
    assert 0.03 < solved.difference < 0.08
    allowed = 4 * simulated.stderr + simulated.shortfall + simulated.excess + solved.stderr
    assert abs(simulated.difference - solved.difference) < allowed
    with pytest.raises(pdifmp.PdifmpError, match="baseline: american is an exercise style"):
        ds.pdifmp.compare("american")


def test_a_cell_split_among_workers_has_its_own_bits(run):
    ds = run(sweep(390_000, exercise="american", method="ls"))
    assert json.loads(ds.attrs["runs"])[0]["tasks"] > 1
    assert ds.price.item() == pdifmp.price(exercise="american", method="ls", paths=390_000).price


def test_a_released_store_reads_as_bermudan():
    released_store("old.zarr")
    with pytest.warns(UserWarning, match="refresh"):
        ds = pdifmp.open("old.zarr")
    assert ds.exercise.item() == "bermudan"
    assert ds.hedge_ratio.isnull().all()


def test_the_command_says_which_option_it_priced(invoke):
    assert "Bermudan: on 50 dates" in invoke("price", "--paths", "100")[1]
    out = invoke("price", "--method", "pde", "--exercise", "American")[1]
    assert all(text in out for text in ("4.461", "American: at any time", "hedge ratio", "gamma"))
