"""The Brownian motion W at the ends of the steps, which no parameter of the model changes."""

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import HALF
from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, loop
from pdifmp_tasks.compiled.random import BROWNIAN, Stream, draw, normal_pair
from pdifmp_tasks.process.dynamics import Sampling
from pdifmp_tasks.process.quasi_random import anchor_time, next_anchor


@loop
def move(block: Record, sampling: Sampling, shift: float, times: Array, stream: Stream) -> None:
    """Take W to the end of the block's step. The second path of an antithetic pair has
    shift x t - W(t), where the first has W(t).
    """
    w, since, until = block.paths.w, times[block.step - 1], times[block.step]
    deviation = np.sqrt(f32(until - since))
    if sampling.sobol:  # W then follows a Brownian bridge to its next anchor.
        anchor = next_anchor(times, block.step)
        share, ends = f32((until - since) / (anchor_time(times, anchor) - since)), block.sobol.w
        for i in range(HALF):
            w[i] += share * (ends[anchor, i] - w[i])
        deviation *= np.sqrt(f32(1) - share)
    if deviation:
        _add_noise(block, stream, deviation, 0)
    if sampling.antithetic:
        shifted = f32(shift * until)
        for i in range(HALF):
            w[HALF + i] = shifted - w[i]
    else:
        _add_noise(block, stream, deviation, HALF)


@inline
def _add_noise(block: Record, stream: Stream, deviation: Real, first: int) -> None:
    """To half of the block, from the path `first` on. One Philox counter moves four paths."""
    w, words, quarter, step = block.paths.w, block.round.words, HALF // 4, block.step
    for i in range(quarter):
        drawn = draw(stream, BROWNIAN, first + i, step)
        words[0, i], words[1, i], words[2, i], words[3, i] = drawn
    for i in range(quarter):
        a, b = normal_pair(words[0, i], words[1, i])
        c, d = normal_pair(words[2, i], words[3, i])
        w[first + i] += deviation * a
        w[first + i + quarter] += deviation * b
        w[first + i + 2 * quarter] += deviation * c
        w[first + i + 3 * quarter] += deviation * d
