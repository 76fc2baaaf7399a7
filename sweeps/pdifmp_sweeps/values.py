"""Names and values as people type them, reduced to one spelling each."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any

from pdifmp_sweeps.errors import Faults, SpecError, shown, suggestion
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS, Parameter, Value

MAX_AXIS = 100_000
MAX_TEXT = 200
_RESIDUE = 2e-15

_NUMBER = re.compile(r"[+-]?(\d[\d_]*\.?\d*|\.\d+)([eE][+-]?\d{1,4})?")
_RAISED = re.compile("[\u00b2\u00b3\u00b9\u2070-\u209f]")  # normalising would turn 10⁵ into 105
# A hyphen is a minus sign only where it cannot join two words, as it does in "run-2".
_NUMBER_IN_TEXT = re.compile(r"((?:(?<![^\s=_/])-)?[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?)")
_NOT_FINITE = re.compile(r"[+-]?\.?(nan|inf|infinity)", re.IGNORECASE)
_CHOICE_ALIASES = {"k": "strike", "lsclassic": "ls", "rq": "rate - dividend"}


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Drop what never distinguishes two names: case, spaces, joiners and typographic variants."""
    return re.sub(r"[\s_+\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", text).casefold())


def spellings(declared: Mapping[str, Parameter]) -> dict[str, str]:
    return {fold(s): name for name, p in declared.items() for s in (name, p.symbol, *p.aliases)}


PARAMETER_NAMES, SETTING_NAMES = spellings(PARAMETERS), spellings(SETTINGS)


def plain_names(*names: str) -> dict[str, str]:
    return {fold(name): name for name in names}


def read_keys(table: Any, names: Mapping[str, str], faults: Faults, where: str) -> dict[str, Any]:
    """A table under its canonical keys. Unknown and repeated keys go to `faults`."""
    prefix = f"{where}." if where else ""
    if not isinstance(table, Mapping):
        faults.add(f"{where or 'the spec'}: expected a table of name = value, got {shown(table)}")
        return {}
    found: dict[str, Any] = {}
    spelt: dict[str, Any] = {}
    for key, value in table.items():
        name = names.get(fold(str(key)))
        if name is None:
            if len(faults.found) < 200:  # suggestions are slow, and no more would be shown
                faults.add(f"{prefix}{shown(str(key))[1:-1]}: {unknown_key(str(key), names)}")
        elif name in found:
            both = f"{shown(spelt[name])} and {shown(key)}"
            faults.add(f"{prefix}{name}: given twice, as {both}; keep one")
        else:
            found[name], spelt[name] = value, key
    return found


def unknown_key(key: str, names: Mapping[str, str]) -> str:
    for section, others in (("parameters", PARAMETER_NAMES), ("simulation", SETTING_NAMES)):
        if fold(key) in others:
            return f"unknown key here; it belongs under [{section}]"
    return f"unknown key; {suggestion(key, dict.fromkeys(names.values()))}"


def read_number(raw: Any) -> Decimal:
    """The decimal a user meant, from a number or from text such as "1e5" or " 6 %"."""
    if isinstance(raw, str):
        text = unicodedata.normalize("NFKC", raw[:400]).replace("\N{MINUS SIGN}", "-").strip()
        digits = text.removesuffix("%").rstrip()
        if _NUMBER.fullmatch(digits) and len(raw) < 400 and not _RAISED.search(raw):
            return Decimal(digits.replace("_", "")).scaleb(-2 if text.endswith("%") else 0)
        if _NOT_FINITE.fullmatch(text):
            raise SpecError(f"{shown(raw)} is not a finite number; give one that is")
        mend = "; use a point for decimals and no thousands separator" if "," in text else ""
        raise SpecError(f"expected a number, got {shown(raw)}{mend}")
    if isinstance(raw, bool) or not isinstance(raw, numbers.Real | Decimal):
        raise SpecError(f"expected a number, got {shown(raw)}")
    if isinstance(raw, numbers.Integral):
        return Decimal(int(raw))
    if not math.isfinite(raw):
        raise SpecError(f"{raw} is not a finite number; give one that is")
    try:
        return _snapped(float(str(raw)))  # str keeps a float32 the short decimal it prints as
    except ValueError:
        return _snapped(float(raw))


def _snapped(number: float) -> Decimal:
    """0.1 + 0.2 is meant as 0.3, but 1 / 3 as itself."""
    return Decimal(repr(snapped(number)))


def snapped(number: float, residue: float = _RESIDUE) -> float:
    """And 6.9e-18, the `residue` of -0.03 + 3 x 0.01, is meant as 0; but a typed 1e-18 stays."""
    if math.isclose(short := float(f"{number:.12g}"), number, rel_tol=4e-15):
        return short
    return near + 0.0 if abs((near := round(number, 8)) - number) <= residue else number


def residue_of(values: Sequence[Any]) -> float:
    """What rounding may have left in a list that was made by adding a step again and again."""
    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
    return min(max(_RESIDUE, 2e-16 * len(sizes) * max(sizes, default=0)), 1e-11)


def as_meant(values: Sequence[Value]) -> list[Value]:
    """Stored values, without what rounding left in them. Two of them may then be equal."""
    residue = residue_of(values)
    return [snapped(value, residue) if isinstance(value, float) else value for value in values]


def read_value(parameter: Parameter, raw: Any) -> Value:
    if (
        getattr(raw, "ndim", None) == 0
        and hasattr(raw, "shape")
        and not isinstance(raw, numbers.Number)
    ):
        raw = raw.item()  # as from ds.s0[0]
    is_arithmetic = isinstance(raw, str) and parameter.bounds and re.search(r"\+|^\s*-", raw)
    if isinstance(raw, str) and not is_arithmetic:
        word = fold(raw)
        for choice in parameter.choices:
            if fold(choice) == word or _CHOICE_ALIASES.get(word) == choice:
                return choice
    if parameter.bounds is None:
        raise SpecError(
            f"{shown(raw)} is unknown; {suggestion(shown(raw).strip(chr(39)), parameter.choices)}"
        )
    try:
        number = read_number(raw)
    except SpecError as error:
        words = " or ".join(map(repr, parameter.choices))
        raise SpecError(f"{error}; it may also be {words}" if words else str(error)) from None
    if parameter.name == "cash_dividend" and "%" in unicodedata.normalize("NFKC", str(raw)):
        raise SpecError(f"expected an amount of cash, got {shown(raw)}; a yield is dividend")
    low, high = parameter.bounds
    if not Decimal(str(low)) <= number <= Decimal(str(high)):
        percent = parameter.unit == "1/year" and high < abs(number) <= 100
        mend = f"; for {number:g} per cent write {number / 100:g}" if percent else ""
        if parameter.name == "dividend" and number > high:
            mend += "; an amount of cash is cash_dividend"
        raise SpecError(f"must be from {low:g} to {high:g}, got {number:.12g}{mend}")
    if parameter.integer and number != number.to_integral_value():
        raise SpecError(f"must be a whole number, got {number:g}")
    return int(number) if parameter.integer else float(number) + 0.0


def read_setting(name: str, raw: Any) -> Any:
    if is_sweep(raw):
        raise SpecError("takes one value, since a store holds only one; use a store for each")
    return None if raw is None and name == "target_stderr" else read_value(SETTINGS[name], raw)


def is_sweep(raw: Any) -> bool:
    return (
        isinstance(raw, Iterable)
        and not isinstance(raw, str | bytes)
        and getattr(raw, "ndim", 1) > 0
    )


def read_axis(parameter: Parameter, raw: Any) -> tuple[Value, ...]:
    """The distinct values of a list, a range or a list with ranges in it, in ascending order."""
    values: list[Value] = []
    faults = Faults()
    listed = [raw] if isinstance(raw, Mapping) else list(islice(raw, MAX_AXIS + 2))
    residue = residue_of(listed)
    for count, item in enumerate(listed):
        if isinstance(item, float) and math.isfinite(item):
            item = snapped(float(item), residue)
        with faults.at():
            items = read_range(item, parameter.integer) if isinstance(item, Mapping) else [item]
            for end in (items[0], items[-1]):  # a range's ends say at once if it is out of bounds
                read_value(parameter, end)
            values += [read_value(parameter, value) for value in items]
        if max(count, len(values)) > MAX_AXIS:
            raise SpecError(f"more than {MAX_AXIS:,} values, which is the limit for one parameter")
    faults.raise_any()
    if not values:
        raise SpecError("the list is empty; give at least one value, or remove the key")
    return in_order(values)


def in_order(values: Iterable[Value]) -> tuple[Value, ...]:
    return tuple(sorted(set(values), key=lambda value: (isinstance(value, str), value)))


def by_its_numbers(text: str) -> tuple[list[str | float], str]:
    """A key by which "run-2" comes before "run-10", and "alpha=-0.02" before "alpha=-0.01"."""
    parts = _NUMBER_IN_TEXT.split(text)
    return [float(part) if n % 2 else part for n, part in enumerate(parts)], text


def read_range(table: Mapping[str, Any], whole: bool = False) -> list[Decimal]:
    """{start, stop, step} or {start, stop, num, log}; stop is included.

    For a parameter of `whole` numbers, the inner values of a logarithmic range are rounded.
    """
    faults = Faults()
    given = read_keys(table, plain_names("start", "stop", "step", "num", "log"), faults, "range")
    if not {"start", "stop"} <= given.keys() or ("step" in given) == ("num" in given):
        faults.add("a range needs start, stop, and either step or num")
    number = {}
    for key in [key for key in given if key != "log"]:
        with faults.at(key):
            number[key] = read_number(given[key])
    faults.raise_any()

    start, stop, log = number["start"], number["stop"], read_flag(given.get("log", False))
    if stop < start:
        raise SpecError(f"the range runs backward, from {start:g} to {stop:g}; swap start and stop")
    if log and (start <= 0 or "step" in given):
        raise SpecError("a range with log = true needs num, not step, and a start above 0")
    if "step" in given and number["step"] <= 0:
        raise SpecError(f"step must be above 0, got {number['step']:g}")
    # The slack lets a step such as 1 / 3, which no decimal equals, reach its stop.
    count = (
        number["num"]
        if "num" in given
        else (stop - start) / number["step"] + Decimal("1.000000001")
    )
    if count > MAX_AXIS + 1:
        raise SpecError(
            f"the range has {count:.3g} values and the limit is {MAX_AXIS:,}; "
            "use a larger step or a smaller num"
        )
    if "step" in given:
        steps = int(count) - 1
        if steps and count - int(count) < Decimal("2e-9"):  # it reaches stop, so divide the span
            return [start + (stop - start) * n / steps for n in range(steps + 1)]
        return [start + n * number["step"] for n in range(steps + 1)]
    if count != int(count) or count < (2 if stop > start else 1):
        raise SpecError(f"num must be a whole number, and 2 or more to reach stop; got {count:g}")
    gaps = max(int(count) - 1, 1)
    if log:
        ratio = float((stop / start).ln()) / gaps
        inner = [_snapped(float(start) * math.exp(min(n * ratio, 600))) for n in range(gaps)]
        return [inner[0], *(n.to_integral_value() if whole else n for n in inner[1:]), stop]
    return [start + (stop - start) * n / gaps for n in range(int(count))]


def read_flag(raw: Any) -> bool:
    word = fold(str(raw)) if isinstance(raw, str | bool) else ""
    if word not in ("true", "false", "yes", "no"):
        raise SpecError(f"expected true or false, got {shown(raw)}")
    return word in ("true", "yes")


def read_text(raw: Any, longest: int = MAX_TEXT) -> str:
    """A name or a label: one line, kept as it is otherwise."""
    if not isinstance(raw, str | int | float) or isinstance(raw, bool):
        raise SpecError(f"expected text, got {shown(raw)}; put it in quotes")
    text = unicodedata.normalize("NFC", " ".join(str(raw).split()))
    if not 0 < len(text) <= longest or any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise SpecError(f"must be 1 to {longest} characters, with no control characters")
    return text


def label(value: Value | date) -> str:
    """The shortest text that reads back as this value."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
