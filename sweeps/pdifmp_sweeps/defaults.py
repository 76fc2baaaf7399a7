"""Warnings about defaults that are unlikely to be meant, beside the values that were given."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pdifmp_sweeps.errors import shown
from pdifmp_sweeps.grid import Grid
from pdifmp_tasks.cells import is_method, is_style
from pdifmp_tasks.jumps.properties import has_jumps, model_of
from pdifmp_tasks.parameters import AT_JUMPS, PARAMETERS

PAPER_LEVEL = 40.0
PAPER_RANGE = (32.0, 48.0)

# At twice and at half the paper's level, the default alpha misprices a call at the money by 5% and
# 2% with the default lambda0, and by 23% and 9% with lambda0 = 5.
OTHER_LEVEL = 2.0

# Over four standard deviations at the default sigma and maturity, and just what a price of 100 is
# to the default strike.
OTHER_CONTRACT = 2.5

Mask = Any  # broadcasts to the grid's shape


def doubtful_defaults(
    grid: Grid,
    given: Collection[str],
    gaps: Mapping[str, Sequence[bool]],
    paths_only: bool = False,
) -> list[str]:
    """At most one warning of each kind.

    `given` names what was fixed or swept, and `gaps` the cases in which a given column was left
    to its default. With `paths_only` there is no option, and so no strike to doubt.
    """
    along_cases = [-1 if dim == "case" else 1 for dim in grid.dims]
    left: dict[str, Mask] = {name: np.bool_(name not in given) for name in PARAMETERS}
    left |= {name: np.reshape(column, along_cases) for name, column in gaps.items()}
    found = [
        _alpha(grid, left["alpha"] & left["price_level"], paths_only),
        _eta(grid, left["eta"]),
        _ex_dividend(grid, left["ex_dividend"]),
        _cash_dividend(grid, left["cash_dividend"]),
    ]
    if not paths_only:
        found += [
            _contract(grid, "strike", left["strike"], beside="s0"),
            _contract(grid, "s0", left["s0"], beside="strike"),
        ]
    return [warning for warning in found if warning]


def _alpha(grid: Grid, left: Mask, paths_only: bool) -> str | None:
    c = grid.encoded
    jumps = has_jumps(model_of(c))
    doubtful = left & is_method(c, PARAMETERS["alpha"].methods) & jumps & (c["maturity"] > 0)
    doubtful = doubtful & _apart(c["s0"], PAPER_LEVEL, OTHER_LEVEL)
    if not paths_only:  # on one of the paper's strikes, a far s0 is only far from the money
        doubtful = doubtful & ((c["strike"] < PAPER_RANGE[0]) | (c["strike"] > PAPER_RANGE[1]))
    if not doubtful.any():
        return None
    s0, where = example(grid, "s0", doubtful)
    alpha: Any = PARAMETERS["alpha"].default
    return (
        f"alpha is per unit of price, and its default of {alpha:g} suits a price near "
        f"{PAPER_LEVEL:g}, not {where}. Give price_level = {PAPER_LEVEL:g}, and alpha, eta and "
        f"beta mean at any price what they do at {PAPER_LEVEL:g}; or give alpha itself, whose "
        f"equivalent there is alpha = {alpha * PAPER_LEVEL / s0:.3g}"
    )


def _eta(grid: Grid, left: Mask) -> str | None:
    c = grid.encoded
    timed = is_method(c, PARAMETERS["beta"].methods) | is_style(c, AT_JUMPS)
    if left.all() and (timed & (c["beta"] > 0)).any():
        return "beta has no effect while eta is left at its default of 0; give eta too"
    return None


def _ex_dividend(grid: Grid, left: Mask) -> str | None:
    if not (doubtful := left & (grid.encoded["cash_dividend"] > 0)).any():
        return None
    return (
        "ex_dividend is left at its default of 0, so the first ex-date of "
        f"{example(grid, 'cash_dividend', doubtful)[1]} is a whole dividend_interval away; "
        "give ex_dividend too, as a date or in years"
    )


def _cash_dividend(grid: Grid, left: Mask) -> str | None:
    for name in ("ex_dividend", "dividend_interval"):
        if left.all() and (grid.encoded[name] != PARAMETERS[name].default).any():
            return (
                f"{name} has no effect while cash_dividend is left at its default of 0; "
                "give cash_dividend too"
            )
    return None


def _contract(grid: Grid, name: str, left: Mask, beside: str) -> str | None:
    """A sweep that comes near the money anywhere is meant; each case stands by itself."""
    swept = tuple(n for n, dim in enumerate(grid.dims) if dim != "case")
    apart = _apart(grid.encoded[name], grid.encoded[beside], OTHER_CONTRACT)
    doubtful = left & apart.all(axis=swept, keepdims=True)
    if not doubtful.any():
        return None
    return (
        f"{name} is left at its default of {PARAMETERS[name].default:g}, far from "
        f"{example(grid, beside, doubtful)[1]}; give {name} too"
    )


def _apart(a: Any, b: Any, factor: float) -> Mask:
    return (a >= factor * b) | (b >= factor * a)


def example(grid: Grid, name: str, doubtful: Mask) -> tuple[float, str]:
    """The middle one of the doubtful values of `name`, and words that say where it stands."""
    values, doubtful = np.broadcast_arrays(grid.encoded[name], doubtful)
    distinct = np.unique(values[doubtful])
    value = float(distinct[len(distinct) // 2])
    where = f"{name} = {value:g}"
    if cases := grid.axis("case"):
        first = np.unravel_index(np.argmax(doubtful & (values == value)), doubtful.shape)
        where += f" (case {shown(cases.values[first[grid.dims.index('case')]])})"
    return value, where
