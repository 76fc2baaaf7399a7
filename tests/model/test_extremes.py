"""Calls whose value rests on a few paths are flagged alike by every method, at every seed."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import pdifmp
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo import call_tail, pricer
from pdifmp_tasks.monte_carlo.estimator import Estimator
from pdifmp_tasks.monte_carlo.summary import summarise
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.simulator import Simulator
from pdifmp_tasks.results import Status, Tail
from tests.helpers.support import sweep
from tests.independent.references import hard_cases, wide_rows

SAMPLED = ["european", "ls_pdifmp", "pdifmp"]
RUNAWAY = [
    *(hard_cases()[row - 1] for row in (1, 2, 9, 10, 14, 17, 18)),
    {"option": "call", "maturity": 3},
]
EXTREME = [
    {"option": "call", "alpha": 0, "b": 0.8},
    {
        "option": "call",
        "alpha": -0.06,
        "maturity": 5,
        "sigma": 0.5,
        "lambda0": 3,
        "b": 0.15,
        "strike": 54,
        "delta": "strike",
    },
]


def message_of(arguments, **options):
    with pytest.warns(UserWarning) as caught:
        r = pdifmp.price(**arguments | options)
    assert f"{r.status}: {r.message}" in [str(warning.message) for warning in caught]
    return r


@pytest.mark.parametrize("arguments", RUNAWAY)
@pytest.mark.parametrize("method", [*SAMPLED, "pde"])
def test_a_runaway_call_has_diverged(arguments, method):
    for seed, convention in enumerate(["exact", "paper", "exact"]):
        r = message_of(
            arguments, method=method, seed=seed, convention=convention, paths=10 ** (seed + 2)
        )
        assert (r.status, r.message[:19]) == ("diverged", "the price runs away")
        assert math.isnan(r.price)


@pytest.mark.parametrize("arguments", EXTREME)
def test_a_finite_value_on_extreme_paths_is_left_to_pde_with_a_caution(arguments):
    results = [
        message_of(arguments, method=m, seed=n, paths=2000) for m in SAMPLED for n in range(3)
    ]
    assert {r.status for r in results} == {"diverged"}
    solved = message_of(arguments, method="pde", n_exercise=4)
    assert solved.status == "done"
    assert {r.message for r in results} == {solved.message}
    assert "rests on a few extreme paths" in solved.message


def test_a_diverged_call_still_describes_its_paths():
    r = message_of({"option": "call", "alpha": 0.5, "lambda0": 5})
    assert r.n_paths == 8192
    assert 0.1 < r.share_runaway <= r.share_above_3s0


def test_ordinary_calls_are_not_flagged():
    papers = [
        {"s0": s0, "lambda0": rate, "eta": eta}
        for s0 in (32, 48)
        for rate, eta in ((0.4, 0), (5, 1))
    ]
    calls = [arguments for arguments, _ in wide_rows() if arguments["option"] == "call"]
    for arguments in [*calls, *({"option": "call"} | one for one in papers)]:
        assert call_tail.judge_tail(make_cell(arguments)) == Tail.ORDINARY


def test_a_remote_infinity_is_no_reason_to_refuse():
    """b T is above 1, but a drift would have to last for a hundred times its mean life."""
    arguments = {
        "option": "call",
        "alpha": 0,
        "b": 0.3,
        "maturity": 4,
        "lambda0": 30,
        "n_exercise": 4,
    }
    r, solved = pdifmp.price(**arguments), pdifmp.price(**arguments, method="pde")
    assert abs(r.price - solved.price) < 4 * r.stderr + r.shortfall + solved.stderr


def test_a_rare_runaway_path_does_not_change_the_verdict():
    """The ceiling is lowered until samples reach it, which cuts the payoff off there."""
    cell, settings = make_cell({"method": "european", "option": "call"}), Settings(8192, 0, "exact")
    estimator = Estimator(
        pricer.plain_process(cell, settings).changed(ceiling=np.log(np.float32(1.5)))
    )
    (moments,) = pricer.simulate_chunks(cell, settings, estimator, [0])
    row = summarise(cell, settings, moments, estimator)
    assert row["status"] == Status.DONE
    assert row["share_runaway"] > 0.005
    assert row["price"] == pytest.approx(
        pdifmp.price(method="european", option="call").price, rel=0.1
    )


@pytest.mark.parametrize("sigmas", [3, 5, 7])
def test_the_probe_measures_a_known_tail(sigmas):
    """With drifts that stay put, the chance of reaching a level is that of a Brownian motion."""
    cell = make_cell(
        {
            "method": "european",
            "option": "call",
            "s0": 40,
            "mu0": 0.02,
            "rate": 0,
            "alpha": 0,
            "b": 0,
        }
    )
    level = sigmas * 0.2
    process = call_tail.probe_process(cell).changed(ceiling=np.float32(level))
    value, _, runaway = call_tail.probe(cell, process)
    watched = 0.5826 / math.sqrt(24)  # it is looked for at 24 times, not throughout
    assert 1 / 4 < runaway / (math.expm1(level) * 2 * norm.sf(sigmas + watched)) < 4
    assert value == pytest.approx(0.0907, rel=0.25)


def test_a_copy_that_takes_the_place_of_a_runaway_has_time_on_its_clock():
    cell = make_cell({"option": "call", "alpha": 0.5, "lambda0": 5})
    simulator = Simulator(call_tail.probe_process(cell))
    list(simulator.run(Stream(0, 0, 0)))
    assert (simulator.lane("x") >= simulator.process.diffusion.ceiling).mean() > 0.1
    assert simulator.lane("clock").min() >= 0


def test_cells_of_a_sweep_get_the_verdict_and_the_bits_they_have_alone(run):
    """Each is big enough to be split among the workers."""
    ds = run(sweep(600_000, option="call", s0=[24, 36], maturity=[1, 3], n_exercise=20))
    assert ds.status.sel(s0=36).values.tolist() == [Status.DONE, Status.DIVERGED]
    alone = pdifmp.price(option="call", s0=24, n_exercise=20, paths=600_000)
    cell = ds.sel(s0=24, maturity=1)
    assert (cell.price, cell.stderr, cell.shortfall) == (alone.price, alone.stderr, alone.shortfall)
