"""The state of a block of paths that are simulated side by side."""

import numpy as np

from pdifmp_tasks.compiled.jit import lanes
from pdifmp_tasks.workload import BLOCK

HALF = BLOCK // 2
"""Under antithetic sampling, path HALF + i mirrors every draw of path i, and takes the tilt."""

# fmt: off
PATHS = lanes(
    BLOCK,
    number="u4",                    # from 0
    w="f4", gain="f4", drift="f4",  # W, and the gain and excess drift of model.py
    x="f4", s="f4",                 # log price and price at the end of the step
    x_start="f4", s_start="f4",     # and at its start
    leg="f4",                       # the time from there, which `end_legs` may move
    bound="f4", clock="f4",         # of thinning.py
    due="u4",                       # whether a candidate may fall within the step
    candidates="u4", jumps="u4", breaches="u4",
    stayed="f4",                    # probability of not having passed 3 S0
    weight="f4",                    # of the whole path: 1, unless the pricer tilts it
)
ROUND = lanes(
    BLOCK,
    lane="u4", index="u4",          # which path, and which of its candidates
    x_now="f4", s_now="f4",         # log price and price at its latest candidate
    left="f4",                      # the time from there to the end of the step
    x="f4", s="f4", drift="f4", bound="f4", clock="f4", due="u4",  # as in PATHS
    words=("u4", 4),                # random bits, and the candidate's four variates
    normal="f4", coin="f4", mark="f4", next_clock="f4",
    arrived="u4",                   # at a candidate, and not merely where its bound ended
    spread="f4",                    # of its log price, before that was drawn
    per_bound="f4",                 # times the rate, the chance of a jump there
    turn="f4",                      # what that would add to the drift
    jumped="u4", breached="u4",
    gained="f4",                    # what that jump adds to the gain within the step
)
# fmt: on
"""The paths that have a candidate in this step, as a dense list."""

PARTS, MOST_EVEN_CANDIDATES = 8, 13
EVEN = lanes(HALF, w=("f4", PARTS + 1), words=("u4", MOST_EVEN_CANDIDATES + 1, 4))
"""What `evenly` has settled for each pair: W between the parts of the life, and the four words of
each of its first candidates.
"""

SIMULATION = np.dtype([("paths", PATHS), ("round", ROUND), ("even", EVEN)], align=True)

CHOICE = lanes(BLOCK, flags="u4", chosen="u4")
"""Room for `list_flagged` to pick some of a block's paths."""
