"""The kernel that prices paths: run each block, take off its controls, and add it to a tally."""

from pdifmp_tasks.compiled.jit import Array, Record, kernel, loop
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo import adding_up
from pdifmp_tasks.monte_carlo.outcomes import CONTROLS, run_block
from pdifmp_tasks.monte_carlo.tallies import Estimator
from pdifmp_tasks.process.model import Model
from pdifmp_tasks.workload import BLOCK


@kernel
def tally_paths(
    spaces: Array, model: Model, first: Stream, estimator: Estimator, count: int, sums: Array
) -> None:
    """`count` paths, from the block of `first` on. The last block's stay in `spaces`."""
    space = spaces[0]
    for start in range(0, count, BLOCK):
        stream = Stream(first.seed, first.purpose, first.block + start // BLOCK)
        run_block(space, model, stream, estimator.rules, estimator.region)
        _apply_controls(space, estimator)
        some = min(BLOCK, count - start)
        adding_up.add_paths(sums, space.sim.paths, model, some)
        adding_up.add_outcomes(sums, space.out, model, some)


@loop
def _apply_controls(space: Record, estimator: Estimator) -> None:
    out, controls = space.out, space.stops.controls
    for n in range(CONTROLS):
        on_value, on_premium = estimator.weights[0, n], estimator.weights[1, n]
        for i in range(BLOCK if on_value or on_premium else 0):
            out.value[i] -= on_value * controls[n, i]
            out.premium[i] -= on_premium * controls[n, i]
    value_offset, premium_offset = estimator.offsets[0], estimator.offsets[1]
    for i in range(BLOCK):
        out.value[i] -= value_offset
        out.premium[i] -= premium_offset
