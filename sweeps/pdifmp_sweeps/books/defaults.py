"""The second rule, for terms that nothing gives: none takes its default in silence."""

from collections.abc import Mapping
from statistics import median_low
from typing import Any

from pdifmp_sweeps.books import choices, likeliest, roles, words
from pdifmp_sweeps.books.draft import Draft
from pdifmp_sweeps.books.maturities import Maturities
from pdifmp_sweeps.books.numbers import PLAIN
from pdifmp_sweeps.books.words import EXPIRY, QUOTE_DATE
from pdifmp_sweeps.errors import places, shown
from pdifmp_sweeps.values import label
from pdifmp_tasks.parameters import PARAMETERS

CONTRACT = ("option", "s0", "strike", "maturity", "sigma")

_IN_WORDS = {
    "option": "call or put",
    "s0": "the price of the underlying",
    "strike": "the strike",
    "maturity": "the expiry",
}
_NOTICED_GAPS = (*CONTRACT, "rate", "cash_dividend")
_MOST_NAMED = 6


def check_missing_terms(draft: Draft, values: Mapping[str, list[Any]], times: Maturities) -> None:
    """A market's chain must state its contracts. Any other book gets its defaults, with a warning
    if something that we did not understand may have held a term.
    """
    missing = [name for name in CONTRACT if name not in values and not draft.is_set(name)]
    missing = [name for name in missing if name != "maturity" or not times.needs_a_day]
    wants_a_day = times.needs_a_day or ("maturity" in missing and not draft.has_a_day)
    advice = likeliest.advise(draft, missing + [QUOTE_DATE] * wants_a_day, _level(draft, values))
    day = _if_it_is(advice, QUOTE_DATE, f'{likeliest.VALUATION_DATE}, or "today"')
    if times.needs_a_day:
        fault = "the expiries need a day to count from, and no column is known to give it"
        draft.faults.add(f"{draft.header_at}: {fault}; {day}")
    required = {"strike", "maturity"} if roles.is_chain(draft) else set()
    required |= {"s0"} if "sigma" in values and draft.market else set()
    required |= {"option", "s0", "strike"} if times.expiries else set()
    unknown = [shown(column.key) for column in likeliest.not_understood(draft)]
    quiet = []
    for name in missing:
        mend = _if_it_is(advice, name, f"write {name} under [parameters]")
        if name == "maturity" and name not in advice and draft.surroundings[0].has_bare_date:
            line = choices.line(EXPIRY, words.TITLE)
            mend = f"if it is the date in a title or in the sheet's name, {line}; if not, {mend}"
        if f"write {EXPIRY} =" in mend and wants_a_day:
            mend += f". Expiries need a day to count from: {day}"
        default = f"no column gives {name}, so it is {_default(name)} throughout"
        if name in required:
            mend += "" if name in advice else _not_understood(unknown)
            draft.faults.add(f"{draft.header_at}: no column gives {_IN_WORDS[name]}; {mend}")
        elif name in advice:
            draft.notes.append(f"{draft.header_at}: {default}; {mend}")
        elif name == "option" and any(each.option for each in draft.surroundings):
            draft.notes.append(
                f"{draft.header_at}: {default}, whatever a title or a heading says; {mend}"
            )
        elif unknown or draft.market:
            quiet.append(name)
    if quiet:
        draft.notes.append(_defaulted(draft.header_at, quiet, unknown))


def _if_it_is(advice: Mapping[str, tuple[str, str]], term: str, otherwise: str) -> str:
    if term not in advice:
        return otherwise
    return f"if it is {shown(advice[term][0])}, {advice[term][1]}; if not, {otherwise}"


def _default(name: str) -> str:
    default: Any = PARAMETERS[name].default
    return label(default)


def _not_understood(unknown: list[str]) -> str:
    more = f" and {len(unknown) - _MOST_NAMED} more" * (len(unknown) > _MOST_NAMED)
    names = ", ".join(unknown[:_MOST_NAMED])
    return f". Not understood, and only carried: {names}{more}" * bool(unknown)


def _defaulted(where: str, names: list[str], unknown: list[str]) -> str:
    values = ", ".join(f"{name} = {_default(name)}" for name in names)
    return (
        f"{where}: no column gives {' or '.join(names)}, so every case has {values}"
        f"{_not_understood(unknown)}. Give {'each' if names[1:] else 'it'} under [parameters], "
        "or name its column under [columns]"
    )


def _level(draft: Draft, values: Mapping[str, list[Any]]) -> float | None:
    """A typical price of the underlying, or else a typical strike."""
    for name in ("s0", "strike"):
        written = values.get(name, [draft.parameters.get(name)])
        if numbers := [n for n in map(PLAIN.number, written[:1000]) if n and n > 0]:
            return median_low(numbers)
    return None


def check_gaps(draft: Draft, rows: Mapping[str, Mapping[str, Any]]) -> None:
    """Blank cells in the rows that are priced."""
    for name in [name for name in _NOTICED_GAPS if name not in draft.given.unread]:
        lacking = [where for where, row in rows.items() if name not in row]
        if not lacking or name not in draft.origins:
            continue
        if name in draft.parameters:
            draft.readings.append(
                f"{name} is from [parameters] where it is blank: {places(lacking)}"
            )
        elif name == "cash_dividend":
            draft.readings.append(f"there is no cash dividend where it is blank: {places(lacking)}")
        else:
            draft.notes.append(
                f"{places(lacking)}: {name} is blank, and so takes its default of "
                f"{_default(name)}; fill it in, or give {name} under [parameters]"
            )
