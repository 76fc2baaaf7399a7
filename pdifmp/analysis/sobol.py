"""Sobol indices from a [sample], by the estimators of Saltelli et al. (2010) and Jansen (1999)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from pdifmp.analysis.noise import Noise
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.parameters import PARAMETERS

_FEWEST_POINTS = 8
_NAMES = ("first_order", "total")


@dataclass(frozen=True)
class Design:
    parameters: list[str]
    rows: Any  # (point, role): positions along `sample` of A, B, and A with one value from B

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Design":
        moving = [n for n in PARAMETERS if n in ds.coords and ds[n].dims == ("sample",)]
        names = [name for name in moving if "comment" not in ds[name].attrs]  # not an implied mu0
        roles, numbers = len(names) + 2, ds["sample"].values
        table = np.full((numbers.max() // roles + 1, roles), -1)
        table[numbers // roles, numbers % roles] = np.arange(len(numbers))
        rows = table[(table >= 0).all(axis=1)]
        x = np.stack([ds[name].values for name in names], axis=-1)[rows]
        whole = np.isfinite(x).all(axis=(1, 2))
        rows, x = rows[whole], x[whole]
        crossed = np.where(np.eye(len(names), dtype=bool), x[:, 1:2], x[:, 0:1])
        if not len(rows) or not np.array_equal(x[:, 2:], crossed):
            raise SpecError(
                "Sobol indices need whole points of a [sample] made with indices = true"
            )
        return cls(names, rows)

    def indices(self, values: Any, noise: Noise) -> dict[str, Any]:
        """From the points whose cells all have values."""
        rows = self.rows[np.isfinite(values[self.rows]).all(axis=1)]
        f, d = values[rows], len(self.parameters)
        found: dict[str, Any] = {
            **{name + end: np.full(d, np.nan) for name in _NAMES for end in ("", "_low", "_high")},
            "noise": np.nan,
            "variance": (f[:, :2] - f[0, 0]).var() if f.size else np.nan,
            "cells_used": f.size,
        }
        if len(f) < _FEWEST_POINTS or found["variance"] == 0:
            return found
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a parameter with no effect has a degenerate interval
            interval = stats.bootstrap(
                (np.arange(len(f)),),
                lambda points: _estimate(f[points]),
                n_resamples=999,
                method="percentile",
                vectorized=False,
                rng=np.random.default_rng(0),
            ).confidence_interval
        for end, estimates in (
            ("", _estimate(f)),
            ("_low", interval.low),
            ("_high", interval.high),
        ):
            found |= {
                name + end: estimate for name, estimate in zip(_NAMES, estimates, strict=True)
            }
        sampling = noise.at(rows[:, :2].ravel()).variance_along((0,))
        return found | {"noise": sampling / found["variance"]}


def _estimate(f: Any) -> Any:
    f = f - f[:, :2].mean()
    a, b, crossed = f[:, :1], f[:, 1:2], f[:, 2:]
    first, total = (b * (crossed - a)).mean(axis=0), ((crossed - a) ** 2).mean(axis=0) / 2
    return np.stack([first, total]) / f[:, :2].var()
