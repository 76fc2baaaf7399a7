"""Numbers and users' text, as they are shown to a person."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any

from pdifmp_tasks.parameters import PARAMETERS
from sweeps.values import label

HINDSIGHT = "pdifmp picks each path's best date in hindsight; no holder earns it"

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = {
    "european": "#cc79a7",
    "ls": "#666666",
    "ls_pdifmp": "#0072b2",
    "pde": "#009e73",
    "pdifmp": "#d55e00",
}


def symbol(name: str) -> str:
    """The paper's symbol for a parameter, where that is the better known."""
    return PARAMETERS[name].symbol if name in PARAMETERS and name != "n_exercise" else name


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def plain(text: object) -> str:
    """Text that cannot steer a terminal."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") and char != "\n" else char
        for char in str(text)
    )


def decimals_for(stderr: float, value: float) -> int:
    """Enough to show two digits of the error, but no more than seven of the value."""
    most = 6 - math.floor(math.log10(abs(value))) if value else 4
    return max(min(1 - math.floor(math.log10(stderr)) if stderr > 0 else 4, most, 12), 0)


def with_error(value: float, stderr: float) -> str:
    decimals = decimals_for(stderr, value)
    return f"{value:.{decimals}f} ± {stderr:.{decimals}f}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    if seconds >= 1:
        return f"{seconds:.1f} s"
    return f"{seconds * 1e3:.3g} ms"


def size(count: float) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6)):
        if count >= factor:
            return f"{count / factor:.3g} {unit}"
    return f"{count / 1e3:.0f} kB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def value_text(value: Any) -> str:
    return label(value.item() if hasattr(value, "item") else value)


def assignments(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in values.items())
