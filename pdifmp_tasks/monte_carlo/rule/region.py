"""From rules fitted on dates to the exercise region of a holder who has none.

At each knot and some drifts, the rule is scanned for the depths between which it exercises. The
holder who has more chances waits longer, so those edges are moved inwards by a known amount. In
each span of time they are then replaced by straight lines, which `monitoring` can watch exactly.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, allocate, kernel
from pdifmp_tasks.compiled.vectormath import exp32
from pdifmp_tasks.monte_carlo.monitoring import SIDE_COLUMNS
from pdifmp_tasks.monte_carlo.rule.decision import ADVANTAGES, OVERSHOOT
from pdifmp_tasks.monte_carlo.rule.occasions import delay_overshoot, weigh
from pdifmp_tasks.monte_carlo.rule.surface import UNFITTED
from pdifmp_tasks.monte_carlo.tallies import Region
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process.block import PATHS
from pdifmp_tasks.process.model import Model
from pdifmp_tasks.process.scouting import Outlook
from pdifmp_tasks.workload import BLOCK, SPANS

_NOWHERE = 1e9  # the depth of both edges of an empty region
_DEEPEST = 60.0  # in log price, where single precision ends
_SCANNED_EVERY, _MOST_ENDINGS = 8, 6  # columns; and stretches of so many that are scanned whole
_SCAN, _ZOOM, _ZOOMS = 93, 16, 2  # depths at first, parts of each zoom, and their number
_NEIGHBOURS = 7  # knots on each side
_FADING = 2.53  # gives an overshoot its third term
_LOOKS = (np.arange(8) + 0.5) / 8  # at the edges, within a span
_SPACE = np.dtype([("paths", PATHS), ("found", ADVANTAGES)], align=True)


def of_rules(rules: Array, model: Model, outlook: Outlook) -> Region:
    """`model` is the one whose dates the rules were fitted on."""
    rules, scale = _bridge_gaps(rules[:-1]), _drift_scale(rules["freedom"])
    columns = np.arange(-SIDE_COLUMNS, SIDE_COLUMNS + 1) if scale else np.zeros(1)
    drifts = scale * columns / (SIDE_COLUMNS + 1 - np.abs(columns))
    # Against the root of the time left, an edge is nearly straight.
    times = -np.sqrt(1 - rules["date"] / model.dates)
    scanned, edges = _scan(rules, model, outlook, drifts)
    edges = _move_inwards(edges, rules, model, scanned)
    # An edge that moves further than this from one look to the next has leapt, not moved.
    leap = 0.05 + 2 * (model.sigma * math.sqrt(model.maturity) + scale * model.maturity)
    edges = _smooth(edges, times, model.sigma * np.sqrt(rules["years"])[:, None, None] / 2)
    last = edges[-1] + np.nan_to_num(np.diff(edges[-2:], axis=0)) * times[-1] / (
        times[-2] - times[-1]
    )
    edges, times = np.concatenate([edges, np.maximum(last, 0)]), np.append(times, 0)
    looks = (np.arange(SPANS)[:, None] + _LOOKS).ravel() / SPANS
    seen = _interpolate(edges, times, -np.sqrt(1 - looks), leap)
    ends = _straighten(seen.reshape(SPANS, len(_LOOKS), *seen.shape[1:]), leap)
    ends = _interpolate(ends.swapaxes(0, 1), scanned, drifts, leap).swapaxes(0, 1)
    slopes = (ends[..., 0, :] - ends[..., 1, :]) * (SPANS / model.maturity)
    lines = np.stack([ends[..., 1, :], slopes], axis=-1).reshape(SPANS, len(drifts), 4)
    lines[np.isnan(lines).any(axis=-1)] = _NOWHERE, 0, _NOWHERE, 0
    return Region(np.ascontiguousarray(lines, np.float32), scale or 1.0)


def straightening_loss(region: Region, model: Model, outlook: Outlook) -> float:
    """In strikes, what straight edges cost; nearly all of it in the last span, where edges bend.

    A path that stops a distance d from the right edge loses carry x d^2 / sigma^2. A line misses
    the root of the time left by about 0.08 sigma sqrt(span), and the paths that stop in that span
    are those within about 2 sigma sqrt(span) of the edge.
    """
    span, spread = model.maturity / SPANS, outlook.spread[-1] + 1e-12
    z = (float(region.edges[-1, :, 0].min()) - outlook.depth[-1]) / spread
    width = min(2 * model.sigma * math.sqrt(span) / spread, 1)
    stopping = width * math.exp(-z * z / 2 - model.rate * model.maturity) / math.sqrt(2 * math.pi)
    carry = abs(model.rate) + abs(model.rate - model.mu0) + float(model.jump_law.b)
    return float(stopping * carry * span * 0.08**2)


def _bridge_gaps(rules: Array) -> Array:
    """Without the knots that too few paths reached, where fitted ones lie on both sides."""
    fitted = rules["freedom"]["coefficients"][:, 0] != UNFITTED
    between = (np.cumsum(fitted) > 0) & (np.cumsum(fitted[::-1])[::-1] > 0)
    kept: Array = rules[fitted | ~between]
    return kept


def _drift_scale(surfaces: Array) -> float:
    """Twice the typical size of the excess drifts that the rules have seen; 0 if none has."""
    seen = surfaces[surfaces["drift_scale"] > 0]
    sizes = np.hypot(seen["drift_centre"], 1 / seen["drift_scale"])
    return 2 * float(np.median(sizes)) if len(seen) else 0.0


def _scan(rules: Array, model: Model, outlook: Outlook, drifts: Array) -> tuple[Array, Array]:
    """Some of the drifts, and their edges. Where the region ends between two of them nothing can be
    interpolated, so all in between are scanned too.
    """
    some = np.arange(0, len(drifts), _SCANNED_EVERY)
    edges = _find_edges(rules, model, outlook, drifts[some])
    endings = np.diff(np.isnan(edges[..., 0]), axis=1).sum(axis=0)
    likeliest = np.argsort(-endings, kind="stable")[: min(np.count_nonzero(endings), _MOST_ENDINGS)]
    if len(more := (some[likeliest, None] + np.arange(1, _SCANNED_EVERY)).ravel()):
        edges = np.concatenate([edges, _find_edges(rules, model, outlook, drifts[more])], axis=1)
    order = np.argsort(both := np.concatenate([some, more]))
    return drifts[both[order]], edges[:, order]


def _find_edges(rules: Array, model: Model, outlook: Outlook, drifts: Array) -> Array:
    """By knot and drift, the near and the far edge's depth; NaN where there is no region.

    A rule may exercise in several stretches. The one interval that gains most is taken, with each
    depth counted by how near the paths come to it.
    """
    spread = max(float(outlook.spread[-1]), 1e-4)
    deepest = min(_DEEPEST, model.ceiling) if model.sign > 0 else _DEEPEST
    depths = np.geomspace(min(spread, 1) / 300, deepest, _SCAN)
    usual = np.interp(rules["date"] * model.maturity / model.dates, outlook.times, outlook.depth)
    away = (depths - np.maximum(usual, 0)[:, None, None]) / spread
    gains = _advantages(rules, model, drifts, depths) * (depths / (1 + away * away) ** 1.5)
    sums = np.cumsum(np.pad(gains, ((0, 0), (0, 0), (1, 0))), axis=-1)
    last = np.argmax((sums - np.minimum.accumulate(sums, axis=-1))[..., ::-1], axis=-1)
    last = _SCAN - last
    first = np.argmin(np.where(np.arange(_SCAN + 1) < last[..., None], sums, np.inf), axis=-1)
    padded = np.concatenate([[0], depths, [deepest]])
    outside = np.stack([padded[first], padded[last + 1]], axis=-1)
    step = np.stack([padded[first + 1], padded[last]], axis=-1) - outside
    for _ in range(_ZOOMS):
        step /= _ZOOM
        tried = outside[..., None] + step[..., None] * np.arange(1, _ZOOM)
        found = _advantages(rules, model, drifts, tried.reshape(*first.shape, -1))
        outside += step * (found.reshape(tried.shape) <= 0).sum(axis=-1)
    return np.where((gains > 0).any(axis=-1)[..., None], outside + step / 2, np.nan)


def _move_inwards(edges: Array, rules: Array, model: Model, drifts: Array) -> Array:
    """The near and the far edge for the holder's true chances.

    By Spitzer's identity, a walk with steps of spread s and mean m away from an edge overshoots it
    by 0.5826 s - m / 4 + 0.0415 m^2 / s + ..., and by s^2 / 2m if m is large. The root below has
    both.
    """
    inwards, years = np.array([1, -1]), rules["years"].astype(float)[:, None, None]
    if model.at_jumps:
        prices = np.exp(model.sign * np.nan_to_num(edges))
        shift = delay_overshoot(model.sigma, jump_rate.at_price(model.jump_rate, prices), years)
    else:
        away = -inwards * model.sign * (model.mu0 + drifts[:, None]) * years / 4
        variance = model.sigma**2 * years + 1e-100
        square = 1 / 4 + (OVERSHOOT**2 - 1 / 4) * np.exp(-_FADING * away**2 / variance)
        shift = np.sqrt(square * variance + away**2) - away
    shift[..., 1] *= edges[..., 1] < 0.999 * min(
        _DEEPEST, model.ceiling if model.sign > 0 else np.inf
    )
    moved = edges + inwards * shift
    return np.where(moved[..., :1] < moved[..., 1:], moved, np.nan)


def _smooth(edges: Array, at: Array, most: Array) -> Array:
    """Each knot's fit has noise of its own, which a parabola through its neighbours averages out.

    No edge is moved by more than `most`, and none beside a gap.
    """
    knots = np.arange(len(at))[:, None]
    window = knots + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    inside, window = (window >= 0) & (window < len(at)), window.clip(0, len(at) - 1)
    terms = ((at[window] - at[knots]) * len(at))[..., None] ** np.arange(3) * inside[..., None]
    weights = np.linalg.pinv(terms)[:, 0]
    change = np.einsum("kw,kwde->kde", weights, edges[window]) - edges
    smoothed: Array = edges + np.where(np.abs(change) < most, change, 0)
    return smoothed


def _interpolate(values: Array, at: Array, wanted: Array, leap: float) -> Array:
    """Along the first axis: linear, but the nearer value beside a leap, a gap or an end."""
    place = np.interp(wanted, at, np.arange(len(at)))
    before = place.astype(int)
    share = (place - before).reshape(-1, *[1] * (values.ndim - 1))
    low, high = values[before], values[np.minimum(before + 1, len(at) - 1)]
    between: Array = np.where(
        np.abs(high - low) < leap, low + share * (high - low), np.where(share < 0.5, low, high)
    )
    return between


def _straighten(seen: Array, leap: float) -> Array:
    """From (span, look, drift, edge), the best lines' (span, drift, start or end, edge)."""
    offsets = _LOOKS - 0.5
    mean = seen.mean(axis=1)
    rise = np.einsum("slde,l->sde", seen, offsets / (offsets * offsets).sum())
    smooth = np.ptp(seen, axis=1) < leap
    mean, rise = np.where(smooth, mean, seen[:, len(_LOOKS) // 2]), np.where(smooth, rise, 0)
    return np.maximum(np.stack([mean - rise / 2, mean + rise / 2], axis=2), 0)


def _advantages(rules: Array, model: Model, drifts: Array, depths: Array) -> Array:
    """In units, by knot, drift and depth."""
    shape = len(rules), len(drifts), depths.shape[-1]
    found = np.empty(shape, np.float32)
    found[:] = depths
    spread_out = np.repeat(drifts.astype(np.float32), shape[-1])
    _weigh(allocate(_SPACE), model, rules, spread_out, found.reshape(len(rules), -1))
    return found


@kernel
def _weigh(spaces: Array, model: Model, rules: Array, drifts: Array, depths: Array) -> None:
    """Replace each of `depths` by the advantage there."""
    p, found, sign = spaces[0].paths, spaces[0].found, f32(model.sign)
    for knot in range(len(rules)):
        for first in range(0, len(drifts), BLOCK):
            some, their = depths[knot, first : first + BLOCK], drifts[first : first + BLOCK]
            for i in range(len(some)):
                p.x[i], p.s[i] = sign * some[i], exp32(sign * some[i])
                p.drift[i], p.jumps[i] = their[i], 1
            weigh(found, p, model, rules[knot], float(rules[knot].stride))
            for i in range(len(some)):
                some[i] = found.value[i] / p.s[i] if sign > 0 else found.value[i]
