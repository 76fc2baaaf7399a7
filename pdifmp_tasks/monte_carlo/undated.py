"""Take paths that have no exercise dates to maturity, from one thinning candidate to the next."""

from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Record, loop
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.monte_carlo.controls import innovations as surprises
from pdifmp_tasks.monte_carlo.policies import hindsight
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process import thinning
from pdifmp_tasks.process.dynamics import Model


@loop
def follow_jumps(sim: Record, model: Model, stream: Stream, payoffs: Record, luck: Record) -> None:
    if model.even:
        surprises.start(sim, model, luck)
    for step in range(1, model.steps + 1):
        due, t_end = paths.begin_step(sim, model, stream, step), model.maturity * step / model.steps
        if model.even:
            surprises.look_ahead(sim.paths, model, step, luck)
        while due:
            thinning.resolve_round(sim, model, stream, due)
            if model.even:
                surprises.add_round(sim.round, model, f32(t_end), due, payoffs.best, luck)
            if model.hindsight:
                hindsight.keep_best(sim.round, model, f32(t_end), due, payoffs)
            if model.steps == 1:
                paths.end_legs(sim, model, due)
            due = thinning.still_due(sim, due)
        paths.end_step(sim, model)
