"""Numbers and users' text, as they are shown to a person."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pdifmp_sweeps.phrases import counted as counted
from pdifmp_sweeps.phrases import duration as duration
from pdifmp_sweeps.phrases import plain as plain
from pdifmp_sweeps.values import label
from pdifmp_tasks.methods import METHODS, WITH_HINDSIGHT
from pdifmp_tasks.parameters import AMERICAN, AT_JUMPS, PARAMETERS, Value

HINDSIGHT = "pdifmp picks each path's best date in hindsight; no holder earns it"
SHORTFALL = "(+x): the value may be higher by a further x, the shortfall of the exercise rule"

# Beside the three standard errors that the interval has anyway, less than this adds under a sixth.
NOTABLE_SHORTFALL = 0.5
ROUNDING_ERROR = 1e-12
SMALL = 1e-4  # below it, the zeros after the point are too many to count

COLOURS = {name: method.colour for name, method in METHODS.items()}


def style_text(exercise: str, dates: object) -> str:
    """Which option a price is that of."""
    undated = {AMERICAN: "American: at any time", AT_JUMPS: "at jumps and at maturity"}
    return undated.get(exercise, f"Bermudan: on {dates} {'date' if dates == 1 else 'dates'}")


def dividends_text(ex_dates: Any, amount: Value) -> str:
    """Those within an option's life, whose `ex_dates` are in years."""
    if not len(ex_dates):
        return "none up to maturity"
    first = f"in {ex_dates[0]:.3g} years"
    return f"{len(ex_dates)} of {label(amount)}, {'the first ' * (len(ex_dates) > 1)}{first}"


def describe_readings(readings: Sequence[str]) -> list[str]:
    return (
        ["the cases were read so:", *(f"  {plain(each)}" for each in readings)] if readings else []
    )


def legend_label(method: str) -> str:
    return f"{method} (hindsight)" if method in WITH_HINDSIGHT else method


def symbol(name: str) -> str:
    """The paper's symbol for a parameter, where that is the better known."""
    return PARAMETERS[name].symbol if name in PARAMETERS and name != "n_exercise" else name


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:z.1%}"


def notation(value: float, error: float) -> Callable[[float], str]:
    """How to write a value and its errors, so that their digits line up.

    It shows two digits of the error, but no more than seven of the value; of an exact value, four
    decimals or four digits. Small numbers share one exponent.
    """
    largest = max(abs(value), error)
    if largest < ROUNDING_ERROR:
        return "{:z.4f}".format
    first = math.floor(math.log10(largest))
    exponent = first if largest < SMALL else 0
    last = math.floor(math.log10(error)) - 1 if error > 0 else min(first - 3, -4)
    decimals = max(exponent - max(last, first - 6), 0)
    suffix = f"e{exponent}" if exponent else ""
    return lambda number: f"{number / 10.0**exponent:z.{decimals}f}{suffix}"


def notable(shortfall: Any, stderr: Any) -> Any:
    """Whether a shortfall, or each of an array, is worth a reader's attention. NaN is not."""
    return (shortfall > NOTABLE_SHORTFALL * stderr) & (shortfall > ROUNDING_ERROR)


def error_parts(
    value: float, stderr: float, shortfall: float = 0.0, excess: float = 0.0
) -> tuple[str, str]:
    """As "4.4778 ± 0.0012" and " (+0.0031)", which is empty unless an allowance is notable."""
    sides = {
        sign: side for sign, side in (("-", excess), ("+", shortfall)) if notable(side, stderr)
    }
    written = notation(value, stderr if stderr > 0 else max(sides.values(), default=0.0))
    visible = [sign + written(side) for sign, side in sides.items() if written(side) != written(0)]
    return f"{written(value)} ± {written(stderr)}", f" ({', '.join(visible)})" if visible else ""


def with_error(value: float, stderr: float, shortfall: float = 0.0, excess: float = 0.0) -> str:
    return "".join(error_parts(value, stderr, shortfall, excess))


def two_digits(number: float) -> str:
    if 0 < abs(number) < SMALL:
        return f"{number:.2g}"
    return f"{float(f'{number:.2g}'):z,.12g}"


def size(count: float) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6)):
        if count >= factor:
            return f"{count / factor:.3g} {unit}"
    return f"{count / 1e3:.0f} kB"


def value_text(value: Any) -> str:
    return label(value.item() if hasattr(value, "item") else value)


def short_text(value: Any) -> str:
    """A count of days, in years, has more digits than a reader wants."""
    is_long = isinstance(value, float) and len(value_text(value)) > 12
    return f"{value:.6g}" if is_long else value_text(value)


def assignments(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in values.items())
