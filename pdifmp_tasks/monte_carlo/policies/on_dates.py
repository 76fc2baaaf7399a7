"""Take a block of paths to maturity, and note where a holder who follows a rule exercises each.

The rule sees only a path's present state, so whatever it earns, a holder could earn: the mean is
never above the value. Paths run on after exercise, since their jumps and European payoff are
reported too.
"""

from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Record, lanes, loop
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo.rule import at_jumps as occasions
from pdifmp_tasks.monte_carlo.rule.decision import nearest_knot, weigh_exercise
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process import thinning
from pdifmp_tasks.process.dynamics import Model, date_share, shadow_trend, step_share
from pdifmp_tasks.workload import BLOCK

# fmt: off
STOPS = lanes(
    BLOCK,
    held="u4",                           # whether the path has not been exercised yet
    share="f8", noise="f8", gain="f8",   # at exercise: t / T, sigma W and the gain
    step_share="f8", w="f4",             # t / T and W at the end of the step that holds it
)
# fmt: on


@loop
def hold_all(stops: Record) -> None:
    for i in range(BLOCK):
        stops.held[i] = 1


@loop
def on_dates(space: Record, model: Model, stream: Stream, rules: Array) -> None:
    """Under american exercise a second holder asks the same rule on every second date."""
    knot = 0
    for date in range(1, model.dates):
        paths.advance_dates(space.sim, model, stream, date - 1, date)
        knot, share = nearest_knot(rules, knot, date), date_share(model, date)
        weigh_exercise(space.found, space.sim.paths, model, rules[knot], 1.0)
        _exercise(space, space.holder.stops, model, share)
        if model.anytime and date % 2 == 0:
            _exercise(space, space.second.stops, model, share)
    paths.advance_dates(space.sim, model, stream, model.dates - 1, model.dates)


@loop
def _exercise(space: Record, stops: Record, model: Model, share: float) -> None:
    p, stopping = space.sim.paths, space.stopping
    for i in range(BLOCK):
        stopping.flags[i] = stops.held[i] & (space.found.value[i] > 0)
    for j in range(list_flagged(stopping.flags, BLOCK, stopping.chosen)):
        i = stopping.chosen[j]
        stops.held[i], stops.share[i], stops.step_share[i] = 0, share, share
        stops.w[i], stops.noise[i], stops.gain[i] = p.w[i], model.sigma * p.w[i], p.gain[i]


@loop
def at_jumps(space: Record, model: Model, stream: Stream, rules: Array) -> None:
    """The holder asks the rule at the very moment of each jump, knowing the new drift."""
    sim = space.sim
    for step in range(1, model.steps + 1):
        due = paths.begin_step(sim, model, stream, step)
        while due:
            thinning.resolve_round(sim, model, stream, due)
            occasions.weigh_jumps(space.found, sim.round, due, model, rules, step)
            _exercise_at_jumps(space, model, step_share(model, step), due)
            due = thinning.still_due(sim, due)
        paths.end_step(sim, model)


@loop
def _exercise_at_jumps(space: Record, model: Model, step_end: float, count: int) -> None:
    """A path's gain is known at the end of the step, and its drift has been constant since."""
    p, c, stops = space.sim.paths, space.sim.round, space.holder.stops
    for j in range(count):
        i = c.lane[j]
        if space.found.value[j] > f32(0) and stops.held[i]:
            share = step_end - c.left[j] / model.maturity
            stops.held[i], stops.step_share[i], stops.w[i] = 0, step_end, p.w[i]
            stops.share[i] = max(share, 1e-300)  # a share of 0 stands for no payment
            stops.gain[i] = p.gain[i] - c.drift[j] * c.left[j]
            trend = shadow_trend(model, model.maturity * share)
            stops.noise[i] = c.x_now[j] - trend - stops.gain[i]
