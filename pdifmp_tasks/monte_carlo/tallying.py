"""The kernel that prices paths: run each block, take off its controls, and add it to a tally."""

from pdifmp_tasks.compiled.jit import Array, Record, kernel, loop
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo import adding_up
from pdifmp_tasks.monte_carlo.moments import CORRECTION, Estimator
from pdifmp_tasks.monte_carlo.outcomes import CONTROLS, run_block
from pdifmp_tasks.process.dynamics import Model
from pdifmp_tasks.workload import BLOCK


@kernel
def tally_paths(
    spaces: Array, model: Model, first: Stream, estimator: Estimator, count: int, sums: Array
) -> None:
    """`count` paths, from the block of `first` on. The last block's stay in `spaces`."""
    space = spaces[0]
    for start in range(0, count, BLOCK):
        stream = Stream(first.seed, first.purpose, first.block + start // BLOCK)
        run_block(space, model, stream, estimator.rules)
        _apply_controls(space.holder, estimator.weights)
        _take_off_offsets(space.holder.out, estimator.offsets)
        some = min(BLOCK, count - start)
        adding_up.add_paths(sums, space.sim.paths, model, some)
        adding_up.add_outcomes(sums, space.holder.out, model, some)
        if model.anytime:
            _apply_controls(space.second, estimator.weights)
            adding_up.add_sum(sums, CORRECTION, space.second.out.value, model, some)


@loop
def _apply_controls(holder: Record, weights: Array) -> None:
    out, controls = holder.out, holder.controls
    for n in range(CONTROLS):
        on_value, on_premium = weights[0, n], weights[1, n]
        for i in range(BLOCK if on_value or on_premium else 0):
            out.value[i] -= on_value * controls[n, i]
            out.premium[i] -= on_premium * controls[n, i]


@loop
def _take_off_offsets(out: Record, offsets: Array) -> None:
    value_offset, premium_offset = offsets[0], offsets[1]
    for i in range(BLOCK):
        out.value[i] -= value_offset
        out.premium[i] -= premium_offset
