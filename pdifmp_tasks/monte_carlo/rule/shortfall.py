"""How much less one exercise rule earns than another, without the noise of pricing both.

Were one rule optimal, the other would lose exactly the first one's advantage at each chance where
they decide differently, on the paths that it still holds. That is the performance difference lemma
(Kakade and Langford, 2002), and few paths measure its sum well:

    loss = E sum over such chances of exp(-r t) |advantage|.
"""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles, Flags, Flags2D, Singles
from pdifmp_tasks.compiled.jit import Array, kernel
from pdifmp_tasks.compiled.random import CALIBRATION, Stream
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.importance_sampling import path_weight
from pdifmp_tasks.monte_carlo.rule.at_jumps import RuleAtJumps
from pdifmp_tasks.monte_carlo.rule.knots import without_holding
from pdifmp_tasks.monte_carlo.rule.on_dates import RuleOnDates
from pdifmp_tasks.process.dynamics import Process
from pdifmp_tasks.process.ex_date import is_ruined
from pdifmp_tasks.process.observations import GAIN, W
from pdifmp_tasks.process.simulator import Simulator

_EVERY_PATH = np.arange(BLOCK, dtype=np.uint32)


class Rivals(NamedTuple):
    rule: Array
    rough: Array  # A rule that is coarser in every way.
    blocks: int  # The blocks of paths on which to compare them.


class _Chances(NamedTuple):
    """Some chances to exercise, with an entry for each in every array."""

    paths: Annotated[Array, np.uint32]
    times: Doubles  # The time and W at the end of the step.
    w: Singles
    advantages: tuple[Singles, Singles]  # By each of the two rules,
    fitted: tuple[Flags, Flags]  # and whether that has a fit there, or needs none.


def larger_loss(cell: Cell, process: Process, seed: int, rivals: Rivals) -> float:
    """In strikes: what the rough rule loses if the rule is right, or the reverse if that is more.

    A fit can fail on any number of paths, so neither is taken on trust.
    """
    streams = [Stream(seed, CALIBRATION, block) for block in range(rivals.blocks)]
    find, losses = _chances_at_jumps if cell.at_jumps else _chances_at_knots, np.zeros(2)
    for block in find(Contract.of(cell), process, rivals, streams):
        held = np.ones((2, BLOCK), bool)
        for chances in block:
            _add_losses(losses, held, chances, process.diffusion.drift_shift, cell.rate)
    return float(losses.max()) / (rivals.blocks * BLOCK)


def _chances_at_knots(
    option: Contract, process: Process, rivals: Rivals, streams: list[Stream]
) -> Iterator[Iterator[_Chances]]:
    """For each block, those of a holder whose dates are the knots of the finer rule.

    The rough rule has dates between its own knots there, and so stands in for what those cost.
    """
    process = process._replace(schedule=process.schedule.observing(rivals.rule["step"]))
    simulator = Simulator(process)
    one, other = (RuleOnDates(without_holding(rule), process, option.sign) for rule in rivals[:2])

    def of_block(stream: Stream) -> Iterator[_Chances]:
        for stretch in simulator.run(stream):
            ours, theirs = one.advantages(stretch), other.advantages(stretch)
            known = slice(stretch.first_event, stretch.first_event + len(ours))
            states = stretch.states[: len(ours)]
            ruined = is_ruined(states[:, GAIN]).ravel() if process.diffusion.dividend else False
            yield _Chances(
                np.tile(_EVERY_PATH, len(ours)),
                one.dates[known].repeat(BLOCK),
                states[:, W].flatten(),
                (ours.ravel(), theirs.ravel()),
                (
                    one.fitted[known].repeat(BLOCK) | ruined,
                    other.fitted[known].repeat(BLOCK) | ruined,
                ),
            )

    return map(of_block, streams)


def _chances_at_jumps(
    option: Contract, process: Process, rivals: Rivals, streams: list[Stream]
) -> Iterator[Iterator[_Chances]]:
    simulator = Simulator(process, log_candidates=True)
    one, other = (RuleAtJumps(without_holding(rule), process, option) for rule in rivals[:2])

    def of_block(stream: Stream) -> Iterator[_Chances]:
        for stretch in simulator.run(stream):
            paths, steps, w, x = (
                stretch.logs[name][0, : stretch.entries] for name in ("path", "step", "w", "x")
            )
            advantages = one.advantages(stretch), other.advantages(stretch)
            fitted = one.fitted[steps] | is_ruined(x), other.fitted[steps] | is_ruined(x)
            yield _Chances(paths, process.schedule.times[steps], w, advantages, fitted)

    return map(of_block, streams)


@kernel
def _add_losses(
    losses: Doubles, held: Flags2D, chances: _Chances, shift: float, rate: float
) -> None:
    """A rule with no fit holds, and cannot judge one that has a fit. If neither has one, all of the
    carry counts as lost, since the waiting value may be nil.
    """
    for side in range(2):
        own, other = chances.advantages[side], chances.advantages[1 - side]
        own_fits, other_fits = chances.fitted[side], chances.fitted[1 - side]
        for j in range(len(own)):
            i, stops = chances.paths[j], own_fits[j] & (own[j] > 0)
            is_judged = other_fits[j] | (not own_fits[j])
            if held[side, i] & is_judged & (stops != (other[j] > 0)):
                t = chances.times[j]
                losses[side] += (
                    abs(other[j]) * path_weight(shift, chances.w[j], t) * math.exp(-rate * t)
                )
            held[side, i] &= not stops
