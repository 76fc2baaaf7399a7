"""The value that a cell should approach as its paths or its dates grow."""

from typing import NamedTuple

import xarray as xr

from pdifmp.analysis.precision import best
from pdifmp.analysis.selection import jumps_act, methods_of
from pdifmp.analysis.variables import with_errors
from pdifmp_sweeps.grid import SAMPLING
from pdifmp_tasks.methods import METHODS, Group
from pdifmp_tasks.parameters import AMERICAN, BERMUDAN

SOLVER, DATES = "pde", "n_exercise"


class Reference(NamedTuple):
    name: str
    method: str
    value: xr.DataArray
    stderr: xr.DataArray


def reference_for(series: xr.Dataset, ds: xr.Dataset, x: str, variable: str) -> Reference | None:
    """For one method's `series` along `x`, from `ds`, which has its other methods and styles too.

    It is the value of pde for the same cells. But Bermudan values along their dates approach the
    American one, or for want of that the one with the most dates: of pde, or else their own.
    """
    method, style = methods_of(series)[0], str(series["exercise"].values.ravel()[0])
    solvers = [SOLVER] if is_solved_for(series, ds) else []
    to_the_limit = x == DATES and style == BERMUDAN and Group.DATES in METHODS[method].uses
    if to_the_limit:
        wanted = [(name, each) for each in (AMERICAN, BERMUDAN) for name in (*solvers, method)]
    else:
        wanted = [(name, style) for name in solvers if name != method]
    for name, exercise in wanted:
        cells = _cells(ds, name, exercise)
        if cells is None or not cells[variable].notnull().any():
            continue
        if name == SOLVER:  # its cells are equal along these, but only some may have been asked for
            found = with_errors(cells, variable).max([d for d in SAMPLING if d in cells.dims])
        else:
            same_seed = {"seed": series["seed"].values} if "seed" in cells.dims else {}
            found = with_errors(best(cells.sel(same_seed)), variable)
        found = found.reset_coords(drop=True)
        if not to_the_limit:
            return Reference(name, name, found["value"], found["stderr"])
        most = int(found[x].where(found["value"].notnull()).max())
        value, stderr = (found[each].sel({x: most}, drop=True) for each in ("value", "stderr"))
        if exercise == AMERICAN:
            return Reference(f"the American value of {name}", name, value, stderr)
        if name == method:  # its distance from itself tells nothing
            value = value.where(series[x].reset_coords(drop=True) != most)
        return Reference(f"{name} with {most:,} dates", name, value, stderr)
    return None


def is_solved_for(series: xr.Dataset, ds: xr.Dataset) -> bool:
    """Whether `ds` has pde, and that prices the same option under the same model as `series`."""
    uses = METHODS[methods_of(series)[0]].uses
    solved = _cells(ds, SOLVER, str(series["exercise"].values.ravel()[0]))
    if solved is None or Group.DATES not in uses:
        return False
    return Group.JUMPS in uses or not jumps_act(solved).any()


def _cells(ds: xr.Dataset, method: str, exercise: str) -> xr.Dataset | None:
    for name, label in (("method", method), ("exercise", exercise)):
        matches = ds[name] == label
        if name in ds.dims and matches.any():
            ds = ds.sel({name: label})
        elif not matches.all():
            return None
    return ds
