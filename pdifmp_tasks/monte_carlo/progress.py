"""Add up a cell's chunks in order, and say when there are enough. NumPy only."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pdifmp_tasks.blocks import chunk_count
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo.errors import date_error, sampling_error
from pdifmp_tasks.monte_carlo.moments import Array, named, no_moments
from pdifmp_tasks.parameters import Settings


@dataclass
class Progress:
    """`sums` are the moments of a cell's first `chunks` chunks."""

    cell: Cell
    settings: Settings
    chunks: int = 0
    sums: Array = field(default_factory=no_moments)

    def add(self, of_chunks: Iterable[Array]) -> None:
        """Add the moments of the next chunks, and of none past the one that finishes the cell."""
        for moments in of_chunks:
            self.sums = self.sums + moments
            self.chunks += 1
            if self.finished:
                break

    @property
    def finished(self) -> bool:
        return self.chunks >= self.chunks_wanted

    @property
    def chunks_wanted(self) -> int:
        """How many chunks the cell will have taken in the end, as far as can be told now."""
        cap = chunk_count(self.settings)
        target = self.settings.target_stderr
        sums = named(self.sums)
        if sums["tail"]:
            return self.chunks
        if target is None:
            return cap
        if not self.chunks:
            return 1
        # No number of paths lessens the error of the dates. If that alone takes up most of the
        # target, we go on only until it is the greater part.
        error = self.cell.strike * sampling_error(self.cell, self.settings, sums)
        dates = self.cell.strike * date_error(sums)
        target = math.sqrt(max(target**2 - dates**2, (target / 4) ** 2))
        if not error > target:
            return self.chunks
        return min(cap, int(self.chunks * min(error / target, 1e9) ** 2) + 1)
