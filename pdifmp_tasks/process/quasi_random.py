"""Quasi-Monte Carlo: take the draws that matter most to a block's paths from Sobol points.

W is built as a Brownian bridge (Moskowitz and Caflisch, 1996): first at maturity, and then at
halves, quarters and eighths of the steps. Those times are its *anchors*. The first few thinning
candidates get Sobol points too. Pseudo-random numbers fill in W between the anchors, and serve
later candidates. The law of each path is unchanged.

Cells share their dimensions, and so their draws. The earliest, which are the most uniform, go to
what moves a price most.
"""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import HALF
from pdifmp_tasks.compiled import sobol
from pdifmp_tasks.compiled.jit import Array, Record, inline, inline_too, loop
from pdifmp_tasks.compiled.random import Stream, normal
from pdifmp_tasks.process.block import ANCHORS, MOST_SOBOL_CANDIDATES

NORMAL, ACCEPTANCE, MARK, WAIT = range(4)
"""The four random words of a thinning candidate."""

# Each row has an anchor, those on either side that are drawn before it, and its Sobol dimension.
_BRIDGE = np.array(
    [(8, 0, 8, 0), (4, 0, 8, 3), (2, 0, 4, 6), (6, 4, 8, 7)]
    + [(anchor, anchor - 1, anchor + 1, 11 + anchor // 2) for anchor in (1, 3, 5, 7)]
)
# The dimensions by candidate and word, or 0 for none. Candidate 0 is only the wait for the first.
_CANDIDATES = np.zeros((MOST_SOBOL_CANDIDATES + 1, 4), np.int64)
_CANDIDATES[0, WAIT] = 1
_CANDIDATES[1:, [MARK, NORMAL, WAIT, ACCEPTANCE]] = np.reshape(
    [2, 4, 5, 15, 8, 9, 10, 16, *range(17, sobol.DIMENSIONS)], (-1, 4)
)
# With a single step, the dimensions of W's half and quarters are free for the first acceptances.
_IN_ONE_STEP = _CANDIDATES.copy()
_IN_ONE_STEP[1:4, ACCEPTANCE] = _BRIDGE[1:4, 3]


@inline
def anchor_time(times: Array, anchor: int) -> float:
    """With fewer steps than anchors, several anchors fall on one time."""
    return float(times[anchor * (len(times) - 1) // ANCHORS])


def next_anchor(times: Array, step: Any) -> Any:
    """The first anchor at or after the end of a step."""
    steps = len(times) - 1
    return (step * ANCHORS + steps - 1) // steps


inline_too(next_anchor)


@loop
def draw_anchors(block: Record, times: Array, stream: Stream) -> None:
    w, words, keys = block.sobol.w, block.sobol.words[0, NORMAL], block.round.words
    for anchor, left, right, dimension in _BRIDGE:
        now = anchor_time(times, anchor)
        since, until = anchor_time(times, left), anchor_time(times, right)
        share = (now - since) / (until - since) if anchor < ANCHORS and since < until else 0.0
        deviation = f32(math.sqrt((now - since) * (1 - share)))
        new, before, after = w[anchor], w[left], w[right if share else left]
        for i in range(HALF):
            new[i] = before[i] + f32(share) * (after[i] - before[i])
        if deviation:
            sobol.fill(words, keys, stream, dimension)
            for i in range(HALF):
                new[i] += deviation * normal(words[i])


@loop
def draw_first_candidates(block: Record, times: Array, count: int, stream: Stream) -> None:
    dimensions = _IN_ONE_STEP if len(times) == 2 else _CANDIDATES
    for candidate in range(count + 1):
        for word in range(4):
            dimension = dimensions[candidate, word]
            if dimension:
                sobol.fill(block.sobol.words[candidate, word], block.round.words, stream, dimension)
