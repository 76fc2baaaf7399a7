"""A cell: one point of a grid, reduced to the numbers that decide its price."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.parameters import CARRY, METHODS, OPTIONS, PARAMETERS

Columns = dict[str, NDArray[np.float64]]

# Words travel through the numeric columns as codes that no valid number can take.
_WORD_CODES = {
    **{word: float(code) for code, word in enumerate(METHODS)},
    **{word: float(code) for code, word in enumerate(OPTIONS)},
    "s0": -1.0,
    "strike": -2.0,
    CARRY: np.inf,
}


class Cell(NamedTuple):
    """Equal cells are equal work: whatever cannot affect the result is zero."""

    method: str
    option: str
    s0: float
    strike: float
    maturity: float
    rate: float
    sigma: float
    mu0: float
    lambda0: float
    eta: float
    alpha: float
    delta: float
    beta: float
    b: float
    n_exercise: int

    @property
    def sign(self) -> float:
        """The payoff is max(sign (S - K), 0)."""
        return 1.0 if self.option == "call" else -1.0

    @property
    def intrinsic(self) -> float:
        return max(0.0, self.sign * (self.s0 - self.strike))  # in this order, never -0.0

    @property
    def jumps(self) -> bool:
        return self.lambda0 > 0 or self.eta > 0

    @property
    def boundless_drift(self) -> bool:
        """A new drift that lasts t years multiplies the mean price by 1 / (1 - b^2 t^2). Only a
        jump rate that grows with the price can end it before that is infinite.
        """
        return self.b * self.maturity >= 1 and self.eta == 0

    @property
    def ceiling(self) -> float:
        """The price past which a path has *run away*, and at which a call's payoff is cut off.

        Under feedback it is ten times what the price would reach at six standard deviations with
        no jumps. For a put it is also so high that every new drift points steeply up, so that the
        path will never pay again. Without feedback a path can come back from any height: a put
        has no ceiling, and that of a call is only there to keep its numbers finite.
        """
        if not self.jumps or (self.option == "put" and self.alpha <= 0):
            return math.inf
        rise = max(self.mu0, 0) * self.maturity + min(6 * self.sigma * self.maturity**0.5, 20)
        level = (10 if self.alpha > 0 else 1e12) * max(self.s0, self.strike, self.delta)
        level *= math.exp(rise)
        if self.option == "call":
            return level
        steep = 1 + abs(self.mu0) + 20 * self.b + 10 * self.sigma**2
        return max(level, self.delta + steep / self.alpha)


def encode(values: Any) -> NDArray[np.float64]:
    """A sequence of validated values of one parameter, as a numeric column."""
    return np.array([_WORD_CODES.get(value, value) for value in values], dtype=np.float64)


def is_method(columns: Columns, methods: tuple[str, ...]) -> NDArray[np.bool_]:
    return np.isin(columns["method"], encode(methods))


def carry(rate: Any, dividend: Any) -> Any:
    """The default of mu0, rounded so that 0.06 - 0.02 is the 0.04 a user would type."""
    return np.round(np.subtract(rate, dividend), 14)


def canonical(encoded: Columns) -> Columns:
    """Turn encoded parameter columns, which broadcast together, into the columns of `Cell`."""
    c = dict(encoded)
    dividend = c.pop("dividend")
    c["mu0"] = np.where(c["mu0"] == _WORD_CODES[CARRY], carry(c["rate"], dividend), c["mu0"])
    for word in PARAMETERS["delta"].choices:
        c["delta"] = np.where(c["delta"] == _WORD_CODES[word], c[word], c["delta"])

    def keep(name: str, matters: NDArray[np.bool_]) -> None:
        if not matters.all():
            c[name] = np.where(matters, c[name], 0.0)

    for name in c:
        keep(name, is_method(c, PARAMETERS[name].methods))
    jumps = (c["lambda0"] > 0) | (c["eta"] > 0)
    keep("alpha", jumps)
    keep("b", jumps)
    keep("beta", c["eta"] > 0)
    keep("delta", (c["eta"] > 0) | (c["alpha"] != 0))
    plain = is_method(c, ("ls_pdifmp",)) & ~jumps
    if plain.any():
        c["method"] = np.where(plain, _WORD_CODES["ls"], c["method"])
    return {name: c[name] + 0.0 for name in Cell._fields}  # adding zero turns -0.0 into 0.0


def to_cells(columns: Columns) -> list[Cell]:
    """The rows of flat canonical columns of equal length."""
    rows = np.column_stack([columns[name] for name in Cell._fields]).tolist()
    return [
        Cell._make((METHODS[int(method)], OPTIONS[int(option)], *numbers, int(dates)))
        for method, option, *numbers, dates in rows
    ]


def make_cell(values: Mapping[str, Any]) -> Cell:
    """The cell of some validated parameter values; the rest take their defaults."""
    encoded = {name: encode([values.get(name, p.default)]) for name, p in PARAMETERS.items()}
    return to_cells(canonical(encoded))[0]
