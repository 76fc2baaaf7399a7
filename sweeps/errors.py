"""Errors that a user can mend. The command line prints them plainly and exits with status 2."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_SHOWN = 40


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

    @contextmanager
    def at(self, field: str = "") -> Iterator[None]:
        """Note a SpecError raised inside as a fault of `field`, and carry on after the block."""
        try:
            yield
        except SpecError as error:
            self.found += [f"{field}: {fault}" if field else fault for fault in error.faults]

    def add(self, fault: str) -> None:
        self.found.append(fault)

    def raise_any(self) -> None:
        if self.found:
            raise SpecError(*dict.fromkeys(self.found))


_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxstring, _SHORT.maxother = 2, 60, 60


def shown(value: object) -> str:
    """A user's value for a message: short, quoted, and with control characters escaped."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return _SHORT.repr(value)


def suggestion(given: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(given[:60].strip().casefold(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(known)
