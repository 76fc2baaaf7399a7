"""A plain solver of the pricing equation, which shares nothing with the product.

    u_t + sigma^2/2 u_xx + (mu - sigma^2/2) u_x - r u + lambda(S) (E[u after a jump] - u) = 0

Here x = log(S / strike). The model is that of Buckwar, Desmettre, Mallinger and Meddah, "American
option pricing using generalised stochastic hybrid systems". A time step is half a step of jumps
at a fixed price, a step of geometric Brownian motion at a fixed drift, and half a step of jumps
(Strang, 1968). Each is an expectation under a known law, taken by quadrature of the cubic
interpolant of u. A put is held in units of the strike and a call in units of S. At an ex-date
u is interpolated at the lower price.
"""

import functools
import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy import sparse, special

from tests.independent.twins import ex_dates

TOLERANCE = 1e-4  # The grid is refined until the error is this share of the strike,
BUDGET = 2.2e7  # or until the work, in nodes times steps, would pass this.
NO_ANSWER = 0.0, math.inf


def jump_rate(m, s):
    if m.rate_of:
        return m.rate_of(s)
    return m.lambda0 + m.eta * np.maximum(0, np.abs(s - m.delta) - m.beta)


def domain(m):
    """The inner and outer limits of x and of mu - mu0, and the scale of each near its centre."""
    random, dt, start = np.random.default_rng(0), m.maturity / 100, math.log(m.s0 / m.strike)
    x, mu, fastest = np.zeros((101, 1000)), np.zeros((101, 1000)), 200 / m.maturity
    # Pilot paths show where the price goes. A tenth are made to jump, however rare jumps are.
    least = np.where(np.arange(1000) < 100, 2 / m.maturity, 0)
    for i in range(100):
        s = m.s0 * np.exp(x[i])
        jumps = random.exponential(size=1000) < np.maximum(jump_rate(m, s), least) * dt
        drawn = random.laplace(m.alpha * (s - m.delta), m.b).clip(-fastest, fastest)
        mu[i + 1] = np.where(jumps, drawn, mu[i])
        mean = x[i] + (m.mu0 + mu[i + 1] - m.sigma**2 / 2) * dt
        x[i + 1] = random.normal(mean, m.sigma * dt**0.5)
        if paid := m.cash_dividend * np.sum(np.ceil(m.ex_dates / dt - 1e-9) == i + 1):
            x[i + 1] = np.log(np.maximum(np.exp(x[i + 1].clip(max=600)) - paid / m.s0, 1e-4))
    # The margins are rules of thumb: the change from the inner to the outer limits tests them.
    # A call weights each path by S, which shifts the normal tail and lengthens Laplace's.
    spread, held = m.sigma * m.maturity**0.5 + 1e-4, m.maturity / (1 + m.lambda0 * m.maturity / 8)
    tail, limits = 1 / (1 - m.call * m.b * held), []
    for margin in (1, 2):
        ends = (1 + margin / 5) * np.array([x.min(), x.max()]) + [0, m.call * spread**2]
        ends += start + margin * np.array([-1, 1]) * (spread + 2 * m.b * held * tail)
        ends[0] -= margin * len(m.ex_dates) * m.cash_dividend / m.s0
        draw = (8 + 4 * margin) * tail
        means = m.alpha * (m.strike * np.exp(ends) - m.delta)
        drifts = np.array([means.min(initial=0), means.max(initial=0)])
        drifts += np.array([-1, 1]) * (draw * m.b + 1e-6 / m.maturity)
        drifts = drifts.clip(-fastest * margin / 2, fastest * margin / 2)
        limits.append(SimpleNamespace(x=ends, mu=drifts, draw=draw))
    x_scale = min(spread + np.median(np.abs(x)), 1) / 2 + abs(start) / 2
    return *limits, x_scale, (min(spread, 1) / m.maturity + np.median(np.abs(mu[-1]))) / 2


def axis(ends, scale, cells):
    """Nodes at scale sinh(k h) for whole k, and a function that builds expectations on them."""
    low, high = np.arcsinh(ends / scale)
    h = (high - low) / cells
    k = np.arange(math.floor(low / h) - 1, math.floor(high / h) + 3)

    def expectation(points, weights, offsets=0, width=k.size):
        """The matrix whose row i takes u to the sum over q of weights[i, q] u(points[i, q])."""
        cell, t = np.divmod(np.arcsinh(points / scale) / h, 1)
        # These are Lagrange's cubics through the nodes at t = -1, 0, 1 and 2.
        a, c, d = t + 1, t - 1, t - 2
        cubics = np.stack([-t * c * d / 6, a * c * d / 2, -a * t * d / 2, a * t * c / 6])
        columns = np.add.outer([-1, 0, 1, 2], cell.astype(int).clip(k[1], k[-3]) - k[0] + offsets)
        rows = np.broadcast_to(np.arange(len(points))[:, None], columns.shape)
        entries = (cubics * weights).ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=(len(points), width))

    return scale * np.sinh(k * h), expectation


def on_grid(m, limits, x_cells, mu_cells, steps):
    """The value on one grid, without exercise at time 0, with x and mu held within `limits`."""
    x, over_x = axis(m.outer.x, m.x_scale, x_cells)
    mu, over_mu = axis(m.outer.mu, m.mu_scale, mu_cells)
    x = x.clip(*limits.x)  # A node beyond a limit takes the value at the limit.
    s, dt = m.strike * np.exp(x), m.maturity / steps
    payoff = np.maximum(0, 1 - np.exp(-x if m.call else x))

    @functools.cache
    def moves(dt):
        # Between jumps x moves by mu dt, and by sigma sqrt(dt) Z - sigma^2 dt / 2 with Z normal.
        # The two moves commute. For a call each carries the change in its unit, S.
        z = np.linspace(-7, 7, 113)
        to = (x[:, None] + m.sigma * dt**0.5 * z - m.sigma**2 * dt / 2).clip(*limits.x)
        diffuse = over_x(to, special.softmax(-(z**2) / 2) * np.exp(m.call * (to - x[:, None])))
        to = (x + (m.mu0 + mu[:, None]) * dt).clip(*limits.x)
        weights = np.exp(m.call * (to - x) - m.rate * dt).reshape(-1, 1)
        offsets = np.repeat(np.arange(mu.size) * x.size, x.size)[:, None]
        drift = over_x(to.reshape(-1, 1), weights, offsets, to.size)
        return diffuse, drift, np.exp(-jump_rate(m, s) * dt / 2)

    to = np.log(np.maximum(s - m.cash_dividend, 1e-300) / m.strike).clip(*limits.x)
    fall = over_x(to[:, None], np.exp(m.call * (to - x))[:, None])

    # The new drift is mu0 + alpha (S - delta) + b Z, where Z is Laplace or normal.
    z, weights = special.roots_legendre(16 + mu_cells)
    z = (z + 1) / 2 * limits.draw
    z, weights = (
        np.r_[-z, z],
        np.tile(weights * np.exp(-z if m.law == "laplace" else -(z**2) / 2), 2),
    )
    to = (m.alpha * (s[:, None] - m.delta) + m.b * z).clip(*limits.mu)
    law = over_mu(to, weights / weights.sum()).toarray().T.copy()

    def jump(u, stay):
        if m.exercise != "jumps":
            return stay * u + (1 - stay) * np.einsum("mx,mx->x", law, u)
        # Exercise changes the mean after a jump within the step, so take it at both ends (Heun).
        first = np.einsum("mx,mx->x", law, np.maximum(payoff, u))
        last = np.einsum("mx,mx->x", law, np.maximum(payoff, stay * u + (1 - stay) * first))
        return stay * u + (1 - stay) * (first + last) / 2

    u = np.tile(payoff, (mu.size, 1))
    falls = np.round(m.ex_dates / dt, 7)  # These times are in steps.
    for end, start in itertools.pairwise(np.union1d(np.arange(steps + 1), falls)[::-1]):
        if m.exercise == "american" or end % (steps // m.dates) == 0:
            u = np.maximum(u, payoff)
        if end in falls:
            u = (fall @ u.T).T
            u = np.maximum(u, payoff) if m.exercise == "american" else u
        diffuse, drift, stay = moves(round(end - start, 7) * dt)
        u = (diffuse @ jump(u, stay).T).T
        u = jump((drift @ u.ravel()).reshape(u.shape), stay)
    today = over_x(np.log([[m.s0 / m.strike]]), m.s0 if m.call else m.strike)
    return (today @ u[mu == 0][0]).item()


@np.errstate(all="ignore")
def solve(*, option, s0, strike, maturity, rate, sigma, mu0, lambda0, eta, alpha, delta, beta, b, exercise, n_exercise, cash_dividend=0, ex_dividend=0, dividend_interval=0.25, rate_of=None, law="laplace"):  # fmt: skip
    """The value and its measured error, which is infinite if the grid cannot hold the model.

    `rate_of` is another jump rate than the paper's, and `law` may be "normal".
    """
    m = SimpleNamespace(**locals(), call=option == "call")
    m.dates = int(n_exercise) if exercise == "bermudan" else 1
    m.ex_dates = ex_dates(m)
    if lambda0 == eta == 0:
        m.alpha = m.b = 0
    # Refinement cannot see what is far faster than a step. With b T >= 1 a call has no mean.
    pace = max(jump_rate(m, s0), 20 * abs(m.alpha) * max(s0, delta)) * maturity
    if pace > 1000 or m.dates > 1024 or len(m.ex_dates) > 5 or (m.call and m.b * maturity >= 1):
        return NO_ANSWER
    m.inner, m.outer, m.x_scale, m.mu_scale = domain(m)
    if not np.abs(m.outer.x).max() < 600:
        return NO_ANSWER
    steps = 2 * m.dates
    while steps < max(256 if exercise == "american" else 100, jump_rate(m, s0) * maturity):
        steps *= 2
    at = functools.cache(functools.partial(on_grid, m, m.outer))

    # Each spacing is doubled twice on its own, so that errors cannot cancel. The first change
    # gives Richardson's extrapolation, and the second guards against a first that is small by luck.
    sizes, spent = np.array([192, 24, steps]), 0
    gain = np.array([4, 8, 2 if exercise == "american" else 4])  # Each is 2 to the order.
    while True:
        coarser = np.maximum(sizes // np.power.outer([2, 4], np.eye(3, dtype=int)), [1, 1, m.dates])
        fine, (half, quarter) = at(*sizes), np.array([[at(*n) for n in row] for row in coarser])
        errors = 1.5 * np.maximum(np.abs(fine - half), np.abs(half - quarter) / gain)
        work = sizes[0] * sizes[1] * (sizes[2] + 200 * (1 + len(m.ex_dates)))  # for the matrices
        spent += work
        if not errors.sum() > TOLERANCE * strike or spent + 2 * work > BUDGET:
            break
        sizes[errors.argmax()] *= 2
    value = fine + ((fine - half) / (gain - 1)).sum()
    error = errors.sum() + 4 * abs(fine - on_grid(m, m.inner, *sizes)) + 1e-7 * strike
    if not error < 0.02 * max(s0, strike):
        return NO_ANSWER
    if exercise in ("bermudan", "american"):
        value = max(value, s0 - strike if m.call else strike - s0)
    return float(max(value, 0)), float(error)
