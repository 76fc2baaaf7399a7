"""The volatility at which a contract with no jumps would have a cell's price."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from pdifmp.analysis.computations import cells_of
from pdifmp.analysis.selection import cell_dims, per_cell, require, warn_of_missing
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp_tasks.cells import Cell, to_cells
from pdifmp_tasks.methods import WITH_HINDSIGHT, Stopping

_LEAST, _MOST = 1e-3, 20.0  # volatilities that are tried
_FIRST_STEP, _SLOPE_STEP = 1.03, 1.01  # as factors
_NOTHING = (math.nan,) * 3


def implied_volatility(ds: xr.Dataset) -> xr.Dataset:
    require(ds, "price", "stderr")
    price, dims = ds["price"], cell_dims(ds)
    priced = np.flatnonzero(price.notnull().values)

    def column(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, price.shape).ravel()[priced]

    cells = to_cells({name: column(values) for name, values in cells_of(ds, dims).items()})
    at_once = column(per_cell(ds, "convention", dims)) != "paper"
    found, invert = np.full((price.size, 3), np.nan), cache(_invert)
    for n, cell, exact, value in zip(priced, cells, at_once, column(price.values), strict=True):
        found[n] = invert(_without_jumps(cell), bool(exact), float(value))
    sigma, vega, error = (price.copy(data=part.reshape(price.shape)) for part in found.T)
    warn_of_missing(
        int(sigma.count()),
        len(priced),
        "implied volatility: no volatility fits the price in the rest",
    )
    parts = {
        "implied_volatility": (sigma, "volatility at which, with no jumps, the price is the same"),
        "stderr": ((ds["stderr"] ** 2 + error**2) ** 0.5 / vega, "its standard error"),
        "shortfall": (
            shortfall_of(ds) / vega,
            "most by which the exercise rule can have lowered it",
        ),
    }
    return xr.Dataset(
        {
            name: values.drop_attrs(deep=False).assign_attrs(long_name=text, units="1/sqrt(year)")
            for name, (values, text) in parts.items()
        }
    )


def _without_jumps(cell: Cell) -> Cell:
    """Where jumps were the occasions to exercise, only maturity is left."""
    plain = cell._replace(method="pde", lambda0=0.0, eta=0.0, alpha=0.0, delta=0.0, beta=0.0, b=0.0)
    held = cell.at_jumps or cell.method in WITH_HINDSIGHT
    return plain._replace(exercise="", n_exercise=0) if held or _is_european(cell) else plain


def _is_european(cell: Cell) -> bool:
    return cell.how.stopping is Stopping.AT_MATURITY


def _invert(cell: Cell, at_once: bool, price: float) -> tuple[float, float, float]:
    """The volatility, the price's slope there, and the error of the value that was matched."""
    if cell.maturity == 0 or price <= (cell.intrinsic if at_once and cell.exercise else 0):
        return _NOTHING
    value = cache(lambda sigma: _value(cell._replace(sigma=sigma)))
    if not (bracket := _bracket(lambda sigma: value(sigma)[0] - price, cell.sigma)):
        return _NOTHING
    sigma = brentq(lambda sigma: value(sigma)[0] - price, *bracket, xtol=1e-8, rtol=1e-6)
    (here, error), above = value(sigma), value(sigma * _SLOPE_STEP)[0]
    if above - here <= error / 10:  # the price does not tell volatilities apart
        return _NOTHING
    return sigma, (above - here) / (sigma * (_SLOPE_STEP - 1)), error


def _bracket(excess: Callable[[float], float], start: float) -> tuple[float, float] | None:
    """Outwards from the cell's own volatility, in growing steps."""
    near = min(max(start, 10 * _LEAST), _MOST / 10)
    factor = _FIRST_STEP if excess(near) < 0 else 1 / _FIRST_STEP
    while _LEAST < near < _MOST:
        far = min(max(near * factor, _LEAST), _MOST)
        if excess(near) * excess(far) <= 0:
            return near, far
        near, factor = far, factor**3
    return None


def _value(cell: Cell) -> tuple[float, float]:
    """That of holding at time 0, and its error."""
    if cell.exercise:
        from pdifmp_tasks.pde.pricer import holding_value

        return holding_value(cell)
    spread = cell.sigma * math.sqrt(cell.maturity)
    forward = cell.s0 * math.exp(cell.mu0 * cell.maturity)
    d = math.log(forward / cell.strike) / spread
    share, strike = (
        math.erfc(-cell.sign * (d + h) / math.sqrt(2)) / 2 for h in (spread / 2, -spread / 2)
    )
    value = (
        cell.sign * (forward * share - cell.strike * strike) * math.exp(-cell.rate * cell.maturity)
    )
    return value, 1e-14 * cell.strike
