"""The record that declares one input. `parameters` lists them, and a jump model adds its own."""

from dataclasses import dataclass
from enum import Enum, auto

from pdifmp_tasks.methods import METHODS, Group

Value = float | int | str


class Scales(Enum):
    """The part of a jump model that grows with a parameter."""

    RATE = auto()  # Where all such parameters are 0, the drift never jumps.
    LAW = auto()  # Where all such parameters are 0, every new drift is mu0.


@dataclass(frozen=True)
class Parameter:
    """One input. It takes the words in `choices`, and numbers if it has `bounds`."""

    name: str
    symbol: str
    default: Value | None
    description: str
    unit: str = ""
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    integer: bool = False
    group: Group | None = None
    aliases: tuple[str, ...] = ()
    scales: Scales | None = None

    @property
    def methods(self) -> tuple[str, ...]:
        """Those that use it."""
        return tuple(name for name, m in METHODS.items() if self.group in (None, *m.uses))

    @property
    def currency_power(self) -> int:
        """1 for a price, -1 for an amount per unit of price, and otherwise 0."""
        above, _, below = self.unit.partition("/")
        return ("currency" in above) - ("currency" in below)
