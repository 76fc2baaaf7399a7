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
from pdifmp_tasks.black import expected_payoff
from pdifmp_tasks.cells import Cell, to_cells
from pdifmp_tasks.methods import Stopping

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
    """Where jumps were the chances to exercise, only maturity is left."""
    plain = cell.without_jumps
    if cell.how.stopping in (Stopping.AT_MATURITY, Stopping.IN_HINDSIGHT) or cell.at_jumps:
        return plain.held._replace(method="european")
    return plain._replace(method="pde")


def _is_european(cell: Cell) -> bool:
    return cell.how.stopping is Stopping.AT_MATURITY


def _invert(cell: Cell, at_once: bool, price: float) -> tuple[float, float, float]:
    """The volatility, the price's slope there, and the error of the value that was matched."""
    if cell.maturity == 0 or price <= (cell.intrinsic if at_once and not _is_european(cell) else 0):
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
    if not _is_european(cell):
        from pdifmp_tasks.pde.pricer import holding_value

        return holding_value(cell)
    log_forward = math.log(cell.s0 / cell.strike) + cell.mu0 * cell.maturity
    payoff = expected_payoff(cell.sign, log_forward, cell.sigma * math.sqrt(cell.maturity))
    return cell.strike * payoff * math.exp(-cell.rate * cell.maturity), 1e-14 * cell.strike
