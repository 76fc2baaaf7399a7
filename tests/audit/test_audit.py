"""A short part of `make audit`, and proof that it notices what it is there to notice."""

import math
import subprocess
import sys

import pytest

import pdifmp
from pdifmp_tasks.jumps.properties import rescaled_rate
from pdifmp_tasks.monte_carlo import moments, pricer
from pdifmp_tasks.monte_carlo.rule.knots import HOLD
from pdifmp_tasks.pde import solution
from pdifmp_tasks.process import dynamics
from pdifmp_tasks.results import Status
from tests.audit import checks, scores
from tests.audit.cases import CORNERS, DIVIDEND_CORNERS, draw_case
from tests.audit.comparison import Comparison
from tests.helpers.support import REPOSITORY, effort

SEED = 0


def test_a_short_audit():
    found = [each for n in range(effort(5, 3)) for each in checks.audit_case(SEED, n)[1]]
    assert scores.faults(found) == [], [each for each in found if each.outside > 0]
    assert all(score.checked for score in scores.scores(found).values())


def test_every_corner_is_drawn_and_accepted(monkeypatch):
    monkeypatch.setattr("tests.audit.cases._strike_beside_the_boundary", lambda m, _: m["strike"])
    cases = [draw_case(SEED, number) for number in range(300)]
    corners = {c for row in (*CORNERS, *DIVIDEND_CORNERS) for c in row}
    assert {c for case in cases for c in case.corners} == corners
    assert any({"positive feedback", "large dividends"} <= set(case.corners) for case in cases)
    feedback = [c.model["alpha"] * c.model["s0"] * c.model["maturity"] for c in cases]
    assert min(feedback) < -4 < 4 < max(feedback)
    for case in cases:
        pdifmp.load_spec({"parameters": case.model, "simulation": case.settings})


def first_fault(*chosen):
    found = []
    for number in range(40):
        found += checks.audit_case(SEED, number, chosen)[1]
        if faults := scores.faults(found):
            return faults[0]
    return "none"


def test_it_finds_a_jump_law_that_is_wrong_in_the_simulation(monkeypatch):
    right = dynamics.in_strikes
    steeper = lambda model, *rest: right(model._replace(alpha=1.05 * model.alpha), *rest)
    monkeypatch.setattr(dynamics, "in_strikes", steeper)
    assert "outside" in first_fault(checks.european_against_pde)


def test_it_finds_a_jump_rate_that_is_wrong_in_pde(monkeypatch):
    right = solution.jumps_on
    faster = lambda m, cell: right(m, cell._replace(model=rescaled_rate(cell.model, 1.5)))
    monkeypatch.setattr(solution, "jumps_on", faster)
    assert "outside" in first_fault(checks.pde_against_the_plain_solver)


def test_it_finds_a_dividend_that_is_paid_late_in_the_simulation(monkeypatch):
    right = dynamics.Schedule.of
    late = lambda events, steps, ex_dates: right(events, steps, (ex_dates + events[-1]) / 2)
    monkeypatch.setattr(dynamics.Schedule, "of", late)
    assert "outside" in first_fault(checks.european_against_pde)


@pytest.mark.slow
def test_it_finds_a_rule_that_loses_more_than_it_says(monkeypatch):
    def late(cell, settings, right=pricer.prepare):
        estimator = right(cell, settings)
        if cell.anytime and not estimator.tail:  # It holds through two thirds of its dates.
            estimator.rule["surface"]["coefficients"][: 2 * len(estimator.rule) // 3, 0] = HOLD
        return estimator

    monkeypatch.setattr(pricer, "prepare", late)
    assert ", american" in first_fault(checks.rules_against_pde)


def test_width_buys_no_coverage(monkeypatch):
    monkeypatch.setattr(moments, "mean_and_error", lambda *_: (0.0, 0.05))
    assert "are wide" in first_fault(checks.european_against_pde)


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"status": Status.DIVERGED, "price": math.nan}, "unpriced"),
        ({"message": "take care"}, "flagged"),
    ],
)
def test_excuses_buy_no_coverage(monkeypatch, changes, kind):
    def excused(*arguments, right=pricer.conclude):
        row = right(*arguments)
        for name, value in changes.items():
            row[name] = value
        return row

    monkeypatch.setattr(pricer, "conclude", excused)
    assert kind in first_fault(checks.european_against_pde)


def test_chance_is_allowed_for_and_no_more():
    def faults(misses, errors):
        outside = [errors] * misses + [0.0] * (1000 - misses)
        return scores.faults([Comparison("ls", "", "", each, 0.001) for each in outside])

    assert not faults(10, 1.0)
    assert faults(30, 1.0) == ["ls: 30 of 1000 are outside, and the limit is 1%"]
    assert faults(1, 7.0) == ["ls: a value lies 7 errors outside its interval"]


def test_a_call_that_it_prints_can_be_pasted():
    (found, *_) = checks.audit_case(SEED, 0, [checks.european_against_pde])[1]
    assert found.found.startswith(f"{eval(found.call, {'pdifmp': pdifmp}).price:.8g} ±")


@pytest.mark.services
def test_the_command():
    command = [sys.executable, "-m", "tests.audit", "--seed", str(SEED), "--case", "0"]
    done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Passed."), done.stderr
    assert "| ls_pdifmp, american | 1 |" in done.stdout
