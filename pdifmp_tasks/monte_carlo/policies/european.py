"""Hold every path to maturity: the method `european`."""

import numpy as np

from pdifmp_tasks.compiled.jit import allocate, as_tuples
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.controls.innovations import Innovations, applies_to
from pdifmp_tasks.monte_carlo.outcomes import OUTCOMES, pay_at_maturity
from pdifmp_tasks.process.dynamics import Process
from pdifmp_tasks.process.observations import LOG_LENGTH
from pdifmp_tasks.process.simulator import Simulator

_NOTHING_BEFORE = np.zeros(LOG_LENGTH, np.float32)


class European:
    def __init__(self, process: Process, option: Contract) -> None:
        self.outcomes, controlled = allocate(OUTCOMES), applies_to(process)
        self._terms = as_tuples(process.diffusion, option)
        self._simulator = Simulator(process, log_candidates=controlled)
        self._innovations = Innovations(self._simulator, option, False) if controlled else None

    def pay_block(self, stream: Stream) -> None:
        for stretch in self._simulator.run(stream):
            if self._innovations:
                self._innovations.add(stretch, _NOTHING_BEFORE)
        pay_at_maturity(self.outcomes, self._simulator.blocks, self._terms)
        if self._innovations:
            self._innovations.finish(self.outcomes)
