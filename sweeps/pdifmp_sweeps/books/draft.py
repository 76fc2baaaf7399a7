"""A book while it is being read: its columns, what the spec says of them, and what was found."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from pdifmp_sweeps.books.choices import Choices
from pdifmp_sweeps.books.headings import Surroundings
from pdifmp_sweeps.books.numbers import Notation, is_missing
from pdifmp_sweeps.errors import Faults, SpecError

_SAMPLE = 40  # cells that say what a column holds


@dataclass(eq=False)
class Column:
    name: str
    cells: list[Any]
    key: str  # its name in messages and under [columns]: the second "IV" is "IV (2)"
    role: str | None = None  # None if it is only carried along
    unit: str = ""
    order: str = ""  # of day and month
    chosen: bool = False  # by [columns]
    compared: str = ""  # the term for which it was a further source

    @cached_property
    def filled(self) -> list[Any]:
        missing = set(filter(is_missing, set(self.cells)))
        return [cell for cell in self.cells if cell not in missing]

    @cached_property
    def sample(self) -> list[Any]:
        return self.filled[:: len(self.filled) // _SAMPLE + 1]

    def holds(self, test: Callable[[Any], Any]) -> bool:
        """Whether most of its cells pass."""
        return 2 * sum(bool(test(cell)) for cell in self.sample) > len(self.sample)


def columns_of(header: list[str], rows: Mapping[str, list[Any]]) -> list[Column]:
    columns, seen = [], Counter[str]()
    for name, cells in zip(header, zip(*rows.values(), strict=True), strict=True):
        seen[name] += 1
        key = f"{name} ({seen[name]})" if seen[name] > 1 else name
        columns.append(Column(name, list(cells), key))
    return columns


@dataclass
class Draft:
    columns: list[Column]
    where: list[str]  # each row
    surroundings: list[Surroundings]  # of each row
    header_at: str
    notation: Notation
    market: bool  # whether it has a market's columns, and so follows a market's habits
    given: Choices
    parameters: Mapping[str, Any]  # of the spec, as they were written
    notes: list[str]  # the warnings
    readings: list[str] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)
    found: dict[str, list[Column]] = field(default_factory=dict)  # by role, the likeliest first
    pinned: dict[str, Column | str] = field(default_factory=dict)  # to some symbols, or to TITLE
    has_a_day: bool = False  # from which to count maturities
    origins: dict[str, list[str]] = field(default_factory=dict)  # the sources of each term, by name

    def is_set(self, name: str) -> bool:
        """Whether the spec gives a parameter, for the gaps at least."""
        return name in self.parameters or name in self.given.unread

    def is_settled(self, role: str) -> bool:
        """Whether [columns] names its one source."""
        return role in self.pinned or any(column.chosen for column in self.found.get(role, []))

    def each(self, cells: list[Any], read: Callable[[Any], Any], field: str | None) -> list[Any]:
        """What `read` makes of each cell, and None of a gap. A cell that it refuses is a fault of
        that `field`, or with None only a gap.

        Only a market's book has marks for a missing value: elsewhere they are likelier a fault.
        """

        @lru_cache(maxsize=None, typed=True)
        def once(cell: Any) -> Any:
            if cell is None or (is_missing(cell) if self.market else cell == ""):
                return None
            try:
                return read(cell)
            except SpecError as error:
                return error

        values = list(map(once, cells))
        for n in [n for n, value in enumerate(values) if isinstance(value, SpecError)]:
            if field is not None:
                self.faults.in_row(self.where[n], field, str(values[n]))
            values[n] = None
        return values

    def has_fractions(self, column: Column) -> bool:
        return any(number and number % 1 for number in self.numbers(column))

    def numbers(self, column: Column) -> list[float | None]:
        return self.each(column.cells, self.notation.number, None)
