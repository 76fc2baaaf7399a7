"""`pdifmp.boundary`: where the value meets the payoff."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import pdifmp
from pdifmp_tasks.parameters import STYLES
from tests import quantlib
from tests.support import effort
from tests.test_coverage import TWO_EDGES


def test_against_quantlib():
    checked = 0
    for number in range(effort(60, 12)):
        contract = quantlib.random_contract(number)
        found = pdifmp.boundary(**contract, lambda0=0, exercise="american").critical_price[:, 0]
        if contract["option"] == "call" and not contract["dividend"]:
            assert found.isnull().all()
            continue
        outwards = 0.005 if contract["option"] == "put" else -0.005
        for edge in found[[0, 50, 95]]:
            later = contract | {"maturity": contract["maturity"] - float(edge.time)}
            around = float(edge) * (1 + outwards), float(edge) * (1 - outwards)
            assert quantlib.meets_the_payoff_between(*around, later), number
            assert not quantlib.meets_the_payoff_between(
                *(price * (1 + 3 * outwards) for price in around), later
            )
            checked += 1
    assert checked > 20


def excess_of_holding(model, s0, drift, left):
    """By `price`, whose grid is another. Starting at `drift` must leave the jumps' centre alone."""
    model = model | {"s0": s0, "maturity": left, "mu0": drift}
    model["delta"] = model["delta"] + (drift - 0.06) / model["alpha"]
    if model["exercise"] == "bermudan":
        model |= {"n_exercise": round(10 * left), "convention": "paper"}
    sign = 1 if model["option"] == "call" else -1
    return pdifmp.price(**model, method="pde").price - sign * (s0 - 40)


@pytest.mark.parametrize("exercise", STYLES)
@pytest.mark.parametrize("option", effort(["put", "call"], ["put"]))
def test_with_jumps_the_price_leaves_the_payoff_there(exercise, option):
    model = {"option": option, "exercise": exercise, "lambda0": 3, "alpha": -0.01, "b": 0.03}
    model |= {"delta": 38, "n_exercise": 10}
    found = pdifmp.boundary(**model).critical_price.sel(time=0.5)
    outwards = 0.005 if option == "put" else -0.005
    for drift in (0.06, 0.12) if option == "put" else (0.02, -0.05):
        edge = found.sel(drift=drift, method="nearest")
        outside, inside = (
            excess_of_holding(model, float(edge) * (1 + move), float(edge.drift), 0.5)
            for move in (outwards, -outwards)
        )
        assert outside > 1e-5
        assert inside <= 0


@pytest.mark.parametrize(
    ("arguments", "first", "count"),
    [
        ({"n_exercise": 4}, 0, 4),
        ({"n_exercise": 4, "convention": "paper"}, 0.25, 3),
        ({"exercise": "american"}, 0, 103),
        ({"exercise": "jumps"}, 0.01, 99),
    ],
    ids=str,
)
def test_its_times_and_drifts(arguments, first, count):
    found = pdifmp.boundary(**arguments, dividend=0.02)
    assert found.critical_price.dims == ("time", "drift")
    assert (found.time[0], len(found.time)) == (first, count)
    assert (np.diff([*found.time, 1]) > 0).all()
    assert (np.diff(found.drift) > 0).all()
    assert 20 < found.critical_price.sel(drift=0.04).min() < 40
    assert (found.critical_price.diff("drift").fillna(0) >= -0.02).all()


@pytest.mark.parametrize("exercise", STYLES)
@pytest.mark.parametrize(
    "contract",
    [{"option": "call"}, {"rate": 0}, {"rate": 0, "option": "call"}, {"rate": -0.02}],
    ids=str,
)
def test_where_exercise_is_never_right(exercise, contract):
    found = pdifmp.boundary(method="ls", exercise=exercise, **contract)
    assert found.to_array().isnull().all()


@pytest.mark.parametrize("exercise", STYLES)
def test_a_region_with_two_edges(exercise):
    """The carry is positive above K r / q, and the far edge tends to that."""
    found = pdifmp.boundary(**TWO_EDGES, exercise=exercise).isel(drift=0)
    near, far = found.critical_price, found.far_critical_price
    assert ((far > 32) & (far < near) & (near < 100)).all()
    assert far[-1] == pytest.approx(100 / 3, rel=0.03)
    if exercise == "american":
        model = TWO_EDGES | {"method": "pde", "lambda0": 0, "exercise": exercise}
        below, above = (pdifmp.price(**model | {"s0": f * float(far[0])}) for f in (0.995, 1.005))
        assert (below.gamma > 0, above.gamma) == (True, 0)


def test_one_edge_has_no_far_one():
    assert pdifmp.boundary(method="ls", exercise="american").far_critical_price.isnull().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "pdifmp"}, "method: pdifmp has no exercise boundary"),
        ({"maturity": 0}, "maturity: "),
        ({"exercise": "jumps", "lambda0": 0}, "raise lambda0"),
        ({"n_exercise": 1, "convention": "paper"}, "n_exercise: "),
        ({"option": "call", "alpha": 0.05, "lambda0": 5}, "runs away"),
        ({"excercise": "american"}, "did you mean 'exercise'"),
    ],
    ids=str,
)
def test_what_has_no_boundary(arguments, message):
    with pytest.raises(pdifmp.PdifmpError, match=message):
        pdifmp.boundary(**arguments)


def test_the_picture():
    found = pdifmp.boundary(exercise="american")
    lines = {line.get_label(): line for line in found.pdifmp.plot_boundary().lines}
    assert np.array_equal(lines["μ0 = 0.06"].get_ydata(), found.critical_price.sel(drift=0.06))
    assert "below" in found.sel(drift=0.06).pdifmp.plot_boundary().get_title()
    assert "never" in pdifmp.boundary(method="ls", option="call").pdifmp.plot_boundary().get_title()
    with pytest.raises(pdifmp.PdifmpError, match=r"pdifmp\.boundary"):
        pdifmp.simulate().pdifmp.plot_boundary()
    plt.close("all")
