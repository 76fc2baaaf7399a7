"""Move a block of paths through a schedule: the paper's Algorithm 1.

Each step first moves every path as a geometric Brownian motion with its present drift. That is the
paper's Algorithm 2, and all there is to do if the drift never jumps. `thinning` then places the
jumps within the step, and the price falls if its end is an ex-date. Nothing is discretised.

This is the only kernel that moves paths, and it serves every method.
"""

from typing import Annotated

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import Doubles, Flags, ModelOfSingles, Singles3D
from pdifmp_tasks.compiled.jit import Array, Record, Tuples, kernel, loop
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.compiled.vectormath import exp32, pick
from pdifmp_tasks.process import barrier, brownian, observations, quasi_random, thinning
from pdifmp_tasks.process.block import BLOCK_STATE
from pdifmp_tasks.process.candidate_draws import draw_variates
from pdifmp_tasks.process.dynamics import Diffusion, Sampling, trend
from pdifmp_tasks.process.ex_date import pay_dividend


@kernel
def advance(
    blocks: Annotated[Array, BLOCK_STATE],
    terms: Annotated[Tuples, Diffusion, Sampling, Stream],
    model: ModelOfSingles,
    times: Doubles,
    observed: Flags,
    is_ex_date: Flags,
    from_time_0: bool,
    states: Singles3D,
    logs: Annotated[Array, observations.LOG],
) -> tuple[int, int, bool]:
    """Go on until maturity, or until `states` or the log is full; the next call goes on from there.

    `terms` are the `Diffusion`, the `Sampling` and the block's `Stream`. `logs` holds one log, or
    none if candidates are not wanted. Returns how many states and entries were written,
    and whether the paths have reached maturity.
    """
    diffusion, sampling, stream = Diffusion(*terms[0]), Sampling(*terms[1]), Stream(*terms[2])
    block, events, entries = blocks[0], 0, 0
    if from_time_0:
        _start(block, diffusion, sampling, times, stream)
    while block.unresolved or (block.step < len(times) - 1 and events < len(states)):
        is_new = not block.unresolved
        block.step += is_new
        until, years = times[block.step], times[block.step] - times[block.step - 1]
        step = thinning.step_of(diffusion, sampling, years)
        if is_new:
            brownian.move(block, sampling, diffusion.drift_shift, times, stream)
            _move_without_jumps(block.paths, diffusion, until, step)
            block.unresolved = thinning.list_due(block, model, step) if diffusion.jumps else 0
        while block.unresolved:
            if len(logs) and entries + block.unresolved > observations.LOG_LENGTH:
                return events, entries, False
            draw_variates(block, sampling, stream, block.unresolved)
            thinning.resolve_round(block, model, step, block.unresolved)
            if len(logs):
                observations.write_round(logs[0], entries, block, model, f32(until))
                entries += block.unresolved
            if len(times) == 2:
                barrier.check_legs(block, diffusion, block.unresolved)
            block.unresolved = thinning.keep_due(block.round, block.unresolved)
        barrier.check_rest_of_step(block.paths, diffusion, years)
        if is_ex_date[block.step]:
            pay_dividend(block.paths, diffusion.dividend)
        if observed[block.step]:
            observations.write_state(states[events], block.paths)
            events += 1
    return events, entries, block.step == len(times) - 1


@loop
def _start(
    block: Record, diffusion: Diffusion, sampling: Sampling, times: Array, stream: Stream
) -> None:
    """Put every path at time 0, and wind its clock."""
    s0 = exp32(f32(diffusion.x0))
    p, c = block.paths, block.round
    block.step = block.unresolved = 0
    for i in range(BLOCK):
        p.w[i] = p.gain[i] = p.drift[i] = f32(0)
        p.jumps[i] = p.breaches[i] = p.candidates[i] = c.index[i] = u32(0)
        p.x[i], p.s[i], p.below_barrier[i] = diffusion.x0, s0, 1
        c.path[i] = i
    if sampling.sobol:
        quasi_random.draw_anchors(block, times, stream)
    if diffusion.jumps:
        if sampling.sobol:
            quasi_random.draw_first_candidates(block, times, sampling.sobol_candidates, stream)
        draw_variates(block, sampling, stream, np.int64(BLOCK))  # type: ignore[arg-type]
        for i in range(BLOCK):
            p.clock[i] = c.next_clock[i]


@loop
def _move_without_jumps(p: Record, diffusion: Diffusion, until: float, step: thinning.Step) -> None:
    """To the end of the step, where W already is."""
    start = f32(trend(diffusion, until))
    for i in range(BLOCK):
        gain = p.gain[i] + p.drift[i] * step.years
        p.gain[i] = pick(p.x[i] >= step.ceiling, thinning.RUNAWAY_GAIN, gain)
        p.x_start[i], p.years_unchecked[i] = p.x[i], step.years
        p.x[i] = start + step.sigma * p.w[i] + p.gain[i]
    if diffusion.jumps:  # Only thinning needs the prices themselves.
        for i in range(BLOCK):
            p.s_start[i], p.s[i] = p.s[i], exp32(p.x[i])
