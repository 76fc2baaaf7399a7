"""`price_level`: one jump model for stocks at any price."""

from pathlib import Path

import numpy as np
import pytest

import pdifmp
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.cells import to_cells

MODEL = {"lambda0": 2, "eta": 0.05, "alpha": 0.02, "beta": 2}


def cells(spec):
    grid = pdifmp.load_spec(spec).grid
    return to_cells(grid.cells(np.arange(grid.size)))


@pytest.mark.parametrize(
    "terms",
    [
        {"method": "pde", "delta": "strike"},
        {"method": "european", "delta": 42},
        {"method": "ls", "exercise": "jumps", "delta": "s0"},
    ],
    ids=str,
)
def test_the_price_for_each_unit_of_strike_is_the_same_at_any_level(terms):
    level = {"strike": 40, "s0": 36}.get(terms["delta"], terms["delta"])
    common = MODEL | terms | {"paths": 4000}
    original = pdifmp.price(**common)
    scaled = {"s0": 3600, "strike": 4000, "price_level": level}
    scaled |= {"delta": 4200} if terms["delta"] == 42 else {}
    moved = pdifmp.price(**common | scaled)
    assert moved.price / 100 == pytest.approx(original.price, abs=3 * original.stderr)
    unscaled = pdifmp.price(**common | scaled | {"price_level": "delta", "alpha": 0})
    assert abs(unscaled.price / 100 - original.price) > 6 * original.stderr


def test_one_model_serves_a_book_of_stocks_at_30_and_3000(run):
    Path("book.csv").write_text("label,s0,strike\nlow,30,33\npaper,40,44\nhigh,3000,3300\n")
    spec = {"cases": "book.csv", "parameters": {"method": "pde", "price_level": 40, "eta": 0.05}}
    assert pdifmp.load_spec(spec).warnings == ()
    ds = run(spec)
    per_strike = (ds.price / ds.strike).values
    assert per_strike == pytest.approx(per_strike[1], abs=1e-5)
    assert (
        ds.price.sel(case="paper") == pdifmp.price(method="pde", s0=40, strike=44, eta=0.05).price
    )


def test_the_default_leaves_every_bit_of_the_model():
    sweep = MODEL | {"s0": [0.7, 36, 3001.1], "strike": 40, "delta": [0, 0.3, "s0", "strike"]}
    models = {cell.model._replace(delta=0) for cell in cells({"parameters": sweep})}
    assert [model._asdict() for model in models] == [MODEL | {"delta": 0, "b": 0.01}]
    beside_a_number = cells({"parameters": MODEL | {"price_level": ["delta", 36, 50]}})
    assert beside_a_number[0] == beside_a_number[2] == cells({"parameters": MODEL})[0]


@pytest.mark.parametrize(
    ("parameters", "fault"),
    [
        ({"price_level": ["delta", 40], "delta": [0, 40]}, "price_level: .* delta = 0; give a delta"),
        ({"price_level": [1, 40, 1e9], "s0": [1, 36]}, "alpha: rescaled .* 1e.07, and must be from"),
        ({"price_level": 1e-6, "s0": [36, 1e4], "eta": 1, "beta": [0, 1]}, "beta: rescaled"),
        ({"price_level": 40, "delta": [1e-6, 1, "s0"], "eta": 1, "alpha": 0}, "eta: rescaled"),
        ({"price_level": [40, 1e7, "delta"], "eta": 1, "alpha": 0}, "a path would jump about"),
    ],
)  # fmt: skip
def test_limits_hold_of_the_rescaled_model(parameters, fault):
    with pytest.raises(SpecError, match=fault):
        pdifmp.load_spec({"parameters": parameters})


def test_a_delta_of_0_is_allowed_in_a_case_that_has_no_level():
    assert len(cells({"cases": [{"delta": 0}, {"price_level": 40}]})) == 2
