"""Take the draws that matter most to a block's paths from Sobol points.

Those are W at maturity and then at halves, quarters and eighths of the steps, and the first few
thinning candidates. Philox supplies the rest: a Brownian bridge in between, and later candidates.
The law of each path is unchanged. The dimensions are the same for every cell, and the earliest,
which are the most even, go to what moves a price most.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled import sobol
from pdifmp_tasks.compiled.jit import Record, loop
from pdifmp_tasks.compiled.random import Stream, normal
from pdifmp_tasks.process.block import HALF, MOST_EVEN_CANDIDATES, PARTS
from pdifmp_tasks.process.dynamics import Model, step_share
from pdifmp_tasks.process.thinning import COIN, MARK, NORMAL, WAIT

# The end of a part, those on either side that are known by then, and its dimension.
_BRIDGE = np.array(
    [(8, 0, 8, 0), (4, 0, 8, 3), (2, 0, 4, 6), (6, 4, 8, 7)]
    + [(end, end - 1, end + 1, 11 + end // 2) for end in (1, 3, 5, 7)]
)
# By candidate and word. Candidate 0 is only the wait for the first.
_CANDIDATES = np.zeros((MOST_EVEN_CANDIDATES + 1, 4), np.int64)
_CANDIDATES[0, WAIT] = 1
_CANDIDATES[1:, [MARK, NORMAL, WAIT, COIN]] = np.reshape(
    [2, 4, 5, 15, 8, 9, 10, 16, *range(17, sobol.DIMENSIONS)], (-1, 4)
)


@loop
def settle(sim: Record, model: Model, stream: Stream) -> None:
    """Before `paths.start`, for a model that is `even`."""
    w, words, keys = sim.even.w, sim.even.words, sim.round.words
    for end, left, right, dimension in _BRIDGE:
        now = step_share(model, end * model.steps // PARTS)
        since = step_share(model, left * model.steps // PARTS)
        until = step_share(model, right * model.steps // PARTS)
        share = (now - since) / (until - since) if end < PARTS and since < until else 0.0
        spread = f32(math.sqrt((now - since) * (1 - share) * model.maturity))
        if spread:
            sobol.fill(words[0, NORMAL], keys, stream, dimension)
        new, before, after = w[end], w[left], w[right if share else left]
        for i in range(HALF):
            new[i] = before[i] + f32(share) * (after[i] - before[i])
        if spread:
            for i in range(HALF):
                new[i] += spread * normal(words[0, NORMAL, i])
    for candidate in range(model.even_candidates + 1 if model.jumps else 0):
        for word in range(4):
            if _CANDIDATES[candidate, word] and (word != COIN or model.jump_rate.eta):
                sobol.fill(words[candidate, word], keys, stream, _CANDIDATES[candidate, word])
