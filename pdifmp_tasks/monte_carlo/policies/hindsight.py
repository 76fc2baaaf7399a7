"""The paper's Algorithm 4, the method `pdifmp`: each path earns its best discounted payoff.

Its dates are the path's jumps and maturity, and never time 0. Under the `paper` convention every
thinning candidate is one too, which is what the paper's tables imply. The best is known only
afterwards, so no holder could earn it.
"""

from typing import Annotated

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import Singles
from pdifmp_tasks.compiled.jit import Array, Tuples, allocate, as_tuples, kernel
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick, smaller
from pdifmp_tasks.monte_carlo.contract import Contract, payoff
from pdifmp_tasks.monte_carlo.controls.innovations import Innovations, applies_to
from pdifmp_tasks.monte_carlo.outcomes import OUTCOMES, pay_at_maturity
from pdifmp_tasks.process.dynamics import Diffusion, Process
from pdifmp_tasks.process.observations import LOG, LOG_LENGTH
from pdifmp_tasks.process.simulator import Simulator


class Hindsight:
    def __init__(self, process: Process, option: Contract, at_candidates: bool) -> None:
        self.outcomes, self._at_candidates = allocate(OUTCOMES), at_candidates
        self._terms = as_tuples(process.diffusion, option)
        self._simulator = Simulator(process, log_candidates=True)
        controlled = applies_to(process)
        self._innovations = Innovations(self._simulator, option, True) if controlled else None
        self._best_before = np.empty(LOG_LENGTH, f32)

    def pay_block(self, stream: Stream) -> None:
        best, before, terms = np.zeros(BLOCK, f32), self._best_before, self._terms
        for stretch in self._simulator.run(stream):
            _keep_best(best, before, stretch.logs, stretch.entries, terms, self._at_candidates)
            if self._innovations:
                self._innovations.add(stretch, before)
        pay_at_maturity(self.outcomes, self._simulator.blocks, terms)
        _pay_best(self.outcomes, best)
        if self._innovations:
            self._innovations.finish(self.outcomes)


@kernel
def _keep_best(
    best: Singles,
    before: Singles,
    logs: Annotated[Array, LOG],
    count: int,
    terms: Annotated[Tuples, Diffusion, Contract],
    at_candidates: bool,
) -> None:
    """Lines 3 to 9. It leaves in `before` each entry's best payoff at earlier dates."""
    log, option, highest = logs[0], Contract(*terms[1]), exp32(Diffusion(*terms[0]).ceiling)
    sign, rate = f32(option.sign), f32(option.rate)
    for j in range(count):
        is_date = (log.jumped[j] != 0) | (at_candidates & (log.arrived[j] != 0))
        value = pick(is_date, payoff(sign, smaller(log.s[j], highest)), f32(0))
        before[j] = value * exp32(-rate * log.time[j])  # This is equation (6).
    for j in range(count):
        i = log.path[j]
        before[j], best[i] = best[i], larger(best[i], before[j])


@kernel
def _pay_best(outcomes: Annotated[Array, OUTCOMES], best: Singles) -> None:
    """Line 10."""
    out = outcomes[0]
    for i in range(BLOCK):
        value = larger(out.weight[i] * best[i], out.value[i])
        out.value[i], out.premium[i] = value, value - out.value[i]
        out.paid[i] = out.weight[i] * (value > 0)
