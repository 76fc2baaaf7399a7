"""What was priced, and what the page's names mean, from the declarations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import methods_of, unused_parameters
from pdifmp.display.wording import counted, short_text, symbol
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_tasks.methods import METHODS, Stopping
from pdifmp_tasks.parameters import AMERICAN, AT_JUMPS, BERMUDAN, PARAMETERS
from pdifmp_tasks.results import VARIABLES

_CELL = "one price: a contract, a value of each parameter, and a method"
_MOST_LISTED = 5


class Term(NamedTuple):
    name: str
    meaning: str
    values: str = ""


def meaning_of(name: str) -> str:
    """Of a parameter or a variable. Any other name has none."""
    if name in PARAMETERS:
        return PARAMETERS[name].description
    return next((variable.description for variable in VARIABLES if variable.name == name), "")


def key_terms(ds: xr.Dataset) -> list[Term]:
    """Those that the findings use: the methods, the swept parameters, and a cell."""
    return [
        *(Term(name, METHODS[name].description) for name in methods_of(ds) if name in METHODS),
        *(_parameter(ds, name) for name in _parameters(ds) if _is_swept(ds, name)),
        Term("cell", _CELL),
    ]


def other_terms(ds: xr.Dataset) -> list[Term]:
    return [
        *(_parameter(ds, name) for name in _parameters(ds) if not _is_swept(ds, name)),
        Term("±", meaning_of("stderr")),
        Term("shortfall", meaning_of("shortfall")),
    ]


def _parameters(ds: xr.Dataset) -> list[str]:
    unused = {"method", *unused_parameters(ds)}
    return [name for name in PARAMETERS if name in ds.coords and name not in unused]


def _is_swept(ds: xr.Dataset, name: str) -> bool:
    """The terms of a book's contracts are not, and neither is a mu0 that follows the rate."""
    is_own = "case" not in ds[name].dims and "comment" not in ds[name].attrs
    return is_own and len(_values(ds, name)) > 1


def _parameter(ds: xr.Dataset, name: str) -> Term:
    values, unit = _values(ds, name), PARAMETERS[name].unit
    is_long = len(values) > _MOST_LISTED and not isinstance(values[0], str)
    listed = _range(values) if is_long else ", ".join(map(short_text, values[:_MOST_LISTED]))
    more = ", …" if len(values) > _MOST_LISTED and not is_long else ""
    is_plain = unit in ("", "1", "currency")
    return Term(
        symbol(name) if symbol(name).lower() == name else f"{symbol(name)} ({name})",
        meaning_of(name) if is_plain else f"{meaning_of(name)} [{unit}]",
        listed + more,
    )


def _values(ds: xr.Dataset, name: str) -> list[Any]:
    """The distinct ones, in order. Joined runs leave blanks where one lacks a case."""
    found = pd.unique(ds[name].values.ravel()).tolist() if name in ds.coords else []
    return sorted(
        (value for value in found if value != "" and not pd.isna(value)),
        key=lambda value: (isinstance(value, str), value),
    )


def _number(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:z,.6g}"


def _percent(value: Any) -> str:
    return f"{100 * value:z.4g}%"


def _range(values: list[Any], written: Callable[[Any], str] = _number) -> str:
    return " to ".join(dict.fromkeys(map(written, values[:1] + values[-1:])))


def contract_text(ds: xr.Dataset) -> str:
    """As "A Bermudan put with strike 40 and maturity 1 year, on a stock at 36 to 44. ..."."""
    strike, maturity, expiry = (_values(ds, name) for name in ("strike", "maturity", "expiry"))
    options, styles = _values(ds, "option"), _styles(ds)
    adjective = " or ".join(style.capitalize() for style in styles if style != AT_JUMPS)
    cases = ds.sizes.get("case", 1)
    if cases > 1 or max(map(len, (options, strike, maturity))) > 1:
        words = [f"{cases:,}" * (cases > 1), adjective, " and ".join(f"{o}s" for o in options)]
    else:
        words = ["an" if adjective.startswith("A") else "a", adjective, *options]
    subject = " ".join(filter(None, words))
    life = f"maturity {_range(maturity)} {'year' if maturity == [1] else 'years'}"
    days = _values(ds, VALUATION_DATE) or [ds.attrs.get(VALUATION_DATE)]
    return (
        f"{subject[0].upper()}{subject[1:]} with strike {_range(strike)} and "
        f"{f'expiry {_range(expiry)}' if expiry else life}, on a stock at "
        f"{_range(_values(ds, 's0'))}{f', valued on {_range(days)}' if days[0] else ''}. "
        f"{_market_text(ds)} {_exercise_text(ds, styles)}"
    ).strip()


def _styles(ds: xr.Dataset) -> list[str]:
    """Those of the methods that have one, or else what the other methods imply."""
    methods = methods_of(ds)
    if any(method in PARAMETERS["exercise"].methods for method in methods):
        return _values(ds, "exercise")
    at_maturity = all(METHODS[method].stopping is Stopping.AT_MATURITY for method in methods)
    return ["european"] if at_maturity else [AT_JUMPS]


def _market_text(ds: xr.Dataset) -> str:
    sigma, rate = (_range(_values(ds, name), _percent) for name in ("sigma", "rate"))
    parts = [f"The volatility is {sigma}", f"the interest rate {rate}"]
    if any(paid := _values(ds, "dividend")):
        parts.append(f"the dividend yield {_range(paid, _percent)}")
    if any(paid := _values(ds, "cash_dividend")):
        parts.append(f"each cash dividend {_range(paid)}")
    return f"{', '.join(parts[:-1])} and {parts[-1]}."


def _exercise_text(ds: xr.Dataset, styles: list[str]) -> str:
    counts = _values(ds, "n_exercise")
    dates = counted(int(counts[0]), "date") if len(counts) == 1 else f"{_range(counts)} dates"
    when = {BERMUDAN: f"on {dates}", AMERICAN: "at any time", AT_JUMPS: "at jumps and at maturity"}
    allowed = [when[style] for style in styles if style in when]
    return f"The holder may exercise {', or '.join(allowed)}." if allowed else ""
