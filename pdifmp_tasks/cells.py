"""A cell: one point of a grid, reduced to the numbers that decide its price."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks import dividends, jumps
from pdifmp_tasks.declaration import Scales
from pdifmp_tasks.jumps import properties
from pdifmp_tasks.jumps.interface import JumpModel
from pdifmp_tasks.methods import METHODS, Method
from pdifmp_tasks.parameters import (
    AMERICAN,
    AT_JUMPS,
    BERMUDAN,
    PARAMETERS,
    REFERENCE_PRICE,
    RISK_NEUTRAL,
    Parameter,
)

Columns = dict[str, NDArray[np.float64]]

# Words travel through the numeric columns as codes that no valid number can take.
_WORDS = dict.fromkeys(word for parameter in PARAMETERS.values() for word in parameter.choices)
_CODE_OF = {word: -(2.0**100) * n for n, word in enumerate(_WORDS, 1)}
_WORD_OF = {code: word for word, code in _CODE_OF.items()}
_USED_BY_SOME = {
    methods: [name for name, parameter in PARAMETERS.items() if parameter.methods == methods]
    for methods in (p.methods for p in PARAMETERS.values() if len(p.methods) < len(METHODS))
}
_INSTANT = 1e-200  # A shorter maturity cannot be cut into steps, and moves no price by 1e-90.
_DOUBLINGS = 2.0 ** np.arange(64)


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
    cash_dividend: float  # It is 0 unless an ex-date falls within the option's life.
    ex_dividend: float  # The first of those,
    dividend_interval: float  # and 0 if that is the only one.
    model: JumpModel  # With no jumps, all its parameters are 0.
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
        return bool(properties.has_jumps(self.model))

    @property
    def jumps_at_s0(self) -> float:
        """How often a path would jump in the option's life if its price stayed at S0."""
        return float(self.model.jump_rate(self.s0)) * self.maturity if self.jumps else 0.0

    @property
    def ex_dates(self) -> dividends.Times:
        if not self.cash_dividend:
            return np.empty(0)
        return dividends.ex_dates(self.ex_dividend, self.dividend_interval, self.maturity)

    @property
    def total_dividends(self) -> float:
        return self.cash_dividend * len(self.ex_dates)

    @property
    def net_prices(self) -> dividends.Times:
        """S0, and then S0 less the dividends up to each ex-date, discounted at the drift mu0."""
        paid = np.cumsum(self.cash_dividend * np.exp(-self.mu0 * self.ex_dates))
        return np.concatenate([[self.s0], self.s0 - paid])

    @property
    def anytime(self) -> bool:
        return self.exercise == AMERICAN

    @property
    def at_jumps(self) -> bool:
        """Whether the holder may exercise at jumps and maturity, and at no other time."""
        return self.exercise == AT_JUMPS

    @property
    def has_early_chances(self) -> bool:
        """Whether the holder can ever exercise between time 0 and maturity."""
        return self.anytime or self.n_exercise > 1 or (self.at_jumps and self.jumps)

    @property
    def held(self) -> "Cell":
        """With no exercise before maturity."""
        return self._replace(exercise=BERMUDAN, n_exercise=1)

    @property
    def without_jumps(self) -> "Cell":
        return self._replace(model=type(self.model)(*(0.0 for _ in self.model._fields)))

    @property
    def price_scale(self) -> float:
        """The highest price that the contract or the model names."""
        return max(self.s0, self.strike, self.total_dividends, *properties.own_prices(self.model))

    @property
    def feedback(self) -> bool:
        """Whether a high price raises its own drift, so that it can run away."""
        return self.jumps and properties.has_feedback(self.model)

    @property
    def infinite_growth(self) -> bool:
        """Whether a single new drift makes the mean price at maturity infinite."""
        return self.jumps and properties.has_infinite_growth(self.model, self.s0, self.maturity)

    @property
    def ceiling(self) -> float:
        """The price past which a path has *run away*, and at which a call's payoff is cut off.

        Under feedback it is ten times what the price would reach at six standard deviations with
        no jumps. For a put it is doubled until every new drift there points steeply up, so that the
        path will never pay again. Without feedback a path can come back from any height: a put
        has no ceiling, and that of a call is only there to keep its numbers finite.
        """
        if not self.jumps or (self.option == "put" and not self.feedback):
            return math.inf
        rise = max(self.mu0, 0) * self.maturity + min(6 * self.sigma * self.maturity**0.5, 20)
        level = (10 if self.feedback else 1e12) * self.price_scale * math.exp(rise)
        if self.option == "call":
            return level
        levels, steep = level * _DOUBLINGS, 1 + abs(self.mu0) + 10 * self.sigma**2
        lost = levels[self.model.drift_range(levels, 1e-9)[0] >= steep]
        return float(lost[0]) if len(lost) else math.inf

    def peak_between_dates(self, years: float) -> float:
        """In strikes, the most that dates so far apart can miss of an almost certain payoff.

        With too little noise to spread the time of exercise over a step, all paths miss the peak of
        the discounted payoff alike, and halving the steps may not change that. Its second
        derivative in time is rate x mu0 there. With more noise this is 0.
        """
        curvature = self.sign * self.rate * self.mu0 * math.exp(max(-self.rate * self.maturity, 0))
        certain = self.sigma < 2 * abs(self.mu0) * math.sqrt(years)
        return max(curvature, 0.0) * years**2 / 8 if certain else 0.0


_OWN_FIELDS = tuple(name for name in Cell._fields if name != "model")
# The yield acts through mu0, and the price level through the jump model's parameters.
_COLUMNS = tuple(name for name in PARAMETERS if name not in ("dividend", "price_level"))
if _unmatched := {*_OWN_FIELDS, *jumps.IN_USE._fields} ^ set(_COLUMNS):
    raise TypeError(f"declare {', '.join(sorted(_unmatched))} both in PARAMETERS and in Cell")


def encode(values: Any) -> NDArray[np.float64]:
    """A sequence of validated values of one parameter, as a numeric column."""
    return np.array([_CODE_OF.get(value, value) for value in values], dtype=np.float64)


def is_method(columns: Columns, methods: tuple[str, ...]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = (columns["method"][..., None] == encode(methods)).any(axis=-1)
    return found


def is_style(columns: Columns, style: str) -> NDArray[np.bool_]:
    return np.equal(columns["exercise"], _CODE_OF[style])


def risk_neutral_drift(rate: Any, dividend: Any) -> Any:
    """The default of mu0, rounded so that 0.06 - 0.02 is the 0.04 a user would type."""
    return np.round(np.subtract(rate, dividend), 14)


def canonical(encoded: Columns) -> Columns:
    """Turn encoded parameter columns, which broadcast together, into the columns of `Cell`."""
    c = dict(encoded)
    dividend = c.pop("dividend")
    c["mu0"] = np.where(
        c["mu0"] == _CODE_OF[RISK_NEUTRAL], risk_neutral_drift(c["rate"], dividend), c["mu0"]
    )
    for name in c:
        for other in c.keys() & set(PARAMETERS[name].choices):  # as in delta = "strike"
            c[name] = np.where(c[name] == _CODE_OF[other], c[other], c[name])
    c |= properties.rescaled_from(c.pop("price_level"), REFERENCE_PRICE, c)

    def keep(name: str, matters: NDArray[np.bool_]) -> None:
        if not matters.all():
            nothing = 0.0 if PARAMETERS[name].bounds else encode([PARAMETERS[name].default])[0]
            c[name] = np.where(matters, c[name], nothing)

    twins = {name: m.without_jumps for name, m in METHODS.items() if m.without_jumps}
    for name, twin in twins.items():
        if (timed := is_method(c, (twin,)) & is_style(c, AT_JUMPS)).any():
            c["method"] = np.where(timed, _CODE_OF[name], c["method"])
            for of_law in properties.names_that_scale(jumps.IN_USE, Scales.LAW):
                keep(of_law, ~timed)
    for methods, names in _USED_BY_SOME.items():
        uses = is_method(c, methods)
        for name in c.keys() & names:
            keep(name, uses)
    keep("maturity", ~(c["maturity"] < _INSTANT))
    keep("n_exercise", is_style(c, BERMUDAN))
    c["ex_dividend"] = dividends.first_ex_date(c["ex_dividend"], c["dividend_interval"])
    ex_dates = dividends.ex_date_count(c) * (c["maturity"] > 0)
    for name, fewest in (("cash_dividend", 1), ("ex_dividend", 1), ("dividend_interval", 2)):
        keep(name, ex_dates >= fewest)
    model = properties.model_of(c)
    jumping, matters = properties.has_jumps(model), model.matters()
    for name in model._fields:
        keep(name, jumping & matters.get(name, True))
    for name, twin in twins.items():
        if (plain := is_method(c, (name,)) & ~jumping).any():
            c["method"] = np.where(plain, _CODE_OF[twin], c["method"])
    return {name: c[name] + 0.0 for name in _COLUMNS}  # Adding zero turns -0.0 into 0.0.


def to_cells(columns: Columns) -> list[Cell]:
    """The rows of flat canonical columns of equal length."""
    values = {name: _decode(PARAMETERS[name], columns[name]) for name in _COLUMNS}
    values["model"] = list(map(jumps.IN_USE, *(values[name] for name in jumps.IN_USE._fields)))
    return list(map(Cell, *(values[name] for name in Cell._fields)))


def to_columns(cells: list[Cell]) -> Columns:
    """The reverse of `to_cells`."""
    return {
        name: encode([getattr(cell if name in _OWN_FIELDS else cell.model, name) for cell in cells])
        for name in _COLUMNS
    }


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
