"""A cell's process, in the form that the kernels use. NumPy only.

Between jumps the price follows the paper's equation (7), dS = mu S dt + sigma S dW. Kernels measure
prices in strikes, s = S / K and x = log s, so that their conditioning is the same in any currency.
They split a path, the flow of equation (12), as

    x(t) = x0 + (mu0 - sigma^2 / 2) t + sigma W(t) + gain(t),     gain(t) = integral of (mu - mu0).

Without its last term this is the *coupled GBM*: the geometric Brownian motion that the path would
follow, with the same W, if its drift never jumped. The falls at ex-dates go into the gain too.
In the kernels `drift` is the excess mu - mu0.

W, the gain and the drift are single precision, which doubles the paths per instruction. Their
rounding is relative to the noise itself, so it stays far below any standard error. Payoffs are
summed in double precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.jumps.interface import JumpModel
from pdifmp_tasks.jumps.properties import in_strikes, largest_rate, rate_varies
from pdifmp_tasks.process.schedule import Schedule, Times, step_count


class Diffusion(NamedTuple):
    x0: float
    mu0: float
    sigma: float
    jumps: bool  # Whether the drift can jump at all.
    ceiling: np.float32  # The log price at which a path has run away.
    dividend: np.float32  # The amount of each, in strikes.
    drift_shift: float = 0.0  # Importance sampling adds it to W on the second path of each pair.


class Sampling(NamedTuple):
    """How the paths are drawn. None of this changes their law, unless the fixed bound is false."""

    antithetic: bool
    renewal_level: np.float32  # Above this log price, a steep rise renews thinning's bound.
    fixed_bound: np.float32 = np.float32(0)  # If it is above 0, thinning has no other bound.
    sobol: bool = False  # Whether Sobol points give the first draws of W,
    sobol_candidates: int = 0  # and those of so many thinning candidates.


class Process(NamedTuple):
    """All that decides a block's paths, but for its random numbers."""

    diffusion: Diffusion
    model: JumpModel  # In strikes, and in single precision.
    sampling: Sampling
    schedule: Schedule

    def changed(self, **fields: Any) -> "Process":
        """With other values for some fields of its `diffusion` or its `sampling`."""
        of_diffusion = {name: fields.pop(name) for name in Diffusion._fields if name in fields}
        return self._replace(
            diffusion=self.diffusion._replace(**of_diffusion),
            sampling=self.sampling._replace(**fields),
        )


def make_process(cell: Cell, schedule: Schedule, antithetic: bool) -> Process:
    x0, ceiling = (math.log(price / cell.strike) for price in (cell.s0, cell.ceiling))
    scale = math.log(cell.price_scale / cell.strike)
    # `exp32` levels off at exp(-60), so a ruined path could pay a dividend smaller than that.
    dividend = np.float32(max(cell.cash_dividend / cell.strike, 1e-20) * (cell.cash_dividend > 0))
    return Process(
        Diffusion(x0, cell.mu0, cell.sigma, cell.jumps, np.float32(ceiling), dividend),
        in_strikes(cell.model, cell.strike, np.float32),
        Sampling(antithetic, np.float32(scale if rate_varies(cell.model, cell.s0) else np.inf)),
        schedule,
    )


def schedule_for(cell: Cell, dates: Times) -> Schedule:
    """With no dates at all, the only event is maturity."""
    steps = step_count(len(dates), cell.sigma, cell.maturity, rate_varies(cell.model, cell.s0))
    events = dates if len(dates) else np.array([cell.maturity])
    return Schedule.of(events, int(steps), cell.ex_dates)


def published_bound(model: JumpModel, s0: Any) -> Any:
    """The largest jump rate on [0, 3 S0]: the constant bound that the paper's tables imply."""
    return largest_rate(model, 0.0, 3 * s0)


def has_gain(diffusion: Diffusion) -> Any:
    """Whether a path can leave its coupled GBM."""
    return diffusion.jumps or diffusion.dividend > 0


def trend(diffusion: Diffusion, t: Any) -> Any:
    """The log price at time t where W and the gain are zero."""
    return diffusion.x0 + (diffusion.mu0 - 0.5 * diffusion.sigma**2) * t
