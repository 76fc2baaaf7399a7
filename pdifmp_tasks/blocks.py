"""How a cell's paths fall into blocks and chunks.

These sizes fix which random numbers a path gets and the order in which sums are added, so changing
one changes the numerics.
"""

from pdifmp_tasks.parameters import Settings

BLOCK = 1024
"""Paths simulated side by side. Their state stays in the processor's inner caches."""

HALF = BLOCK // 2
"""Under antithetic sampling, path HALF + i of a block mirrors every draw of path i."""

CHUNK = 8 * BLOCK
"""Paths in one unit of work. Chunks add up in order, and `target_stderr` is checked after each."""


def pricing_paths(settings: Settings) -> int:
    """`paths`, rounded up under `exact` to whole antithetic pairs, and two of them at least."""
    return max(settings.paths + settings.paths % 2, 4) if settings.exact else settings.paths


def chunk_count(settings: Settings) -> int:
    return -(-pricing_paths(settings) // CHUNK)
