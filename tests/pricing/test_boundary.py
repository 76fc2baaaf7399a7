"""`pdifmp.boundary`: where the value meets the payoff."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import pdifmp
from pdifmp_tasks.parameters import STYLES
from tests.helpers.support import effort
from tests.independent import quantlib
from tests.pricing.test_coverage import TWO_EDGES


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


def stretches(region):
    """The prices of each run of equal entries, from the strike into the money."""
    region = region.sortby("price", ascending=region.option.item() == "call")
    region = region.sel(price=slice(region.strike.item(), None))
    return np.split(region.price.values, 1 + np.flatnonzero(np.diff(region.values)))


PUT = {"maturity": 5, "lambda0": 5, "alpha": 0.01, "delta": 36}
CALL = {"option": "call", "maturity": 2, "lambda0": 2, "alpha": 0.002, "delta": 36, "mu0": -0.02}
# At first the negative rate makes exercise right, then the drift above the rate makes holding right,
# and at last the falling drifts that a high price draws before the next date outweigh that.
TWICE = {"option": "call", "maturity": 2, "lambda0": 5, "alpha": -0.001, "delta": 100}
TWICE |= {"rate": -0.1, "mu0": -0.05, "sigma": 0.1}


@pytest.mark.parametrize(
    ("model", "exercise", "dates", "time", "drift", "count"),
    [
        *((PUT, style, 50, 2.5, 0.06, 4) for style in STYLES),
        *((CALL, style, 20, 1, -0.05, 3) for style in STYLES),
        (PUT, "american", 50, 0, 0.14, 4),
        (TWICE, "bermudan", 4, 1.5, -0.05, 4),
    ],
    ids=lambda value: value.get("option", "put") if isinstance(value, dict) else str(value),
)
def test_pde_holds_in_each_gap_and_exercises_in_each_stretch(
    model, exercise, dates, time, drift, count
):
    """From the strike inwards they alternate, starting with holding. Each is tried in its middle
    and 2% from its ends, by `price`, whose grid is another.
    """
    model = {"mu0": 0.06, "exercise": exercise} | model
    found = pdifmp.boundary(**model, n_exercise=dates).exercise_region
    region = found.sel(time=time, drift=drift, method="nearest")
    parts, left = stretches(region), model["maturity"] - time
    assert len(parts) == count
    later = model | {"maturity": left, "mu0": float(region.drift), "method": "pde"}
    later["delta"] += (later["mu0"] - model["mu0"]) / model["alpha"]  # keeps the jumps' centre
    if exercise == "bermudan":  # this convention gives the value of holding
        later |= {"n_exercise": round(dates * left / model["maturity"]), "convention": "paper"}
    for n, prices in enumerate(parts):
        low, high = max(prices.min() * 1.02, 2), min(prices.max() / 1.02, 200)
        for s0 in (low, np.sqrt(low * high), high):
            result = pdifmp.price(**later, s0=s0)
            excess = result.price - abs(s0 - 40)
            assert excess <= 3 * result.stderr if n % 2 else excess > 3 * result.stderr, (n, s0)


@pytest.mark.parametrize("exercise", STYLES)
@pytest.mark.parametrize("model", [PUT, CALL, TWO_EDGES], ids=["put", "call", "two edges"])
def test_the_critical_prices_bound_the_first_stretch_of_the_region(model, exercise):
    found = pdifmp.boundary(**model, exercise=exercise)
    sign = 1 if found.option == "call" else -1
    near, far, price = (sign * found[n] for n in ("critical_price", "far_critical_price", "price"))
    before_the_gap = ~(price >= far)
    assert ((found.exercise_region == (price > near)) | ~before_the_gap).all()
    just_beyond = price.where(price >= far).min("price")
    assert not (found.exercise_region & (price == just_beyond)).any()


@pytest.mark.parametrize("s0", [20, 36, 44])
def test_the_region_has_the_strike_and_s0_among_its_prices(s0):
    region = pdifmp.boundary(method="ls", exercise="american", s0=s0).exercise_region
    assert (region.dims, region.dtype) == (("time", "drift", "price"), bool)
    assert (np.diff(region.price) > 0).all()
    assert region.sel(time=0, drift=0.06, price=[s0, 40]).values.tolist() == [s0 < 33, False]


@pytest.mark.slow
def test_many_dates_get_fewer_prices():
    assert pdifmp.boundary(n_exercise=1500).nbytes < 21e6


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
    assert found.drop_dims("price").to_array().isnull().all()
    assert not found.exercise_region.any()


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


@pytest.mark.parametrize("exercise", STYLES)
@pytest.mark.parametrize("model", [PUT, CALL], ids=["put", "call"])
def test_the_picture_shades_the_region_of_mu0(model, exercise):
    found = pdifmp.boundary(**model, exercise=exercise)
    region = found.exercise_region.sel(drift=found.mu0)[1:-4:7, 5:-5:20]
    for ds in (found, found.sel(drift=found.mu0)):
        ax = ds.pdifmp.plot_boundary()
        (patch,) = ax.patches
        points = region.stack(point=["time", "price"])
        shaded = patch.get_path().contains_points(np.column_stack([points.time, points.price]))
        np.testing.assert_array_equal(shaded, points)
        assert "shaded for μ0" in ax.get_title()
    plt.close("all")


def test_the_line_is_broken_where_the_critical_price_leaps_to_another_stretch():
    found = pdifmp.boundary(**PUT, exercise="american").sel(drift=0.06)
    lines = {line.get_label(): line for line in found.pdifmp.plot_boundary().lines}
    assert found.critical_price.diff("time").max() > 15
    assert np.nanmax(np.diff(lines["μ0 = 0.06"].get_ydata())) < 2
    plt.close("all")


def test_the_critical_prices_alone_can_be_drawn():
    found = pdifmp.boundary(**TWO_EDGES, exercise="american")
    (patch,) = found.drop_dims("price").pdifmp.plot_boundary().patches
    shaded = patch.get_path().contains_points([(4, 20), (4, 60), (4, 99)])
    assert shaded.tolist() == [False, True, False]
    plt.close("all")
