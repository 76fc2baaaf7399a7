"""Stop paths that have no exercise dates: on entering the exercise region, or at a jump within it.

A path is known at the ends of its steps and at its thinning candidates, and each *leg* in between
is a Brownian bridge. The region's edges are straight there, so the chance that a leg touches one is
known, and so is the law of the moment. The holder thus watches without a break: time steps cost
only what the straightness of the edges does, and no rule can earn more than the value.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.random import BROWNIAN, Stream, draw, normal_pair, uniform
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick
from pdifmp_tasks.monte_carlo.tallies import Region
from pdifmp_tasks.process import paths, thinning
from pdifmp_tasks.process.model import Model, shadow_trend
from pdifmp_tasks.workload import BLOCK

SIDE_COLUMNS = 128
"""Columns of a region on each side of mu0. Column k is at the drift scale k / (129 - |k|)."""

_SOONEST = 1e-20  # stands for time 0, since a date of 0 means that a path has not stopped

# fmt: off
WATCH = lanes(
    BLOCK,
    x="f4", gain="f4", drift="f4", left="f4",  # where a leg starts; `left` to the span's end
    column="u4", near="f4", near_slope="f4", far="f4", far_slope="f4",
    untouched="f4", luck="f4",                 # it stops once that chance is below its luck
    normal="f4", coin="f4",                    # which then decide when
    flags="u4", chosen="u4",
)
# fmt: on


class _Edges(NamedTuple):
    """Depths at a span's end, and their change for each year before it."""

    near: Real
    near_slope: Real
    far: Real
    far_slope: Real


def shows_w(model: Model) -> bool:
    """W at a stop is worked out from the price, which needs a sigma well above rounding."""
    return model.sigma * math.sqrt(model.maturity) > 1e-5


@loop
def follow_region(
    sim: Record, model: Model, stream: Stream, region: Region, watch: Record, stops: Record
) -> None:
    """Take started paths to maturity, and note in `stops` where each was exercised."""
    p, stride, dt = sim.paths, model.steps // model.dates, model.maturity / model.steps
    _start(watch, stream, region.edges.shape[1] // 2)
    for step in range(model.steps):
        span, left = step // stride, f32((stride - 1 - step % stride) * dt)
        for i in range(BLOCK):
            watch.x[i], watch.gain[i], watch.drift[i] = p.x[i], p.gain[i], p.drift[i]
            watch.left[i] = left + f32(dt)
        due = paths.begin_step(sim, model, stream, step + 1)
        while due:
            thinning.resolve_round(sim, model, stream, due)
            _reach_candidates(sim.round, due, model, region, span, left, watch, stops)
            due = thinning.still_due(sim, due)
        if model.anytime:
            _finish_step(p, model, region, span, left, watch, stops)
        paths.end_step(sim, model)


@loop
def _start(watch: Record, stream: Stream, column: int) -> None:
    for i in range(BLOCK):
        luck, coin, radial, angular = draw(stream, BROWNIAN, i, 0)  # steps count from 1
        watch.luck[i], watch.coin[i] = uniform(luck), uniform(coin)
        watch.normal[i] = normal_pair(radial, angular)[0]
        watch.untouched[i], watch.column[i] = 1, column


@inline
def _edges(region: Region, span: int, column: int) -> _Edges:
    row = region.edges[span, column]
    return _Edges(row[0], row[1], row[2], row[3])


@inline
def _gaps(
    edges: _Edges, sign: Real, x_from: Real, left_from: Real, x_to: Real, left_to: Real
) -> tuple[Real, Real]:
    """How far a leg's two ends lie outside the edge that its start faces; negative if inside."""
    beyond = sign * x_from > edges.far + edges.far_slope * left_from
    edge, slope = (
        pick(beyond, edges.far, edges.near),
        pick(beyond, edges.far_slope, edges.near_slope),
    )
    side = f32(-1) if beyond else f32(1)
    return (
        side * (edge + slope * left_from - sign * x_from),
        side * (edge + slope * left_to - sign * x_to),
    )


@inline
def _misses(gaps: tuple[Real, Real], variance: Real) -> Real:
    """The chance that a bridge stays outside."""
    room = larger(gaps[0], f32(0)) * larger(gaps[1], f32(0))
    return f32(1) - exp32(f32(-2) * room / (variance + f32(1e-30)))


@loop
def _reach_candidates(
    c: Record,
    count: int,
    model: Model,
    region: Region,
    span: int,
    after_step: Real,
    watch: Record,
    stops: Record,
) -> None:
    """End the listed paths' legs at their candidates, and begin new ones there."""
    sign, variance, scale = f32(model.sign), f32(model.sigma**2), f32(region.drift_scale)
    side = region.edges.shape[1] // 2
    for j in range(count):
        i, x, left = c.lane[j], c.x_now[j], c.left[j] + after_step
        if watch.luck[i] < 0:
            continue
        years = larger(watch.left[i] - left, f32(0))
        if model.anytime:
            edges = _edges(region, span, watch.column[i])
            gaps = _gaps(edges, sign, watch.x[i], watch.left[i], x, left)
            watch.untouched[i] *= _misses(gaps, variance * years)
            if watch.untouched[i] < watch.luck[i]:
                _stop_on_leg(i, x, left, model, region, span, watch, stops)
                continue
        watch.gain[i] += watch.drift[i] * years
        watch.x[i], watch.left[i], watch.drift[i] = x, left, c.drift[j]
        if c.jumped[j]:
            place = (side + 1) * c.drift[j] / (scale + abs(c.drift[j]))
            watch.column[i] = min(max(int(place + side + 0.5), 0), 2 * side)
            if _gaps(_edges(region, span, watch.column[i]), sign, x, left, x, left)[0] <= 0:
                _stop_on_leg(i, x, left, model, region, span, watch, stops)


@loop
def _finish_step(
    p: Record, model: Model, region: Region, span: int, left: Real, watch: Record, stops: Record
) -> None:
    """The last leg of every path, which for most is the whole step."""
    sign, variance = f32(model.sign), f32(model.sigma**2)
    if region.edges.shape[1] == 1:
        edges = _edges(region, span, 0)
        for i in range(BLOCK):
            watch.near[i], watch.near_slope[i], watch.far[i], watch.far_slope[i] = edges
    else:
        for i in range(BLOCK):
            edges = _edges(region, span, watch.column[i])
            watch.near[i], watch.near_slope[i], watch.far[i], watch.far_slope[i] = edges
    for i in range(BLOCK):
        edges = _Edges(watch.near[i], watch.near_slope[i], watch.far[i], watch.far_slope[i])
        gaps = _gaps(edges, sign, watch.x[i], watch.left[i], p.x[i], left)
        watch.untouched[i] *= _misses(gaps, variance * larger(watch.left[i] - left, f32(0)))
        watch.flags[i] = watch.untouched[i] < watch.luck[i]
    for j in range(list_flagged(watch.flags, BLOCK, watch.chosen)):
        i = watch.chosen[j]
        _stop_on_leg(i, p.x[i], left, model, region, span, watch, stops)


@loop
def _stop_on_leg(
    i: int,
    x_to: Real,
    left: Real,
    model: Model,
    region: Region,
    span: int,
    watch: Record,
    stops: Record,
) -> None:
    """Path i touches the region on its way to `x_to`. Draw when it first does, and stop it."""
    x, years, edges = (
        np.float64(watch.x[i]),
        watch.left[i] - left,
        _edges(region, span, watch.column[i]),
    )
    start, end = _gaps(edges, model.sign, x, watch.left[i], np.float64(x_to), left)
    share = 0.0
    if start > 0:
        share = _first_touch(
            start, abs(end), model.sigma**2 * years, watch.normal[i], watch.coin[i]
        )
        outward = model.sign * x > edges.far + edges.far_slope * watch.left[i]
        chord = start + share * (end - start)
        x += share * (x_to - x) + (-model.sign if outward else model.sign) * chord
    per_span = model.maturity / model.dates
    gone = max(f32(per_span) - watch.left[i] + share * years, 0.0) / per_span
    stops.date[i] = max(span + gone, _SOONEST)
    noise = x - shadow_trend(model, (span + gone) * per_span)
    gain = watch.gain[i] + watch.drift[i] * share * years
    stops.w[i] = (noise - gain) / model.sigma if model.sigma > 1e-20 else 0.0
    stops.gain[i] = noise - model.sigma * stops.w[i]
    watch.untouched[i], watch.luck[i] = 0, -1


@inline
def _first_touch(start: float, end: float, variance: float, normal: Real, coin: Real) -> float:
    """As a share of a bridge whose ends lie so far from an edge, given that it touches.

    The time before, over the time after, is inverse Gaussian with mean start / end. This is the
    draw of Michael, Schucany and Haas, rearranged to hold for any variance and at end = 0.
    """
    k = variance * normal * normal / (2 * start)
    q = end + k + math.sqrt(k * (k + 2 * end)) + 1e-300
    early: float = start / (start + q)
    return early if coin * (q + end) <= q else float(start * q / (start * q + end * end))
