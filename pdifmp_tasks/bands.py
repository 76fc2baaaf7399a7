"""Which values of S0 share the grids of `pde`. NumPy only, for a sweep's plan.

The line of log prices is cut into bands, one of them about the strike. A cell is solved on grids
about its band's centre, the *anchor*, so it has the same bits whatever others are read from them.
"""

from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from pdifmp_tasks.cells import Cell

_SPREADS, _WIDEST, _NARROWEST = 8, 1.6, 1e-7  # in standard deviations; and in log price


def band_width(cell: Cell) -> float:
    return float(_width(cell._asdict()))


def anchored(cell: Cell) -> Cell:
    return cell._replace(s0=float(anchors(cell._asdict())))


def in_bands(cells: list[Cell]) -> Iterator[list[Cell]]:
    """Runs of cells that can be priced together. Most are of one cell."""
    keys = (anchored(c) if c.how.in_bands and c.maturity else n for n, c in enumerate(cells))
    for _, run in groupby(zip(keys, cells, strict=True), itemgetter(0)):
        yield [cell for _, cell in run]


def anchors(c: Mapping[str, Any]) -> Any:
    """Of one cell, or of a grid's columns."""
    width = _width(c)
    return c["strike"] * np.exp(width * np.rint(np.log(c["s0"] / c["strike"]) / width))


def _width(c: Mapping[str, Any]) -> Any:
    return np.minimum(_SPREADS * c["sigma"] * np.sqrt(c["maturity"]) + _NARROWEST, _WIDEST)
