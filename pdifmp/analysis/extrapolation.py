"""The CPU time that a cell would take alone, if `target_stderr` asked for another precision.

A cell's result records its time in two parts, and the work that each part did. We find the work
that the pricer would choose for the target, by the rules of `effort.py` and by the rates at which
errors fall, and scale each part by its own work. docs/run-times.md gives the formulas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims, jumps_act, per_cell
from pdifmp.analysis.shortfall import precision_of
from pdifmp_tasks.blocks import BLOCK, CHUNK
from pdifmp_tasks.monte_carlo import effort
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS, Settings
from pdifmp_tasks.pde.tolerances import GOOD_ERROR

_MOST_PATHS = 1e11  # This is the largest value that `paths` takes.
# An error falls as the work to these powers. That of quasi-Monte Carlo lies between 1/2 and 1, and
# is about 2/3 here, as is that of a rule's shortfall. Those of `pde` follow from a scheme of second
# order, on a grid of price and time, or of price, time and drift.
_PLAIN_RATE, _SOBOL_RATE, _SHORTFALL_RATE = 1 / 2, 2 / 3, 2 / 3
_TWO_SPACINGS_RATE, _THREE_SPACINGS_RATE = 2 / 2, 2 / 3
# The pilot run, the calibration and the rest of a rule's setup take about as long as training on
# so many blocks, and hardly grow with it.
_BLOCKS_BESIDE_TRAINING = 3
# The largest grid that `pde` allows has about so many times the work of a usual one.
_MOST_GRID_GROWTH = 1000

_Figures = Callable[[str], Any]  # From a name to its value in each cell.


def seconds_to_reach(ds: xr.Dataset, alone: xr.DataArray, target: float) -> xr.DataArray:
    """Infinite where the method cannot reach the `target`, and NaN where a cell has no price."""
    dims = cell_dims(ds)

    def figure(name: str) -> Any:
        default = PARAMETERS[name].default if name in PARAMETERS else np.nan
        return per_cell(ds, name, dims, default).astype(float)

    exact = per_cell(ds, "convention", dims, SETTINGS["convention"].default) == "exact"
    simulated, whole = figure("n_paths") > 0, alone.transpose(*dims).values
    rate = np.where(
        simulated,
        np.where(exact, _SOBOL_RATE, _PLAIN_RATE),
        np.where(jumps_act(ds), _THREE_SPACINGS_RATE, _TWO_SPACINGS_RATE),
    )
    with np.errstate(all="ignore"):  # Each formula also meets the cells of the other, as 0 / 0.
        of_setup, of_paths = _growth_of_simulation(figure, rate, target)
        of_setup = np.where(simulated, of_setup, 1)
        of_rest = np.where(simulated, of_paths, _growth_of_grids(figure, rate, target))
        setup = figure("setup_s")
        seconds = setup * of_setup + (whole - setup) * of_rest
    # Where the parts were not recorded, any of the time may be setup, so none of it shrinks.
    unparted = whole * np.maximum(precision_of(ds).transpose(*dims) / target, 1) ** (1 / rate)
    seconds = np.where(np.isnan(setup), unparted, seconds)
    seconds = np.where(np.isinf(of_setup) | np.isinf(of_rest), np.inf, seconds)
    return ds["price"].copy(data=np.where(np.isnan(figure("price")), np.nan, seconds))


def _growth_of_simulation(figure: _Figures, rate: Any, target: float) -> tuple[Any, Any]:
    """By what factors the time of the setup, and that of the priced paths, are multiplied."""
    of_dates, date_error = _growth_of_dates(figure, target)
    sampling_error = np.sqrt(figure("stderr") ** 2 - np.nan_to_num(figure("date_stderr")) ** 2)
    excess = sampling_error / np.sqrt(target**2 - date_error**2)
    needed = figure("n_paths") * excess ** (1 / rate)
    of_paths = CHUNK * np.maximum(np.ceil(needed / CHUNK), 1) / np.maximum(figure("n_paths"), BLOCK)
    of_paths = np.where((needed <= _MOST_PATHS) & (date_error < target), of_paths, np.inf)
    return of_dates * _growth_of_training(figure, target), of_dates * of_paths


def _growth_of_dates(figure: _Figures, target: float) -> tuple[Any, Any]:
    """The factor on the dates of american exercise, and their error then; elsewhere 1 and 0.

    The dates double, and their error halves, until it is half the target.
    """
    dates, error = figure("n_dates"), figure("date_stderr")
    wanted = np.minimum(target / 2, effort.FINE_DATE_SHARE * figure("price"))
    needed = np.where(error > 0, dates * error / wanted, 0)
    chosen = np.minimum(_first_enough(effort.FEWEST_DATES, 2, needed), effort.MOST_DATES)
    growth = np.nan_to_num(chosen / dates, nan=1.0)
    return growth, np.nan_to_num(error) / growth


def _growth_of_training(figure: _Figures, target: float) -> Any:
    """The factor on a rule's setup. Its training paths grow until the shortfall is small enough."""
    blocks, settings = figure("n_training_paths") / BLOCK, Settings(int(_MOST_PATHS), 0, "", target)
    needed = blocks * (figure("shortfall") / target) ** (1 / _SHORTFALL_RATE)
    first = effort.training_blocks(figure("strike"), settings)
    chosen = _first_enough(first, effort.TRAINING_GROWTH, needed)
    growth = (chosen + _BLOCKS_BESIDE_TRAINING) / (blocks + _BLOCKS_BESIDE_TRAINING)
    growth = np.where(chosen > effort.MOST_TRAINING_BLOCKS, np.inf, growth)
    return np.where(blocks > 0, growth, 1.0)


def _first_enough(first: Any, factor: int, needed: Any) -> Any:
    """The least of first, first x factor, first x factor^2, ... that is at least `needed`."""
    return first * factor ** np.maximum(np.ceil(np.log2(needed / first) / np.log2(factor)), 0)


def _growth_of_grids(figure: _Figures, rate: Any, target: float) -> Any:
    """The factor on the time of the refined grids of `pde`.

    It refines to its usual error whatever the target, so a cell that meets the target gets cheaper
    only if the store's own target made it go further.
    """
    error, own_target = figure("stderr"), figure("target_stderr")
    usual = GOOD_ERROR * np.maximum(figure("s0"), figure("strike"))
    relief = np.fmin(np.maximum(own_target, error) / np.minimum(target, usual), 1)
    excess = np.where(error > target, error / target, relief)
    growth = excess ** (1 / rate)
    on_finest_grid = error > own_target
    return np.where((growth > _MOST_GRID_GROWTH) | (on_finest_grid & (growth > 1)), np.inf, growth)
