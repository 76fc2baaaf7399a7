"""Errors that a user can mend. The command line prints them plainly and exits with status 2."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_SHOWN, _MOST_PLACES = 40, 8
_VALUES = re.compile(r"""'[^']*'|"[^"]*"|[-+\d.,]*\d( [A-Z][a-z]+)?""")


class PdifmpError(Exception):
    """Bad input or a refusal. The message names the cause and what to change."""


class SpecError(PdifmpError, ValueError):
    """Everything that is wrong with a spec, or with the arguments of a call."""

    def __init__(self, *faults: str, source: str = "") -> None:
        super().__init__(*faults)
        self.faults, self.source = faults, source

    def __str__(self) -> str:
        where = f"{self.source}: " if self.source else ""
        if len(self.faults) == 1:
            return where + self.faults[0]
        lines = [f"{where}{len(self.faults)} faults", *self.faults[:_MOST_SHOWN]]
        if len(self.faults) > _MOST_SHOWN:
            lines.append(f"and {len(self.faults) - _MOST_SHOWN} more")
        return "\n  - ".join(lines)


class Faults:
    """Collects faults, so that all of them are reported at once."""

    def __init__(self) -> None:
        self.found: list[str] = []
        self._in_rows: dict[tuple[str, str], list[tuple[str, str]]] = {}

    @contextmanager
    def at(self, field: str = "") -> Iterator[None]:
        """Note a SpecError raised inside as a fault of `field`, and carry on after the block."""
        try:
            yield
        except SpecError as error:
            self.found += [f"{field}: {fault}" if field else fault for fault in error.faults]

    def add(self, fault: str) -> None:
        self.found.append(fault)

    def in_row(self, where: str, field: str, fault: str) -> None:
        """A fault that many rows may share, but for their values. It is then reported once."""
        self._in_rows.setdefault((field, _VALUES.sub("", fault)), []).append((where, fault))

    def raise_any(self) -> None:
        for (field, _), alike in self._in_rows.items():
            (where, fault), *others = alike
            more = f" ({len(alike):,} rows in all: {places([at for at, _ in alike])})" * bool(
                others
            )
            self.add(f"{where}, {field}: {fault}{more}" if field else f"{where}: {fault}{more}")
        self._in_rows.clear()
        if self.found:
            raise SpecError(*dict.fromkeys(self.found))


_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxstring, _SHORT.maxother = 2, 60, 60


def shown(value: object) -> str:
    """A user's value for a message: short, quoted, and with control characters escaped."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return _SHORT.repr(value)


def places(rows: list[str]) -> str:
    """The first few of some rows, each written as "book.csv, line 3", and a count of the rest."""
    some, before = [], None
    for row in rows[:_MOST_PLACES]:
        found = re.fullmatch(r"((?:.* )?(?:line|row|case) )(.*)", row, re.DOTALL)
        some.append(found[2] if found and found[1] == before else row)
        before = found and found[1]
    rest = len(rows) - len(some)
    return ", ".join(some) + f" and {rest:,} more" * bool(rest)


def suggestion(given: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(given[:60].strip().casefold(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(known)
