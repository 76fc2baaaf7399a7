"""The functional ANOVA of values on a full grid, each cell weighted equally."""

from itertools import combinations
from typing import Any

import numpy as np

from pdifmp.analysis.noise import Noise


def shares(values: Any, noise: Noise) -> dict[str, Any]:
    """Where cells are missing, over a large sub-grid that has none missing."""
    d, given = values.ndim, values.shape
    keep = np.ix_(*_complete_part(np.isfinite(values)))
    values, noise = values[keep], noise.at(keep)
    found: dict[str, Any] = {
        **{name: np.full(d, np.nan) for name in ("first_order", "total")},
        "pair": np.full((d, d), np.nan),
        "noise": np.nan,
        "total_noise": np.full(d, np.nan),
        "variance": (values - values.flat[0]).var() if values.size else np.nan,
        "cells_used": values.size,
    }
    if not found["variance"] > 0:
        return found

    values, axes = values - values.mean(), tuple(range(d))

    def explained(*by: int) -> float:
        """The share that the mean over all other axes still has."""
        return float(
            values.mean(axis=tuple(n for n in axes if n not in by)).var() / found["variance"]
        )

    # An axis cut down to one value says nothing about its parameter.
    told = [n for n in axes if values.shape[n] > 1 or given[n] == 1]
    for n in told:
        found["first_order"][n] = explained(n)
        found["total"][n] = (values - values.take([0], n)).var(axis=n).mean() / found["variance"]
        found["total_noise"][n] = noise.variance_along((n,)) / found["variance"]
    for n, m in combinations(told, 2):
        alone = found["first_order"][n] + found["first_order"][m]
        found["pair"][n, m] = found["pair"][m, n] = max(explained(n, m) - alone, 0.0)
    found["noise"] = noise.variance_along(axes) / found["variance"]
    return found


def _complete_part(known: Any) -> list[Any]:
    """Positions along each axis. Greedily, it drops the values with the most cells missing."""
    keep = [np.arange(length) for length in known.shape]
    while not (part := known[np.ix_(*keep)]).all():
        filled = [
            part.mean(axis=tuple(m for m in range(part.ndim) if m != n)) for n in range(part.ndim)
        ]
        axis = min(range(part.ndim), key=lambda n: (filled[n].min(), -len(filled[n])))
        emptiest = np.flatnonzero(filled[axis] == filled[axis].min())
        # Empty values go all at once. Of others, half: the rest may be whole after another cut.
        count = len(emptiest) if filled[axis].min() == 0 else -(-len(emptiest) // 2)
        keep[axis] = np.delete(keep[axis], emptiest[-count:])
    return keep
