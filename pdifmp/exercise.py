"""When to exercise: the boundary as a dataset."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pdifmp_sweeps.errors import PdifmpError, SpecError
from pdifmp_sweeps.spec import Spec, read_call
from pdifmp_tasks.cells import Cell, to_cells
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import TAIL_MESSAGES, Tail


def boundary(**parameters: Any) -> xr.Dataset:
    """The prices at which exercise is right, by finite differences.

    Takes the arguments of `price`; `method="ls"` gives the boundary with a constant drift.

    Returns `exercise_region` on (time, drift, price), true where exercise is right. `time` runs
    from the first chance to exercise up to the last before maturity, `drift` is the current one,
    mu0 among them, and `price` is the stock's, from the strike into the money, and S0.

    The region may have several intervals of prices. `critical_price` on (time, drift) is where
    the one nearest the strike begins: exercise a put below it, and a call above. It is NaN where
    exercise is never right. Where that interval ends deeper in the money, `far_critical_price` is
    that end, and otherwise NaN.

    On an ex-date the price is that after the dividend. Unless exercise is Bermudan, `time` also has
    the instant before each dividend, which the coordinate `before_dividend` marks.

    >>> b = boundary(exercise="american")
    >>> b.critical_price.sel(time=0, drift=0.06)
    >>> b.exercise_region.sel(time=0, drift=0.06, price=36)
    """
    from pdifmp_tasks.monte_carlo.call_tail import judge_tail
    from pdifmp_tasks.pde.boundary import find_boundary
    from pdifmp_tasks.pricing import compile_for

    spec = read_call(parameters)
    (cell,) = to_cells(spec.grid.cells(np.arange(1)))
    _check(spec, cell)
    compile_for([cell._replace(method="pde")], spec.settings.convention, helped=True)
    if judge_tail(cell) == Tail.RUNAWAY:
        raise PdifmpError(f"there is no boundary: {TAIL_MESSAGES[Tail.RUNAWAY]}")
    for message in spec.warnings:
        warnings.warn(message, stacklevel=2)
    found = find_boundary(cell)
    possible = slice(0 if spec.settings.exact and not cell.at_jumps else 1, None)

    def edge(prices: Any, description: str) -> Any:
        return ("time", "drift"), prices[possible], {"long_name": description, "units": "currency"}

    return xr.Dataset(
        {
            "critical_price": edge(found.near, "price from which exercise is right"),
            "far_critical_price": edge(found.far, "price beyond which holding is right again"),
            "exercise_region": (
                ("time", "drift", "price"),
                found.region[possible],
                {"long_name": "whether exercise is right"},
            ),
        },
        coords={
            "time": ("time", np.round(found.times[possible], 14), {"units": "year"}),
            "before_dividend": ("time", found.before_dividend[possible]),
            "drift": ("drift", found.drifts, {"units": "1/year"}),
            "price": ("price", found.prices, {"long_name": "stock price", "units": "currency"}),
            **{name: value for name, value in spec.grid.fixed.items() if name != "method"},
            "mu0": cell.mu0,
        },
    )


def _check(spec: Spec, cell: Cell) -> None:
    if cell.method not in (ruled := PARAMETERS["exercise"].methods):
        raise SpecError(
            f"method: {cell.method} has no exercise boundary; use one of {', '.join(ruled)}"
        )
    if cell.maturity == 0:
        raise SpecError("maturity: at 0 there is no time left to choose; give one above 0")
    if cell.at_jumps and not cell.jumps:
        raise SpecError("exercise: with no jumps there is no chance to exercise; raise lambda0")
    if cell.n_exercise == 1 and not spec.settings.exact:
        raise SpecError("n_exercise: the only date is maturity; give 2 or more")
