"""The paper's three methods in plain, vectorised NumPy. They share nothing with the kernels.

The tests compare with them, and the benchmarks race them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr


@dataclass(frozen=True)
class Model:
    s0: float = 36
    strike: float = 40
    maturity: float = 1
    rate: float = 0.06
    sigma: float = 0.2
    mu0: float = 0.06
    lambda0: float = 0.6
    eta: float = 0
    alpha: float = 0.01
    delta: float = 36
    beta: float = 0
    b: float = 0.01
    n_exercise: int = 50
    option: str = "put"
    cash_dividend: float = 0  # Only `pdifmp_on_any_model` pays it.
    ex_dividend: float = 0
    dividend_interval: float = 0.25

    @property
    def rate_varies(self):
        return self.eta > 0

    def payoff(self, s):
        return np.maximum(s - self.strike if self.option == "call" else self.strike - s, 0)

    def jump_rate(self, s):
        return self.lambda0 + self.eta * np.maximum(np.abs(s - self.delta) - self.beta, 0)

    def accepts(self, s, bound, rng):
        return rng.random(len(s)) * bound < self.jump_rate(s)

    def new_drift(self, s, rng):
        return self.mu0 + self.alpha * (s - self.delta) + rng.laplace(0, self.b, len(s))


def ex_dates(m):
    times = m.ex_dividend + m.dividend_interval * np.arange(5000 if m.cash_dividend else 0)
    return np.minimum(times[(times > 1e-9) & (times < m.maturity + 1e-9)], m.maturity)


def gbm_paths(m, count, rng):
    dt = m.maturity / m.n_exercise
    x = rng.standard_normal((m.n_exercise, count))
    x *= m.sigma * np.sqrt(dt)
    x += (m.mu0 - m.sigma**2 / 2) * dt
    x[0] += np.log(m.s0)
    for date in range(1, m.n_exercise):
        x[date] += x[date - 1]
    return np.exp(x, out=x)


def pdifmp_paths(m, count, steps, rng, on_jumps=None, on_step=None):
    """Prices at the end of each step. `on_jumps` sees (path, time, price, new drift) arrays,
    and `on_step` the drifts at the end of each step.
    """
    dt = m.maturity / steps
    band = np.exp(5 * m.sigma * np.sqrt(dt))
    prices, s, mu = np.empty((steps, count)), np.full(count, float(m.s0)), np.full(count, m.mu0)
    for step in range(steps):
        who, left = slice(None), dt  # the first round takes every path, without copying
        while len(now := s[who]):
            bound = (
                np.maximum(m.jump_rate(now * band), m.jump_rate(now / band))
                if m.rate_varies
                else m.lambda0
            )
            wait = rng.standard_exponential(len(now)) / (bound + 1e-300)
            h = np.minimum(wait, left)
            shock = m.sigma * np.sqrt(h) * rng.standard_normal(len(now))
            s[who] = now = now * np.exp((mu[who] - m.sigma**2 / 2) * h + shock)
            hit = np.flatnonzero(wait < left)
            who, left, now = hit if isinstance(who, slice) else who[hit], (left - h)[hit], now[hit]
            jumped = m.accepts(now, bound[hit] if m.rate_varies else bound, rng)
            mu[who[jumped]] = drift = m.new_drift(now[jumped], rng)
            if on_jumps:
                on_jumps(who[jumped], (step + 1) * dt - left[jumped], now[jumped], drift)
        prices[step] = s
        if on_step:
            on_step(mu)
    return prices


def longstaff_schwartz(m, prices):
    """Each path's discounted cash flow, by regression in sample on 1, S and S^2."""
    discount = np.exp(-m.rate * m.maturity / len(prices))
    cash = m.payoff(prices[-1]) * discount
    for s in prices[-2::-1]:
        value = m.payoff(s)
        inside = np.flatnonzero(value > 0)
        if len(inside):
            z = s[inside] / m.strike - 1
            basis = np.stack([np.ones_like(z), z, z * z])
            fit = np.linalg.lstsq(basis @ basis.T, basis @ cash[inside], rcond=None)[0]
            stop = inside[value[inside] > fit @ basis]
            cash[stop] = value[stop]
        cash *= discount
    return cash


def ls(m, count, rng):
    return longstaff_schwartz(m, gbm_paths(m, count, rng))


def ls_pdifmp(m, count, rng):
    return longstaff_schwartz(m, pdifmp_paths(m, count, m.n_exercise, rng))


def black_scholes(m, s, years):
    sign, spread = (1 if m.option == "call" else -1), m.sigma * np.sqrt(years) + 1e-300
    forward = s * np.exp(m.mu0 * years)
    d1 = np.log(forward / m.strike) / spread + spread / 2
    undiscounted = forward * ndtr(sign * d1) - m.strike * ndtr(sign * (d1 - spread))
    return sign * np.exp(-m.rate * years) * undiscounted


def paths_with_their_gbm(m, count, rng):
    """Prices, excess drifts, and the prices that the same noise gives with no jumps."""
    dt, drifts, now = m.maturity / m.n_exercise, [], np.zeros(count)
    gains = np.zeros((m.n_exercise, count))

    def jumped(path, time, _price, drift):  # a new drift acts for the rest of its step
        gains[len(drifts), path] += (drift - m.mu0 - now[path]) * ((len(drifts) + 1) * dt - time)
        now[path] = drift - m.mu0

    prices = pdifmp_paths(m, count, m.n_exercise, rng, jumped, lambda mu: drifts.append(mu - m.mu0))
    excess = np.array(drifts)
    gains[1:] += excess[:-1] * dt
    return prices, excess, prices * np.exp(-np.cumsum(gains, axis=0))


def ls_pdifmp_exact(m, count, rng, training=4096):
    """A rule fitted on separate paths, and the coupled GBM's Black-Scholes value as a control."""
    times = m.maturity * np.arange(1, m.n_exercise + 1) / m.n_exercise
    prices, excess, coupled = paths_with_their_gbm(m, training + count, rng)
    discounts, last = np.exp(-m.rate * times), m.n_exercise - 1

    def control(date, who):
        return discounts[date] * black_scholes(m, coupled[date, who], m.maturity - times[date])

    residual = discounts[last] * m.payoff(prices[last]) - control(last, slice(None))
    for date in range(last - 1, -1, -1):
        value = discounts[date] * m.payoff(prices[date])
        inside = np.flatnonzero(value > 0)
        s, u, known = prices[date, inside], excess[date, inside], np.searchsorted(inside, training)
        z, european = s / m.strike - 1, black_scholes(m, s, m.maturity - times[date])
        basis = np.stack([np.ones_like(z), z, z * z, z * z * z, european, u, u * z, u * u])
        response = residual[inside[:known]] + control(date, inside[:known])
        fit = np.linalg.lstsq(basis[:, :known] @ basis[:, :known].T, basis[:, :known] @ response)[0]
        stop = inside[value[inside] > fit @ basis]
        residual[stop] = value[stop] - control(date, stop)
    return residual[training:] + black_scholes(m, m.s0, m.maturity)


def pdifmp(m, count, rng, steps=4):
    """Each path's best discounted payoff at its jumps and at maturity."""
    best = np.zeros(count)

    def note(path, time, price, _drift):
        best[path] = np.maximum(best[path], np.exp(-m.rate * time) * m.payoff(price))

    last = pdifmp_paths(m, count, steps, rng, note)[-1]
    return np.maximum(best, np.exp(-m.rate * m.maturity) * m.payoff(last))


def pdifmp_on_any_model(m, count, rng, most_moves=1e7):
    """`pdifmp` again, slower, but safe from steep drifts and runaway paths. None if that takes more
    than so many moves.

    Where the rate depends on the price, a move is so short that neither the drift nor five standard
    deviations change the log price by 0.25. The largest rate within 0.5 then bounds it.
    """
    best, path = np.zeros(count), np.arange(count)
    t, s, mu = np.zeros(count), np.full(count, float(m.s0)), np.full(count, float(m.mu0))
    gone = (
        1e4
        * max(m.s0, m.strike, m.delta, m.cash_dividend)
        * np.exp(6 * m.sigma * np.sqrt(m.maturity))
    )
    stops, paid = np.append(ex_dates(m), m.maturity), np.zeros(count, int)
    while len(path):
        if (most_moves := most_moves - max(len(path), 1000)) < 0:
            return None
        trend, left = mu - m.sigma**2 / 2, np.maximum(stops[paid] - t, 0)
        bound = np.maximum(m.jump_rate(s * np.exp(0.5)), m.jump_rate(s * np.exp(-0.5)))
        pace = np.maximum(np.abs(trend) / 0.25, (5 * m.sigma / 0.25) ** 2) if m.rate_varies else 0
        wait = rng.standard_exponential(len(path)) / (bound + 1e-300)
        h = np.minimum(np.minimum(wait, left), 1 / (pace + 1e-300))
        move = trend * h + m.sigma * np.sqrt(h) * rng.standard_normal(len(path))
        t, s = t + h, s * np.exp(np.minimum(move, 100))
        jumped, ended = (
            (h == wait) & m.accepts(s, bound, rng),
            (h == left) & (paid == len(stops) - 1),
        )
        falls = (h == left) & ~ended
        s, paid = np.maximum(s - falls * m.cash_dividend, 0), paid + falls
        mu[jumped] = m.new_drift(s[jumped], rng)
        best[path] = np.maximum(best[path], (jumped | ended) * np.exp(-m.rate * t) * m.payoff(s))
        going = ~ended & ((s < gone) | (m.alpha <= 0))
        path, t, s, mu, paid = (each[going] for each in (path, t, s, mu, paid))
    return best
