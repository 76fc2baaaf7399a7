"""The four random variates of each thinning candidate."""

from numpy import float32 as f32
from numpy import uint32 as u32

from pdifmp_tasks.blocks import BLOCK, HALF
from pdifmp_tasks.compiled.jit import Record, loop, whole_vectors
from pdifmp_tasks.compiled.random import (
    CANDIDATES,
    Stream,
    draw,
    exponential,
    normal,
    normal_pair,
    uniform,
)
from pdifmp_tasks.compiled.vectormath import pick, smaller
from pdifmp_tasks.process.dynamics import Sampling
from pdifmp_tasks.process.quasi_random import ACCEPTANCE, MARK, NORMAL, WAIT


@loop
def draw_variates(block: Record, sampling: Sampling, stream: Stream, count: int) -> None:
    """For the first `count` entries of the round. The second path of a pair mirrors the first."""
    c, last_own = block.round, u32(HALF - 1 if sampling.antithetic else BLOCK - 1)
    _fill_words(block, sampling, stream, count, last_own)
    if sampling.sobol:
        for j in range(whole_vectors(count)):
            c.normal[j] = normal(c.words[NORMAL, j])
    else:
        for j in range(whole_vectors(count)):
            # Box and Muller's method needs an angle too. A uniform takes only a word's top 23
            # bits, so the low bytes of the three other words are free to make one.
            first, mark, wait = c.words[ACCEPTANCE, j], c.words[MARK, j], c.words[WAIT, j]
            angle = u32((first << 24) | ((mark & 0xFF) << 16) | ((wait & 0xFF) << 8))
            c.normal[j] = normal_pair(c.words[NORMAL, j], angle)[0]
    for j in range(whole_vectors(count)):
        mirrored = c.path[j] > last_own
        flip = u32(0xFFFFFFFF) if mirrored else u32(0)
        c.normal[j] *= f32(-1) if mirrored else f32(1)
        c.acceptance[j] = uniform(c.words[ACCEPTANCE, j] ^ flip)
        c.mark[j] = uniform(c.words[MARK, j] ^ flip)
        c.next_clock[j] = exponential(c.words[WAIT, j] ^ flip)


@loop
def _fill_words(
    block: Record, sampling: Sampling, stream: Stream, count: int, last_own: u32
) -> None:
    """A path's first candidates take their words from Sobol points, and later ones from Philox."""
    c, first_late, late = block.round, u32(sampling.sobol_candidates + sampling.sobol), 0
    for j in range(count):
        late += c.index[j] >= first_late
    if late < count:
        for j in range(count):
            candidate = smaller(c.index[j], u32(sampling.sobol_candidates))
            for word in range(4):
                c.words[word, j] = block.sobol.words[candidate, word, c.path[j] & last_own]
    if late:
        for j in range(whole_vectors(count)):
            words = draw(stream, CANDIDATES, c.path[j] & last_own, c.index[j])
            is_late = c.index[j] >= first_late
            c.words[0, j] = pick(is_late, u32(words[0]), c.words[0, j])
            c.words[1, j] = pick(is_late, u32(words[1]), c.words[1, j])
            c.words[2, j] = pick(is_late, u32(words[2]), c.words[2, j])
            c.words[3, j] = pick(is_late, u32(words[3]), c.words[3, j])
