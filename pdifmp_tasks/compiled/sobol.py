"""Scrambled Sobol points by address: random numbers that cover their range evenly.

Each of the BATCHES has the sequence under a scramble of its own, so every point is uniform, the
batches are independent, and their spread gives a true standard error. A block takes the next 16
points of each. The scramble is Owen's (1995), by a hash in the manner of Laine and Karras (2011);
a linear one would have the same variance, but tails too heavy for 32 batches to show it.
"""

import numpy as np
from numpy import uint32 as u32

from pdifmp_tasks.compiled.jit import Array, Word, inline, loop
from pdifmp_tasks.compiled.llvm.intrinsics import reverse_bits
from pdifmp_tasks.compiled.random import SCRAMBLES, Stream, draw
from pdifmp_tasks.results import BATCHES

_DIGITS, _DIGITS_IN_A_BLOCK = 32, 4

# Joe and Kuo (2008), from the second dimension: a primitive polynomial, and the first directions.
_JOE_KUO = (
    (3, 1), (7, 1, 3), (11, 1, 3, 1), (13, 1, 1, 1), (19, 1, 1, 3, 3), (25, 1, 3, 5, 13),
    (37, 1, 1, 5, 5, 17), (41, 1, 1, 5, 5, 5), (47, 1, 1, 7, 11, 19), (55, 1, 1, 5, 1, 1),
    (59, 1, 1, 1, 3, 11), (61, 1, 3, 5, 5, 31), (67, 1, 3, 3, 9, 7, 49), (91, 1, 1, 1, 15, 21, 21),
    (97, 1, 3, 1, 13, 27, 49), (103, 1, 1, 1, 15, 7, 5), (109, 1, 3, 1, 15, 13, 25),
    (115, 1, 1, 5, 5, 19, 61), (131, 1, 3, 7, 11, 23, 15, 103), (137, 1, 3, 7, 13, 13, 15, 69),
    (143, 1, 1, 3, 13, 7, 35, 63), (145, 1, 3, 5, 9, 1, 25, 53), (157, 1, 3, 1, 13, 9, 35, 107),
    (167, 1, 3, 1, 5, 27, 61, 31), (171, 1, 1, 5, 11, 19, 41, 61), (185, 1, 3, 5, 3, 3, 13, 69),
    (191, 1, 1, 7, 13, 1, 19, 1), (193, 1, 3, 7, 5, 13, 19, 59), (203, 1, 1, 3, 9, 25, 29, 41),
    (211, 1, 3, 5, 13, 23, 1, 55), (213, 1, 3, 7, 3, 13, 59, 17), (229, 1, 3, 1, 3, 5, 53, 69),
    (239, 1, 1, 5, 5, 23, 33, 13), (241, 1, 1, 7, 7, 1, 61, 123), (247, 1, 1, 7, 9, 13, 61, 49),
    (253, 1, 3, 3, 5, 3, 55, 33), (285, 1, 3, 1, 15, 31, 13, 49, 245),
    (299, 1, 3, 5, 15, 31, 59, 63, 97), (301, 1, 3, 1, 11, 11, 11, 77, 249),
    (333, 1, 3, 1, 11, 27, 43, 71, 9), (351, 1, 1, 7, 15, 21, 11, 81, 45),
    (355, 1, 3, 7, 3, 25, 31, 65, 79), (357, 1, 3, 1, 1, 19, 11, 3, 205),
    (361, 1, 1, 5, 9, 19, 21, 29, 157), (369, 1, 3, 7, 11, 1, 33, 89, 185),
    (391, 1, 3, 3, 3, 15, 9, 79, 71), (397, 1, 3, 7, 11, 15, 39, 119, 27),
    (425, 1, 1, 3, 1, 11, 31, 97, 225), (451, 1, 1, 1, 3, 23, 43, 57, 177),
    (463, 1, 3, 7, 7, 17, 17, 37, 71), (487, 1, 3, 1, 5, 27, 63, 123, 213),
    (501, 1, 1, 3, 5, 11, 43, 53, 133), (529, 1, 3, 5, 5, 29, 17, 47, 173, 479),
    (539, 1, 3, 3, 11, 3, 1, 109, 9, 69), (545, 1, 1, 1, 5, 17, 39, 23, 5, 343),
    (557, 1, 3, 1, 5, 25, 15, 31, 103, 499), (563, 1, 1, 1, 11, 11, 17, 63, 105, 183),
    (601, 1, 1, 5, 11, 9, 29, 97, 231, 363), (607, 1, 1, 5, 15, 19, 45, 41, 7, 383),
    (617, 1, 3, 7, 7, 31, 19, 83, 137, 221),
)  # fmt: skip
DIMENSIONS = 1 + len(_JOE_KUO)


def _directions(polynomial: int, *first: int) -> list[int]:
    """With their bits reversed, which is how the hash wants them."""
    m, degree = list(first), len(first)
    while len(m) < _DIGITS:
        new = m[-degree]
        for lag in range(1, degree + 1):
            new ^= (polynomial >> (degree - lag) & 1) * m[-lag] << lag
        m.append(new)
    return [int(f"{number:0{digit}b}"[::-1], 2) for digit, number in enumerate(m, 1)]


DIRECTIONS = np.array(
    [[1 << digit for digit in range(_DIGITS)], *(_directions(*row) for row in _JOE_KUO)], u32
)


@loop
def fill(words: Array, keys: Array, stream: Stream, dimension: int) -> None:
    """One coordinate of a block's points. Point i belongs to batch i % BATCHES."""
    turn, first = divmod(stream.block << _DIGITS_IN_A_BLOCK, 1 << _DIGITS)
    scrambles = Stream(stream.seed, stream.purpose, turn)
    for batch in range(BATCHES):
        a, b, c, _ = draw(scrambles, SCRAMBLES, batch, dimension)
        keys[0, batch], keys[1, batch], keys[2, batch] = a, b, c
    start = _point(dimension, first)
    for n in range(1 << _DIGITS_IN_A_BLOCK):
        point, some = u32(start ^ _point(dimension, n)), words[n * BATCHES :]
        for batch in range(BATCHES):
            some[batch] = _scrambled(point, keys[0, batch], keys[1, batch], keys[2, batch])


@inline
def _point(dimension: int, number: int) -> Word:
    point, digit = u32(0), 0
    while number >> digit:
        point = u32(point ^ DIRECTIONS[dimension, digit] * (number >> digit & 1))
        digit += 1
    return point


@inline
def _scrambled(x: Word, shift: Word, factor: Word, second_shift: Word) -> Word:
    """Each step can be undone, and changes a digit only by those before it."""
    x = u32(x + shift)
    x = u32(x ^ x * u32(0x6C50B47C))
    x = u32(x * (factor | u32(1)) + second_shift)
    x = u32(x ^ x * u32(0xB82F1E52))
    return reverse_bits(u32(x ^ x * u32(0xC7AFE638)))
