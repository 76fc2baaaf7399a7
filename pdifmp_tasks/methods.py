"""Every pricing method, declared once. Other modules ask its record, and never test its name."""

from enum import Enum, auto
from typing import NamedTuple


class Group(Enum):
    """Parameters that a method either uses or ignores together. Every method uses the others."""

    JUMPS = auto()
    DATES = auto()


class Stopping(Enum):
    """When a simulated path is paid."""

    AT_MATURITY = auto()
    BY_RULE = auto()  # fitted by regression: the paper's Algorithm 3
    IN_HINDSIGHT = auto()  # at its best jump: the paper's Algorithm 4


class Method(NamedTuple):
    """Code is named rather than imported, so that planning a sweep never loads numba."""

    name: str
    uses: tuple[Group, ...]
    pricer: str
    """A module with `price(cell, settings, deadline)`. One that splits has `prepare` and
    `simulate_chunks` too.
    """
    cost: str
    """A function of a grid's columns and the settings, giving each cell's seconds roughly."""
    splits_under: tuple[str, ...]
    """The conventions in which a cell's chunks are independent, and may go to other workers."""
    stopping: Stopping | None
    """None if it simulates no paths."""
    colour: str
    """From Okabe and Ito's palette, which readers with any colour vision can tell apart."""
    description: str
    """What its price is, for a reader who has not seen the paper."""
    without_jumps: str | None = None
    """The method that does the very same work where the drift never changes. For exercise at
    jumps that one needs them all the same, and gets ours with every new drift at mu0.
    """
    in_bands: bool = False
    """Whether its pricer has `price_band`, for cells that differ only in S0: see `bands.py`."""


_SIMULATED = "pdifmp_tasks.monte_carlo.pricer", "pdifmp_tasks.cost:simulation_seconds"
_SOLVED = "pdifmp_tasks.pde.pricer", "pdifmp_tasks.cost:grid_seconds"
_ALWAYS = ("exact", "paper")
_JUMPS, _DATES = Group

# fmt: off
METHODS = {method.name: method for method in (
    Method("european", (_JUMPS,), *_SIMULATED, _ALWAYS, Stopping.AT_MATURITY, "#cc79a7",
           "the value with drift jumps and no early exercise, by simulation"),
    Method("ls", (_DATES,), *_SIMULATED, ("exact",), Stopping.BY_RULE, "#666666",
           "the value if the drift never jumped, by Longstaff-Schwartz simulation"),
    Method("ls_pdifmp", (_JUMPS, _DATES), *_SIMULATED, ("exact",), Stopping.BY_RULE, "#0072b2",
           "the value with drift jumps, by Longstaff-Schwartz simulation", without_jumps="ls"),
    Method("pde", (_JUMPS, _DATES), *_SOLVED, (), None, "#009e73",
           "the value with drift jumps, by finite differences", in_bands=True),
    Method("pdifmp", (_JUMPS,), *_SIMULATED, _ALWAYS, Stopping.IN_HINDSIGHT, "#d55e00",
           "each path's best payoff at a jump or at maturity, chosen in hindsight"),
)}
# fmt: on


def stopping_by(*ways: Stopping) -> tuple[str, ...]:
    """The names of the methods that stop in one of these ways."""
    return tuple(name for name, method in METHODS.items() if method.stopping in ways)


BANDED = tuple(name for name, method in METHODS.items() if method.in_bands)
SIMULATED = stopping_by(*Stopping)
REGRESSED = stopping_by(Stopping.BY_RULE)
WITH_HINDSIGHT = stopping_by(Stopping.IN_HINDSIGHT)
