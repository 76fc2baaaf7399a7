"""Check the parts of any jump model's declaration against each other."""

import numpy as np

from pdifmp_tasks.declaration import Scales
from pdifmp_tasks.jumps.properties import has_jumps, in_strikes, names_that_scale, rescaled_rate

PRICES = np.geomspace(2, 800, 301)
UNIFORMS = (np.arange(50_000) + 0.5) / 50_000


def faults(kind, models=60):
    """The names of the checks that fail for some of so many random models."""
    rng = np.random.default_rng(0)
    if tuple(p.name for p in kind.parameters()) != kind._fields:
        return ["its fields are its parameters"]
    drawn = [kind(*(_value(p, rng) for p in kind.parameters())) for _ in range(models)]
    drawn = [model for model in drawn if has_jumps(model)]
    assert len(drawn) > models / 2
    failed = [check for check in CHECKS if not all(check(model, rng) for model in drawn)]
    return [check.__name__.replace("_", " ") for check in failed]


def _value(parameter, rng):
    """For prices near 40. It is often 0, since special cases lie there."""
    low, high = parameter.bounds
    size = 40.0**parameter.currency_power * np.exp(rng.uniform(-2, 0.5))
    choices = [v for v in (0.0, size, size, -size) if low <= v <= high]
    return choices[rng.integers(len(choices))]


def _behaviour(model, prices=PRICES):
    draws = [model.new_drift(prices, u) for u in (0.01, 0.4, 0.9)]
    return np.array(np.broadcast_arrays(model.jump_rate(prices), *draws))


def the_bound_holds_the_rate(model, rng):
    rates = np.broadcast_to(model.jump_rate(PRICES), PRICES.shape)
    ends = np.sort(rng.integers(len(PRICES), size=(100, 2)))
    largest = np.array([rates[low : high + 1].max() for low, high in ends])
    bounds = model.rate_bound(*PRICES[ends].T)
    return (rates >= 0).all() and (bounds >= largest * (1 - 1e-12)).all()


def the_draws_have_the_distribution(model, rng):
    s = rng.choice(PRICES)
    draws, mean = np.broadcast_to(model.new_drift(s, UNIFORMS), UNIFORMS.shape), model.mean_drift(s)
    tolerance = 1e-3 * draws.std() + 1e-12 * abs(mean)
    levels = np.quantile(draws, [0.002, 0.05, 0.3, 0.7, 0.95, 0.998])
    beyond = [np.maximum((draws - k) * (1 if k > mean else -1), 0).mean() for k in levels]
    errors = [draws.mean() - mean, *(beyond - model.stop_loss(s, levels))]
    return np.abs(errors).max() <= tolerance


def the_range_holds_the_draws(model, rng):
    s = rng.choice(PRICES)
    draws = model.new_drift(s, UNIFORMS)
    ranges = {share: model.drift_range(s, share) for share in (0.3, 0.01, 0.001)}
    return all(
        max(np.mean(draws < low), np.mean(draws > high)) <= 0.51 * share
        for share, (low, high) in ranges.items()
    )


def an_idle_parameter_changes_nothing(model, _):
    idle = {name: 0.0 for name, matters in model.matters().items() if not matters}
    with np.errstate(all="ignore"):
        return np.array_equal(_behaviour(model), _behaviour(model._replace(**idle)))


def the_rate_scales_with_its_parameters(model, _):
    rates = [rescaled_rate(model, factor).jump_rate(PRICES) for factor in (0, 1, 3)]
    return not np.any(rates[0]) and np.allclose(3 * rates[1], rates[2])


def the_law_scales_with_its_parameters(model, _):
    fixed = model._replace(**dict.fromkeys(names_that_scale(type(model), Scales.LAW), 0.0))
    behaviour = _behaviour(fixed)
    return not behaviour[1:].any() and np.array_equal(behaviour[0], _behaviour(model)[0])


def the_units_are_right(model, _):
    return np.allclose(_behaviour(model), _behaviour(in_strikes(model, 7.0, float), PRICES / 7))


CHECKS = (
    the_bound_holds_the_rate,
    the_draws_have_the_distribution,
    the_range_holds_the_draws,
    an_idle_parameter_changes_nothing,
    the_rate_scales_with_its_parameters,
    the_law_scales_with_its_parameters,
    the_units_are_right,
)
