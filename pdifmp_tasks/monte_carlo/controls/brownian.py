"""Control variates that depend on the Brownian motion alone.

Each is a martingale of W, stopped when the path is. By the optional stopping theorem its mean is
therefore known, whatever the drift does and whatever the policy.

- The discounted Black-Scholes value of the coupled GBM, less its value at time 0. Sampling it at
  exercise, and not only at maturity, is Rasmussen's (2005) control for American options. That GBM
  pays no dividends, so its mean is known. It only starts lower, by the contract's `control_offset`.
- The Hermite polynomials W, W^2 - t, W^3 - 3 t W and W^4 - 6 t W^2 + 3 t^2.
"""

import math

from pdifmp_tasks.compiled.jit import Real, Record, inline
from pdifmp_tasks.compiled.plain import expected_payoff
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.process.dynamics import Diffusion


@inline
def european_value(diffusion: Diffusion, option: Contract, x: float, t: float) -> float:
    """Of a GBM with the drift mu0 that is at the log price x at time t, discounted to time 0."""
    years, discount = option.maturity - t, math.exp(-option.rate * option.maturity)
    deviation = diffusion.sigma * math.sqrt(years)
    log_forward = x + option.control_offset + diffusion.mu0 * years
    return discount * expected_payoff(option.sign, log_forward, deviation)


@inline
def set_hermite(
    out: Record, i: int, diffusion: Diffusion, option: Contract, w: Real, t: float, weight: float
) -> None:
    """For path i, which stopped with this W and this weight at time t.

    Under importance sampling the shifted paths are those that pay, so the polynomials are those of
    W less the shift. Their own weight is then 2 less the path's. Time is in maturities.
    """
    w = (w - diffusion.drift_shift * t) * (1 / math.sqrt(option.maturity))
    t, weight = t * (1 / option.maturity), 2 - weight
    out.hermite_1[i] = weight * w
    out.hermite_2[i] = weight * (w * w - t)
    out.hermite_3[i] = weight * w * (w * w - 3 * t)
    out.hermite_4[i] = weight * (w * w * (w * w - 6 * t) + 3 * t * t)
