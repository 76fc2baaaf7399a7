"""Draw a cell's samples, under the policy that its method and its exercise style call for."""

import numpy as np

from pdifmp_tasks.blocks import BLOCK, HALF
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo import richardson
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.estimator import Estimator
from pdifmp_tasks.monte_carlo.outcomes import NAMES, copy_samples, rows_of
from pdifmp_tasks.monte_carlo.policies import Policy
from pdifmp_tasks.monte_carlo.policies.at_jumps import AtJumps
from pdifmp_tasks.monte_carlo.policies.european import European
from pdifmp_tasks.monte_carlo.policies.hindsight import Hindsight
from pdifmp_tasks.monte_carlo.policies.on_dates import OnDates
from pdifmp_tasks.monte_carlo.samples import Samples
from pdifmp_tasks.parameters import Settings


class Sampler:
    def __init__(
        self, cell: Cell, settings: Settings, estimator: Estimator, most_paths: int
    ) -> None:
        self._policy = _policy_for(cell, settings, estimator)
        self._antithetic = estimator.process.sampling.antithetic
        self._per_block = HALF if self._antithetic else BLOCK
        most_samples = most_paths * self._per_block // BLOCK
        self._table = np.empty((len(self._policy.outcomes), len(NAMES), most_samples))

    def draw(self, first: Stream, paths: int) -> Samples:
        """So many paths, from the block of `first` on. The next draw overwrites them."""
        count, rows = paths * self._per_block // BLOCK, rows_of(self._policy.outcomes)
        for block, start in enumerate(range(0, count, self._per_block), first.block):
            self._policy.pay_block(Stream(first.seed, first.purpose, block))
            some = min(self._per_block, count - start)
            copy_samples(rows, self._antithetic, self._table, start, some)
        holders = [Samples.of(own[:, :count]) for own in self._table]
        return richardson.extrapolate(*holders) if len(holders) > 1 else holders[0]


def _policy_for(cell: Cell, settings: Settings, estimator: Estimator) -> Policy:
    process, option = estimator.process, Contract.of(cell)
    if cell.how.stopping is Stopping.IN_HINDSIGHT:
        return Hindsight(process, option, at_candidates=not settings.exact)
    if estimator.rule is None:
        return European(process, option)
    if cell.at_jumps:
        return AtJumps(process, option, estimator.rule)
    return OnDates(process, option, estimator.rule, holders=2 if cell.anytime else 1)
