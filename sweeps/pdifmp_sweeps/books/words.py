"""What a column's name can mean."""

import difflib
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from pdifmp_sweeps.cases import COLUMN_NAMES
from pdifmp_sweeps.grid import PRICER, TABLES
from pdifmp_sweeps.values import PARAMETER_NAMES, fold
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS
from pdifmp_tasks.results import OWN_DIMS, VARIABLES

EXPIRY, DAYS, QUOTE_DATE, SYMBOL = "expiry", "days", "quote_date", "symbol"
"""The *roles* that a column can have, besides that of a parameter or the label."""

TITLE = "title"
"""What [columns] calls the lines of prose, as a source: the titles, and the headings among rows."""

ON_REQUEST = {
    fold(name): name
    for name in ("cash_dividend", "ex_dividend", "dividend_interval", "price_level")
}
"""The parameters that a column's name alone does not give. `dividends` says why."""

_OUR_NAMES = {word: role for word, role in COLUMN_NAMES.items() if word not in ON_REQUEST}
_SPELLINGS = {
    "option": "type optiontype opttype optiontyp contracttype callput putcall callorput putorcall "
    "cp pc cpflag flag right optionright kind side",
    "s0": "s spotprice underlying underlyingprice underlyinglast underlyinglastprice undprice "
    "underlyingspot underlyingclose underlyingmid underlyingvalue activeunderlyingprice stock "
    "stockprice shareprice assetprice",
    "strike": "strikeprice strikepr strikes exerciseprice",
    "sigma": "iv ivol impliedvolatility impliedvol implvolatility implvol impvolatility impvol",
    "maturity": "ttm tau timetomaturity timetoexpiry timetoexpiration yearstoexpiry",
    "rate": "rf riskfreerate interestrate",
    "dividend": "dividendyield divyield",
    EXPIRY: "expiry expirydate expirydt expiration expirationdate expiredate expires exp expdate "
    "exdate maturitydate",
    DAYS: "dte days daysleft daystoexpiry daystoexpiration daystoexp daystomaturity maturitydays",
    QUOTE_DATE: "quotedate quotetime quotedatetime datadate asof asofdate valuationdate "
    "snapshotdate pricedate date timestamp",
}
MARKET_NAMES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
BIDS, ASKS = ("bid", "bidprice", "bestbid"), ("ask", "askprice", "offer", "bestask", "bestoffer")
PRICES = {*BIDS, *ASKS, "mid", "mark", "last", "lastprice", "lastsale", "ltp", "settle"}
OPEN_INTEREST = {"openinterest", "openint", "oi"}
QUOTES = {*PRICES, *OPEN_INTEREST, "volume", "vol", "gamma", "vega", "theta", "rho"}
NOTES = {word + s for word in ("note", "comment", "remark", "description") for s in ("", "s")}

_KINDS = {"call": ("c", "call", "calls", "ce"), "put": ("p", "put", "puts", "pe")}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words}
KIND_OF_SIGN: dict[float | None, str] = {1: "call", -1: "put"}
"""The sign of the payoff, as some tables give it. Only a column that [columns] names is read so."""

_UNIT = re.compile(r"[(\[]\s*(usd|eur|gbp|chf|jpy|years?|yrs?|y)\s*[)\]]", re.IGNORECASE)
_IMPLIED = re.compile(r"(^|_)iv(ol)?(_|$)|impl?(ied)?_?vol")
_OF_ANALYSES = "run parameter other difference excess z slope curvature implied_volatility total"
_TAKEN = {*PARAMETERS, *SETTINGS, *TABLES, *OWN_DIMS, PRICER, "numerics_version"}
_TAKEN |= {*(variable.name for variable in VARIABLES), *_OF_ANALYSES.split(), "c", "row"}


@lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """With no case, punctuation or unit."""
    return re.sub(r"\W", "", fold(_UNIT.sub("", name[:200])))


def role_of(name: str) -> str | None:
    if re.match(r"ex[-_ ]date", name, re.IGNORECASE):  # of a dividend
        return None
    role = _OUR_NAMES.get(bare(name)) or MARKET_NAMES.get(bare(name))
    return None if "%" in name and not is_share(role) else role


def is_share(role: str | None) -> bool:
    """Whether it can be given in per cent."""
    return role in PARAMETERS and PARAMETERS[role].unit.startswith("1/")


def is_known(name: str) -> bool:
    return bool(role_of(name)) or bare(name) in QUOTES


def is_ours(name: str) -> bool:
    """Whether a book that has only such names needs no guess at all."""
    return not name or fold(name) in _OUR_NAMES or fold(name) in NOTES


def are_ours(header: Collection[str]) -> bool:
    """Likewise of all its names. Cash dividends with no yield bring in the names `ON_REQUEST`."""
    roles = {COLUMN_NAMES.get(fold(name)) for name in header}
    asks = bool(roles & {"cash_dividend", "ex_dividend"}) and "dividend" not in roles
    return all(is_ours(name) or (asks and fold(name) in ON_REQUEST) for name in header)


def is_foreign(name: str) -> bool:
    return is_known(name) and not is_ours(name)


def kind_of(cell: Any) -> str | None:
    return _KIND_OF.get(fold(cell)) if isinstance(cell, str) else None


def split_name(name: str) -> tuple[str | None, str]:
    """The kind that a name such as "Call Bid" or "IV_P" belongs to, and the rest."""
    parts = snake(name).split("_")
    if len(parts) > 1 and not is_known(name):
        for word, rest in ((parts[0], parts[1:]), (parts[-1], parts[:-1])):
            if kind := kind_of(word):
                return kind, " ".join(rest).replace("pct", "%")
    return None, name


def is_some_volatility(name: str) -> bool:
    """Such as "IV bid": one of several, perhaps."""
    return bool(_IMPLIED.search(snake(name)))


def near_miss(name: str) -> str | None:
    """The parameter that this is probably a slip for."""
    if (word := bare(name)) in PARAMETER_NAMES and word not in ON_REQUEST:  # as in "Strike %"
        return None
    for known, parameter in PARAMETER_NAMES.items():
        if known == PRICER or known in ON_REQUEST:  # with the first, every Price would be one
            continue
        swapped = len(known) > 2 and sorted(word) == sorted(known) and word[0] == known[0]
        alike = len(known) > 3 and difflib.SequenceMatcher(None, word, known).ratio() >= 0.8
        if swapped or alike or word.replace("o", "0") == known:
            return parameter
    return None


def snake(name: str) -> str:
    text = unicodedata.normalize("NFKC", name[:200]).replace("%", " pct ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text).casefold()
    return re.sub(r"[\W_]+", "_", text).strip("_")[:48].strip("_")


def coordinate_name(name: str, used: set[str]) -> str:
    """A name that every store and export can hold, and that hides none of ours."""
    word = snake(name) or "column"
    if word in _TAKEN or fold(word) in PARAMETER_NAMES or word[0].isdigit():
        word = f"market_{word}"
    numbered = (word if n == 1 else f"{word}_{n}" for n in range(1, len(used) + 2))
    return next(each for each in numbered if each not in used)


def todays_names(carried: Collection[str]) -> dict[str, str]:
    """For those of a store's carried columns that hide a later parameter: what they are called."""
    hiding = [name for name in carried if fold(name) in PARAMETER_NAMES]
    return {name: coordinate_name(name, set(carried)) for name in hiding}
