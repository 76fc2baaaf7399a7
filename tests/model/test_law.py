"""The simulator's law. Each check also rejects a simulator that is wrong in the way it looks for."""

import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import pdifmp
from tests.independent import twins

PATHS, STEPS, UNLIKELY = 20_000, 100, 1e-4
FLAT = {"lambda0": 3.0, "alpha": -0.02, "delta": 38.0, "b": 0.05}
RISING = FLAT | {"lambda0": 1.0, "eta": 1.0, "beta": 1.0}


class Paths(NamedTuple):
    prices: np.ndarray  # (time, path), from time 0
    counts: np.ndarray
    jump_times: np.ndarray
    jump_prices: np.ndarray
    jump_drifts: np.ndarray


def from_kernels(model, steps=STEPS):
    ds = pdifmp.simulate(paths=PATHS, steps=steps, **asdict(model))
    jumps = [
        ds[name].values[ds.jump_time.notnull().values]
        for name in ("jump_time", "jump_price", "jump_drift")
    ]
    return Paths(ds.price.values.T, ds.n_jumps.values, *jumps)


def from_twin(model):
    seen = []
    prices = twins.pdifmp_paths(
        model, PATHS, STEPS, np.random.default_rng(1), lambda *jumps: seen.append(jumps)
    )
    path, *jumps = map(np.concatenate, zip(*seen, strict=True))
    return Paths(
        np.vstack([np.full(PATHS, model.s0), prices]), np.bincount(path, minlength=PATHS), *jumps
    )


def poisson_counts(model, paths):
    law = stats.poisson(model.lambda0 * model.maturity)
    expected = PATHS * np.append(law.pmf(range(9)), law.sf(8))
    counts = stats.chisquare(np.bincount(np.minimum(paths.counts, 9), minlength=10), expected)
    return min(counts.pvalue, stats.kstest(paths.jump_times / model.maturity, "uniform").pvalue)


def laplace_drifts(model, paths):
    centre = model.mu0 + model.alpha * (paths.jump_prices - model.delta)
    return stats.kstest((paths.jump_drifts - centre) / model.b, "laplace").pvalue


def compensated_counts(model, paths):
    rate = twins.Model.jump_rate(model, paths.prices)
    integral = np.trapezoid(rate, dx=model.maturity / STEPS, axis=0)
    return stats.ttest_1samp(paths.counts - integral, 0).pvalue


class DropsOneJumpInTwenty(twins.Model):
    def accepts(self, s, bound, rng):
        return rng.random(len(s)) < 0.95


class NormalDrifts(twins.Model):
    def new_drift(self, s, rng):
        return rng.normal(self.mu0 + self.alpha * (s - self.delta), self.b * math.sqrt(2))


class CentredOnS0(twins.Model):
    def new_drift(self, s, rng):
        return rng.laplace(self.mu0 + self.alpha * (s - self.s0), self.b)


class TruncatedDrifts(twins.Model):
    def new_drift(self, s, rng):
        return np.maximum(super().new_drift(s, rng), 0)


class KeepsEveryCandidate(twins.Model):
    def accepts(self, s, bound, rng):
        return np.ones(len(s), bool)


@dataclass(frozen=True)
class BoundTooLow(twins.Model):
    def jump_rate(self, s):
        return np.minimum(super().jump_rate(s), 10)


@pytest.mark.parametrize(
    ("check", "values", "wrong_variants"),
    [
        (poisson_counts, FLAT, [DropsOneJumpInTwenty]),
        (laplace_drifts, RISING, [NormalDrifts, CentredOnS0, TruncatedDrifts]),
        (compensated_counts, RISING, [KeepsEveryCandidate, BoundTooLow]),
    ],
)
def test_law(check, values, wrong_variants):
    model = twins.Model(**values)
    assert check(model, from_kernels(model)) > UNLIKELY
    assert check(model, from_twin(model)) > UNLIKELY
    for variant in wrong_variants:
        assert check(model, from_twin(variant(**values))) < UNLIKELY, variant


@pytest.mark.parametrize("changes", [{}, {"alpha": -0.5, "lambda0": 2.0, "b": 1.0, "eta": 0.3}])
def test_one_step_has_the_law_of_many(changes):
    """There is no Euler error. The second model rises steeply enough to need its bound renewed."""
    model = twins.Model(**RISING | changes)
    coarse, fine = from_kernels(model, steps=1), from_twin(model)
    assert stats.ks_2samp(coarse.prices[-1], fine.prices[-1]).pvalue > UNLIKELY
    assert stats.ttest_ind(coarse.counts, fine.counts).pvalue > UNLIKELY


def test_price_at_a_jump_is_lognormal_when_the_drift_stays():
    model = twins.Model(lambda0=1, alpha=0, b=0)
    paths = from_kernels(model, steps=2)
    t = paths.jump_times
    z = (np.log(paths.jump_prices / 36) - 0.04 * t) / (0.2 * np.sqrt(t))
    assert stats.kstest(z[np.cumsum(paths.counts)[paths.counts > 0] - 1], "norm").pvalue > UNLIKELY


def test_parameters_share_one_brownian_path():
    plain = pdifmp.simulate(method="ls", paths=3)
    jumping = pdifmp.simulate(lambda0=5, eta=1, alpha=0, b=0, paths=3)
    assert jumping.n_jumps.min() > 0 == plain.n_jumps.max()
    np.testing.assert_allclose(plain.price, jumping.price, rtol=1e-6)


@pytest.mark.parametrize("convention", ["exact", "paper"])
@pytest.mark.parametrize("method", ["ls", "european"])
def test_share_above_3s0_is_the_probability_of_a_first_passage(method, convention):
    r = pdifmp.price(method=method, convention=convention, lambda0=0, sigma=0.6)
    trend, level = 0.06 - 0.18, math.log(3)
    expected = stats.norm.sf((level - trend) / 0.6) + 3 ** (2 * trend / 0.36) * stats.norm.sf(
        (level + trend) / 0.6
    )
    assert abs(r.share_above_3s0 - expected) < 4 * math.sqrt(expected / r.n_paths)


def test_breaches_are_counted_under_the_papers_bound_and_absent_under_ours():
    wild = {"method": "pdifmp", "sigma": 0.6, "eta": 0.2, "alpha": 0}
    assert pdifmp.price(**wild, convention="paper").bound_breaches > 1000
    assert pdifmp.price(**wild).bound_breaches == 0
