"""NAME=VALUE arguments of the command line."""

import re
from typing import Any

from pdifmp_sweeps import documents
from pdifmp_sweeps.errors import Faults, SpecError, shown
from pdifmp_sweeps.values import fold

_TEXT, _TIMES = ("name", "case", "run"), ("valuationdate", "expirytime")


def read_assignments(assignments: tuple[str, ...]) -> dict[str, Any]:
    """NAME=VALUE arguments. A value may be a,b,c or [a, b], and start:stop:step or {start=...}."""
    faults, found = Faults(), {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        with faults.at(shown(assignment)):
            if not (name and equals and text):
                raise SpecError("expected NAME=VALUE, such as s0=36, s0=36,40 or s0=32:48:2")
            name = re.sub(r"^(parameters|simulation)\.", "", name)
            if name in found:
                raise SpecError(f"{name} is given twice; keep one")
            if fold(name) in _TIMES:  # whose colons and commas make no range or list
                found[name] = text.strip("\"'")
            else:
                found[name] = text if fold(name) in _TEXT else _read_typed(text)
    faults.raise_any()
    return found


def _read_typed(text: str) -> Any:
    if text.startswith(("[", "{")):
        return documents.parse_yaml(re.sub(r"\s*[=:]\s*", ": ", text))
    if re.search(r"\d,0\d", text):
        raise SpecError(
            "a comma separates values; use a point for decimals and nothing for thousands"
        )
    items: list[Any] = [item.strip(" \"'") for item in text.split(",")]
    for n, item in enumerate(items):
        if item.count(":") == 2:
            items[n] = dict(zip(("start", "stop", "step"), item.split(":"), strict=True))
    return items if len(items) > 1 else items[0]
