"""Where a holder who follows a rule has exercised each path, and what that pays.

A rule sees only a path's present state, so whatever it earns, a holder could earn: the mean is
never above the value. Paths run on after exercise, since their jumps and European payoff are
reported too.
"""

from typing import Annotated

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array, kernel, lanes
from pdifmp_tasks.compiled.vectormath import exp64, pick
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.controls.brownian import european_value, set_hermite
from pdifmp_tasks.monte_carlo.importance_sampling import path_weight
from pdifmp_tasks.monte_carlo.outcomes import OUTCOMES, cut_off_payoff
from pdifmp_tasks.process.block import BLOCK_STATE
from pdifmp_tasks.process.dynamics import Diffusion, trend

# fmt: off
STOPS = lanes(
    BLOCK,
    exercised="u4",
    time="f8", gain="f8",              # The time of exercise, and the gain then.
    noise="f8", noise_time="f8",       # sigma W at that time, unless ruin has hidden it.
    step_end="f8", w="f8",             # The time and W at the end of the step that holds it,
    weight="f8",                       # and the path's weight there.
)
# fmt: on


@kernel
def pay_exercised(
    outcomes: Annotated[Array, OUTCOMES],
    stops: Annotated[Array, STOPS],
    blocks: Annotated[Array, BLOCK_STATE],
    diffusion: Diffusion,
    option: Contract,
) -> None:
    """For each holder, in place of the payoff at maturity. It clears `stops` for the next block."""
    mean = european_value(diffusion, option, diffusion.x0, 0.0)
    for holder in range(len(stops)):
        out, stop = outcomes[holder], stops[holder]
        for i in range(BLOCK):
            early, stop.weight[i] = stop.exercised[i] != 0, 1.0
            stop.step_end[i] = pick(early, stop.step_end[i], option.maturity)
            stop.w[i] = pick(early, stop.w[i], blocks[0].paths.w[i])
        if diffusion.drift_shift:
            for i in range(BLOCK):
                stop.weight[i] = path_weight(diffusion.drift_shift, stop.w[i], stop.step_end[i])
        for i in range(BLOCK):
            early, t, weight = stop.exercised[i] != 0, stop.time[i], stop.weight[i]
            x_gbm = trend(diffusion, stop.noise_time[i]) + stop.noise[i]
            value = exp64(-option.rate * t) * cut_off_payoff(
                diffusion, option, x_gbm + stop.gain[i]
            )
            control = weight * european_value(diffusion, option, x_gbm, stop.noise_time[i]) - mean
            value = pick(early, weight * value, out.value[i])
            out.value[i], out.premium[i] = value, value - out.value[i]
            out.gbm_at_exercise[i] = pick(early, control, out.gbm_at_exercise[i])
        for i in range(BLOCK):
            set_hermite(out, i, diffusion, option, stop.w[i], stop.step_end[i], stop.weight[i])
        for i in range(BLOCK):
            early, stop.exercised[i] = stop.exercised[i] != 0, 0
            out.paid_early[i] = pick(early, out.weight[i], 0.0)
            out.paid[i] = pick(early, out.weight[i], out.paid[i])
            out.time_paid[i] = pick(early, out.weight[i] * stop.time[i], out.time_paid[i])
