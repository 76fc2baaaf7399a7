"""The method `pde`: choose grids, refine them, and estimate what error is left."""

import math

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.jit import Array
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.pde_scheme import value_on_grid
from pdifmp_tasks.results import BATCHES, DIVERGENCE, Results, Status, result

# As shares of the larger of S0 and K: refinement stops at the first; the second is unusable.
GOOD_ERROR, WORST_ERROR = 1e-5, 2.5e-4
_WIDER = 1.5


def solve(cell: Cell, settings: Settings) -> Results:
    scale = max(cell.s0, cell.strike)
    tolerance = min(GOOD_ERROR * scale, settings.target_stderr or math.inf)
    values = [_value(cell, level, cell.n_exercise) for level in range(2)]
    truncation = abs(_value(cell, 0, cell.n_exercise, _WIDER) - values[0])
    if not truncation <= WORST_ERROR * scale:
        if cell.option == "call" and (cell.alpha > 0 or cell.b * cell.maturity >= 1):
            return result(Status.DIVERGED, message=DIVERGENCE)
        return _unresolved(f"widening it moves the price by {truncation:.2g}")

    for level in range(2, 4 if cell.jumps else 6):
        values.append(_value(cell, level, cell.n_exercise))
        price = _extrapolate(*values[-2:])
        # The second term stands in where two extrapolations agree by chance.
        error = max(abs(price - _extrapolate(*values[-3:-1])), abs(price - values[-1]) / 2)
        if error <= tolerance:
            break
    error += truncation
    if not error <= WORST_ERROR * scale:
        return _unresolved(f"refining it still moves the price by {error:.2g}")

    european = _extrapolate(_value(cell, level - 1, 1), _value(cell, level, 1))
    price = max(price, cell.intrinsic if settings.exact else 0.0)
    capped = error > (settings.target_stderr or math.inf)
    return result(
        Status.CAPPED if capped else Status.DONE,
        message="the finest grid does not reach target_stderr" if capped else "",
        price=price,
        stderr=error,
        n_paths=0,
        premium=max(price - european, 0.0),
        premium_stderr=error,
        batch_deviation=np.zeros(BATCHES),
    )


def _unresolved(evidence: str) -> Results:
    message = f"the grid of pde cannot hold this model: {evidence}; use ls_pdifmp"
    return result(Status.UNRESOLVED, message=message)


def _extrapolate(coarse: float, fine: float) -> float:
    """Richardson's rule for a scheme of second order."""
    return fine + (fine - coarse) / 3


def _value(cell: Cell, level: int, dates: int, width: float = 1.0) -> float:
    """Each level halves every spacing; `width` adds nodes outside, and moves none."""
    years, b = cell.maturity, cell.b
    spread = cell.sigma * math.sqrt(years)

    def centres(reach: float) -> Array:
        """The lowest and highest centre of a new drift within `reach` of the shadow's trend."""
        trend = (cell.mu0 - cell.sigma**2 / 2) * years
        moves = np.clip([min(trend, 0) - reach, max(trend, 0) + reach], -50, 50)
        return np.sort(cell.alpha * (cell.s0 * np.exp(moves) - cell.delta))

    usual_drift = float(np.abs(centres(spread)).mean()) + 1.5 * b
    shift = min(years * (float(np.abs(centres(2 * spread)).max()) + 10 * b), 3.0)
    reach = width * (6 * spread + (spread**2 if cell.option == "call" else 0) + shift + 1e-6)
    y_scale = math.hypot(spread, min(usual_drift * years, 3.0) / 2) + 1e-7
    y = _stretched(-reach, reach, y_scale, 20, level)
    m = np.zeros(1)
    if usual_drift > 0:
        low, high = np.clip(centres(reach), -30 * width / years, 30 * width / years)
        tail = 12 * b * width
        m = _stretched(
            min(low, 0) - tail, max(high, 0) + tail, min(usual_drift, 1 / years), 2, level
        )
    steps = cell.n_exercise * math.ceil(25 * max(1, math.sqrt(years)) / cell.n_exercise)
    return value_on_grid(cell, y, m, dates, steps << level)


def _stretched(low: float, high: float, scale: float, density: int, level: int) -> Array:
    """Nodes scale x sinh(k / density): even within `scale` of 0, and geometric beyond."""
    first, last = (
        math.ceil(math.asinh(abs(end) / scale) * density) << level for end in (low, high)
    )
    return scale * np.sinh(np.arange(-first, last + 1) / (density << level))
