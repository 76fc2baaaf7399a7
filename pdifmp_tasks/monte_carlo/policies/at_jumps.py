"""Exercise by a rule at the very moment of a jump, knowing the new drift: the style `jumps`."""

from typing import Annotated

from pdifmp_tasks.compiled.arguments import Doubles, Singles
from pdifmp_tasks.compiled.jit import Array, allocate, as_tuples, kernel
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.outcomes import OUTCOMES, pay_at_maturity
from pdifmp_tasks.monte_carlo.policies.stops import STOPS, pay_exercised
from pdifmp_tasks.monte_carlo.rule.at_jumps import RuleAtJumps
from pdifmp_tasks.process.dynamics import Diffusion, Process, trend
from pdifmp_tasks.process.ex_date import is_ruined
from pdifmp_tasks.process.observations import LOG
from pdifmp_tasks.process.simulator import Simulator


class AtJumps:
    def __init__(self, process: Process, option: Contract, rule: Array) -> None:
        self.outcomes, self._stops, self._option = allocate(OUTCOMES), allocate(STOPS), option
        self._simulator = Simulator(process, log_candidates=True)
        self._rule = RuleAtJumps(rule, process, option)

    def pay_block(self, stream: Stream) -> None:
        simulator, rule = self._simulator, self._rule
        diffusion, times = simulator.process.diffusion, simulator.process.schedule.times
        for stretch in simulator.run(stream):
            advantages = rule.advantages(stretch)
            _exercise(self._stops, advantages, stretch.logs, times, diffusion)
        pay_at_maturity(self.outcomes, simulator.blocks, as_tuples(diffusion, self._option))
        pay_exercised(self.outcomes, self._stops, simulator.blocks, diffusion, self._option)


@kernel
def _exercise(
    stops: Annotated[Array, STOPS],
    advantages: Singles,
    logs: Annotated[Array, LOG],
    times: Doubles,
    diffusion: Diffusion,
) -> None:
    stop, log = stops[0], logs[0]
    for j in range(len(advantages)):
        i, step = log.path[j], log.step[j]
        if advantages[j] > 0 and not stop.exercised[i]:
            t = max(times[step] - log.left[j], 0.0)
            stop.exercised[i], stop.time[i], stop.gain[i] = 1, t, log.gain[j]
            stop.noise[i], stop.noise_time[i] = log.x[j] - trend(diffusion, t) - log.gain[j], t
            if is_ruined(log.x[j]):  # Its price says nothing of W, so the control stops later.
                stop.noise[i], stop.noise_time[i] = diffusion.sigma * log.w[j], times[step]
            stop.step_end[i], stop.w[i] = times[step], log.w[j]
