"""Exercise by a rule on the dates of the schedule, for the styles `bermudan` and `american`."""

from typing import Annotated

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import Doubles, Flags2D, Singles2D, Singles3D
from pdifmp_tasks.compiled.jit import Array, allocate, as_tuples, kernel, lanes
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.outcomes import OUTCOMES, pay_at_maturity
from pdifmp_tasks.monte_carlo.policies.stops import STOPS, pay_exercised
from pdifmp_tasks.monte_carlo.rule.on_dates import RuleOnDates
from pdifmp_tasks.process.dynamics import Process
from pdifmp_tasks.process.observations import GAIN, W
from pdifmp_tasks.process.simulator import Simulator

_STOPPING = lanes(BLOCK, flags="u4", paths="u4")  # Room to list the paths that stop on one date.


class OnDates:
    """With two `holders`, the second asks the same rule on every second date: see `richardson`.
    Those are counted back from the end of each period, so both may act on either side of a fall.
    """

    def __init__(self, process: Process, option: Contract, rule: Array, holders: int) -> None:
        self.outcomes, self._stops = allocate(OUTCOMES, holders), allocate(STOPS, holders)
        self._simulator = Simulator(process)
        self._option = option
        self._stopping = allocate(_STOPPING)
        self._rule = RuleOnDates(rule, process, option.sign)
        left = process.schedule.left_in_period[:-1, None]
        self._may_exercise = left % np.arange(1, holders + 1) == 0

    def pay_block(self, stream: Stream) -> None:
        simulator, diffusion = self._simulator, self._simulator.process.diffusion
        for stretch in simulator.run(stream):
            known, advantages = slice(stretch.first_event, None), self._rule.advantages(stretch)
            _exercise(
                self._stops, advantages, stretch.states, self._rule.dates[known],
                self._may_exercise[known], diffusion.sigma, self._stopping,
            )  # fmt: skip
        pay_at_maturity(self.outcomes, simulator.blocks, as_tuples(diffusion, self._option))
        self.outcomes[1:] = self.outcomes[:1]
        pay_exercised(self.outcomes, self._stops, simulator.blocks, diffusion, self._option)


@kernel
def _exercise(
    stops: Annotated[Array, STOPS],
    advantages: Singles2D,
    states: Singles3D,
    dates: Doubles,
    may_exercise: Flags2D,
    sigma: float,
    scratch: Annotated[Array, _STOPPING],
) -> None:
    stopping = scratch[0]
    for n in range(len(advantages)):
        state = states[n]
        for holder in range(len(stops)):
            if not may_exercise[n, holder]:
                continue
            stop = stops[holder]
            for i in range(BLOCK):
                stopping.flags[i] = (stop.exercised[i] == 0) & (advantages[n, i] > 0)
            for j in range(list_flagged(stopping.flags, BLOCK, stopping.paths)):
                i = stopping.paths[j]
                stop.time[i] = stop.noise_time[i] = stop.step_end[i] = dates[n]
                stop.exercised[i], stop.w[i], stop.noise[i] = 1, state[W, i], sigma * state[W, i]
                stop.gain[i] = state[GAIN, i] if len(state) > GAIN else 0.0
