"""The working state of a block of paths that are simulated side by side.

Each record holds one array, or *lane*, for each quantity, with an entry for each path. Its
quantities are those of `dynamics` and `thinning`.
"""

import numpy as np

from pdifmp_tasks.blocks import BLOCK, HALF
from pdifmp_tasks.compiled.jit import lanes

# fmt: off
PATHS = lanes(
    BLOCK,
    w="f4", gain="f4", drift="f4",  # W, the gain and the excess drift at the end of the step.
    x="f4", s="f4",                 # The log price and the price at the end of the step,
    x_start="f4", s_start="f4",     # and at its start.
    bound="f4", clock="f4",         # The bound on the jump rate, and the hazard left to spend.
    due="u4",                       # Whether a candidate may fall within the step.
    candidates="u4", jumps="u4",    # These count its entries in rounds, those accepted,
    breaches="u4",                  # and those at which the rate exceeded its bound.
    below_barrier="f4",             # The probability of not having passed 3 S0,
    years_unchecked="f4",           # and the time from x_start that it has yet to cover.
)

ROUND = lanes(
    BLOCK,
    path="u4", index="u4",          # Which path this is, and which of its candidates.
    x_now="f4", s_now="f4",         # The log price and the price at its latest candidate,
    left="f4",                      # and the time from there to the end of the step.
    x="f4", s="f4", drift="f4", bound="f4", clock="f4", due="u4",  # These are as in PATHS.
    words=("u4", 4),                # The candidate's random bits give four variates:
    normal="f4",                    # a normal for its price,
    acceptance="f4", mark="f4",     # uniforms for its acceptance and for the new drift,
    next_clock="f4",                # and an exponential for the wait to the next candidate.
    arrived="u4",                   # Whether this is a candidate, and not just a bound's end.
    deviation="f4",                 # The standard deviation of x_now, before it was drawn.
    old_bound="f4", old_drift="f4", # The bound and the drift with which it arrived.
    jump_rate="f4",                 # The jump rate there.
    proposal="f4",                  # The drift that it would jump to.
    jumped="u4", breached="u4",
    gained="f4",                    # What the jump adds to the gain within the step.
    kept="u4",                      # Room to list the entries that go on to the next round.
)
"""The paths that have a thinning candidate within the step, as a dense list."""
# fmt: on

ANCHORS, MOST_SOBOL_CANDIDATES = 8, 13
SOBOL_DRAWS = lanes(HALF, w=("f4", ANCHORS + 1), words=("u4", MOST_SOBOL_CANDIDATES + 1, 4))
"""What `quasi_random` has drawn for each antithetic pair: W at time 0 and at its anchors, and the
four words of each of its first candidates.
"""

BLOCK_STATE = np.dtype(
    [
        ("paths", PATHS),
        ("round", ROUND),
        ("sobol", SOBOL_DRAWS),
        ("step", "i8"),  # The latest step that was begun, counted from 1.
        ("unresolved", "i8"),  # How many entries of the round that step has yet to resolve.
    ],
    align=True,
)
