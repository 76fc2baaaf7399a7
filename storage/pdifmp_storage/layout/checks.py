"""Tell a whole cell from one that a copy, or damage, has left with only some of its variables."""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.cells import Columns, is_method
from pdifmp_tasks.results import Results, Status, has_price

_SIMULATED = "n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway bound_breaches"


def checksums(rows: Results, names: Iterable[str]) -> NDArray[np.uint32]:
    """Of each cell, over the variables that the store has. A pending cell's is 0."""
    begun, sums = np.flatnonzero(rows["status"] != Status.PENDING), np.zeros(len(rows), "<u4")
    if len(begun):
        columns = [rows[name][begun].reshape(len(begun), -1) for name in sorted(names)]
        figures = np.hstack([column.view("u1") for column in columns if column.dtype != object])
        texts = np.hstack([column for column in columns if column.dtype == object])
        sums[begun] = [
            zlib.crc32(numbers, zlib.crc32("\0".join(words).encode()))
            for numbers, words in zip(figures, texts.tolist(), strict=True)
        ]
    return sums


def is_whole_in_format_1(rows: Results, cells: Columns) -> NDArray[np.bool_]:
    """That format has no checksums, but it is known which variables each kind of cell had."""
    priced, running = has_price(rows["status"]), cells["maturity"] > 0
    needed = {
        "runtime_s shared_by": True,
        "price stderr n_paths batch_deviation": priced,
        "premium premium_stderr": priced & ~is_method(cells, ("european",)),
        _SIMULATED: ~is_method(cells, ("pde",)),
        "early_exercise_probability": priced & running & is_method(cells, ("ls", "ls_pdifmp")),
        "mean_exercise_time": rows["early_exercise_probability"] > 0,
    }
    whole: NDArray[np.bool_] = (rows["status"] == Status.DONE) | (rows["message"] != "")
    for names, where in needed.items():
        for name in names.split():
            whole &= ~(where & np.isnan(rows[name].reshape(len(rows), -1)[:, 0]))
    # Figures beside a failure are those of a later attempt, whose status was never written.
    return np.where(rows["status"] == Status.FAILED, np.isnan(rows["stderr"]), whole)
