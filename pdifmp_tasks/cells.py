"""A cell: one point of a grid, reduced to the numbers that decide its price."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.methods import METHODS, Method
from pdifmp_tasks.parameters import AMERICAN, AT_JUMPS, BERMUDAN, CARRY, PARAMETERS, Parameter

Columns = dict[str, NDArray[np.float64]]

# Words travel through the numeric columns as codes that no valid number can take.
_WORDS = dict.fromkeys(word for parameter in PARAMETERS.values() for word in parameter.choices)
_CODE_OF = {word: -(2.0**100) * n for n, word in enumerate(_WORDS, 1)}
_WORD_OF = {code: word for word, code in _CODE_OF.items()}
_USED_BY_SOME = {
    methods: [name for name, parameter in PARAMETERS.items() if parameter.methods == methods]
    for methods in (p.methods for p in PARAMETERS.values() if len(p.methods) < len(METHODS))
}


class Cell(NamedTuple):
    """Equal cells are equal work: a number that cannot affect the result is 0, and such a word is
    its default.
    """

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
    exercise: str

    @property
    def how(self) -> Method:
        return METHODS[self.method]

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
    def anytime(self) -> bool:
        return self.exercise == AMERICAN

    @property
    def at_jumps(self) -> bool:
        """Whether the holder may exercise at jumps and maturity, and at no other time."""
        return self.exercise == AT_JUMPS

    @property
    def held(self) -> "Cell":
        """With no exercise before maturity."""
        return self._replace(exercise=BERMUDAN, n_exercise=1)

    @property
    def feedback(self) -> float:
        """How steeply a new drift's centre rises with the price, far above delta. This and
        `boundless_drift` are all that decides, of the jump law, whether a price can run away.
        """
        return self.alpha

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
        if not self.jumps or (self.option == "put" and self.feedback <= 0):
            return math.inf
        rise = max(self.mu0, 0) * self.maturity + min(6 * self.sigma * self.maturity**0.5, 20)
        level = (10 if self.feedback > 0 else 1e12) * max(self.s0, self.strike, self.delta)
        level *= math.exp(rise)
        if self.option == "call":
            return level
        steep = 1 + abs(self.mu0) + 20 * self.b + 10 * self.sigma**2
        return max(level, self.delta + steep / self.feedback)

    def peak_between_dates(self, years: float) -> float:
        """In strikes, the most that dates so far apart can miss of an almost certain payoff.

        With too little noise to spread the time of exercise over a step, all paths miss the peak of
        the discounted payoff alike, and halving the steps may not change that. Its second
        derivative in time is rate x mu0 there. With more noise this is 0.
        """
        curvature = self.sign * self.rate * self.mu0 * math.exp(max(-self.rate * self.maturity, 0))
        certain = self.sigma < 2 * abs(self.mu0) * math.sqrt(years)
        return max(curvature, 0.0) * years**2 / 8 if certain else 0.0


if _unmatched := set(Cell._fields) ^ (PARAMETERS.keys() - {"dividend"}):  # which is in mu0
    raise TypeError(f"declare {', '.join(sorted(_unmatched))} both in PARAMETERS and in Cell")


def encode(values: Any) -> NDArray[np.float64]:
    """A sequence of validated values of one parameter, as a numeric column."""
    return np.array([_CODE_OF.get(value, value) for value in values], dtype=np.float64)


def is_method(columns: Columns, methods: tuple[str, ...]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = (columns["method"][..., None] == encode(methods)).any(axis=-1)
    return found


def is_style(columns: Columns, style: str) -> NDArray[np.bool_]:
    return np.equal(columns["exercise"], _CODE_OF[style])


def carry(rate: Any, dividend: Any) -> Any:
    """The default of mu0, rounded so that 0.06 - 0.02 is the 0.04 a user would type."""
    return np.round(np.subtract(rate, dividend), 14)


def canonical(encoded: Columns) -> Columns:
    """Turn encoded parameter columns, which broadcast together, into the columns of `Cell`."""
    c = dict(encoded)
    dividend = c.pop("dividend")
    c["mu0"] = np.where(c["mu0"] == _CODE_OF[CARRY], carry(c["rate"], dividend), c["mu0"])
    for name in c:
        for other in c.keys() & set(PARAMETERS[name].choices):  # as in delta = "strike"
            c[name] = np.where(c[name] == _CODE_OF[other], c[other], c[name])

    def keep(name: str, matters: NDArray[np.bool_]) -> None:
        if not matters.all():
            nothing = 0.0 if PARAMETERS[name].bounds else encode([PARAMETERS[name].default])[0]
            c[name] = np.where(matters, c[name], nothing)

    twins = {name: m.without_jumps for name, m in METHODS.items() if m.without_jumps}
    for name, twin in twins.items():
        if (timed := is_method(c, (twin,)) & is_style(c, AT_JUMPS)).any():
            c["method"] = np.where(timed, _CODE_OF[name], c["method"])
            keep("alpha", ~timed)
            keep("b", ~timed)
    for methods, names in _USED_BY_SOME.items():
        uses = is_method(c, methods)
        for name in names:
            keep(name, uses)
    keep("n_exercise", is_style(c, BERMUDAN))
    jumps = (c["lambda0"] > 0) | (c["eta"] > 0)
    keep("alpha", jumps)
    keep("b", jumps)
    keep("beta", c["eta"] > 0)
    keep("delta", (c["eta"] > 0) | (c["alpha"] != 0))
    for name, twin in twins.items():
        if (plain := is_method(c, (name,)) & ~jumps).any():
            c["method"] = np.where(plain, _CODE_OF[twin], c["method"])
    return {name: c[name] + 0.0 for name in Cell._fields}  # adding zero turns -0.0 into 0.0


def to_cells(columns: Columns) -> list[Cell]:
    """The rows of flat canonical columns of equal length."""
    values = (_decode(PARAMETERS[name], columns[name]) for name in Cell._fields)
    return list(map(Cell._make, zip(*values, strict=True)))


def _decode(parameter: Parameter, column: NDArray[np.float64]) -> list[Any]:
    numbers: list[Any] = column.tolist()
    if parameter.choices:
        numbers = [_WORD_OF.get(number, number) for number in numbers]
    if parameter.integer:
        numbers = [number if isinstance(number, str) else int(number) for number in numbers]
    return numbers


def make_cell(values: Mapping[str, Any]) -> Cell:
    """The cell of some validated parameter values; the rest take their defaults."""
    encoded = {name: encode([values.get(name, p.default)]) for name, p in PARAMETERS.items()}
    return to_cells(canonical(encoded))[0]
