"""The law of the drift after a jump: the paper's kernel Q, equations (10) and (11).

This is the simulation's only statement of it.
"""

from typing import NamedTuple

from numpy import float32 as f32

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Real, Word, inline
from pdifmp_tasks.compiled.random import laplace
from pdifmp_tasks.compiled.vectormath import clip

_STEEPEST = f32(1e20)  # only keeps the gain finite


class JumpLaw(NamedTuple):
    """Its parameters, for prices that are measured in strikes."""

    alpha: Real
    delta: Real
    b: Real

    @classmethod
    def of(cls, cell: Cell) -> "JumpLaw":
        return cls(f32(cell.alpha * cell.strike), f32(cell.delta / cell.strike), f32(cell.b))


@inline
def standard_mark(word: Word) -> Real:
    """The random part of a new drift. It must have mean 0, and complementing the word must give
    its antithetic twin.
    """
    return laplace(word)


@inline
def new_excess_drift(law: JumpLaw, s: Real, mark: Real) -> Real:
    """mu - mu0, for mu ~ Laplace(a(S), b) with a(S) = mu0 + alpha (S - delta)."""
    centre = law.alpha * (s - law.delta)
    return clip(centre + law.b * mark, -_STEEPEST, _STEEPEST)
