"""Which columns of a book are sources of what, from their names, their cells and [columns]."""

from pdifmp_sweeps.books import choices, dividends, words
from pdifmp_sweeps.books.dates import readings
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.symbols import read_symbol
from pdifmp_sweeps.books.words import DAYS, EXPIRY, QUOTE_DATE, SYMBOL, TITLE
from pdifmp_sweeps.cases import COLUMN_NAMES
from pdifmp_sweeps.errors import Faults, SpecError, shown, suggestion
from pdifmp_sweeps.values import SETTING_NAMES, fold, unknown_key

_OF_TIME = {"maturity", EXPIRY, DAYS}
_IN_SYMBOLS, _IN_TITLES = ("option", "strike", EXPIRY), ("option", "s0", EXPIRY, QUOTE_DATE)
_VAGUE_DATES = ("date", "timestamp")  # quote dates only for want of another column


def is_market(columns: list[Column]) -> bool:
    return any(
        words.bare(column.name) in words.QUOTES
        or (words.is_foreign(column.name) and words.role_of(column.name) in ("sigma", EXPIRY, DAYS))
        or words.is_some_volatility(column.name)
        or (words.role_of(column.name) != "label" and column.holds(read_symbol))
        for column in columns
        if fold(column.name) not in words.NOTES
    )


def is_chain(draft: Draft) -> bool:
    """Whether a book lists a market's contracts, with quotes, implied volatilities or symbols.

    One with a column "label" is the user's own, whatever quotes it carries.
    """
    quotes = words.PRICES | words.OPEN_INTEREST
    names = [column.name for column in draft.columns]
    is_quoted = any(words.bare(name) in quotes or words.is_some_volatility(name) for name in names)
    return SYMBOL in draft.found or (is_quoted and "label" not in map(fold, names))


def assign(draft: Draft) -> None:
    """Fill `draft.found`. The first column for each role is given it, and the rest are carried."""
    _follow_choices(draft)
    found, settled = draft.found, {*draft.found, *draft.pinned}
    settled |= _OF_TIME if settled & _OF_TIME else set()
    free = [column for column in draft.columns if not column.chosen]
    guesses = {column: _guess(column, draft) for column in free}
    if "sigma" not in (*found, *guesses.values()):
        guesses |= {column: "sigma" for column in free if _is_volatility(column, draft)}
    _take(draft, guesses, settled)
    if draft.market and SYMBOL not in found and "label" in found:
        found |= {SYMBOL: found["label"]} if found["label"][0].holds(read_symbol) else {}
    unknown = [column for column in free if not guesses[column]]
    _take(draft, _on_request(draft, unknown), settled)
    for column in unknown:
        with draft.faults.at(f"{draft.header_at}, column {shown(column.key)}"):
            _check_unknown(column, draft)
    draft.market |= bool(found.keys() & {EXPIRY, SYMBOL})
    for role, columns in found.items():
        for column in [column for column in columns if not column.unit]:
            if words.is_share(role) and "%" in column.name:
                column.unit = "percent"
            elif role in ("maturity", DAYS) and words.role_of(column.name) == DAYS:
                column.unit = "days"


def _take(draft: Draft, guesses: dict[Column, str | None], settled: set[str]) -> None:
    for role in dict.fromkeys(filter(None, guesses.values())):
        if role not in settled:
            with draft.faults.at(draft.header_at):
                draft.found[role] = _in_order([c for c in guesses if guesses[c] == role], role)
                draft.found[role][0].role = role


def _on_request(draft: Draft, unknown: list[Column]) -> dict[Column, str | None]:
    """A user's own table asks for these parameters by having `cash_dividend` or `ex_dividend`, and
    no yield. Earlier releases took either for a slip, so no table that they read is changed.
    """
    named = {column: words.ON_REQUEST.get(words.bare(column.name)) for column in unknown}
    asks = any(role and _slip_for(column, draft) for column, role in named.items())
    return named if asks and not is_chain(draft) else {}


def _follow_choices(draft: Draft) -> None:
    faults = Faults()
    for role, (name, unit, order) in draft.given.chosen.items():
        with faults.at(f"columns.{role}"):
            column, term = _named(draft.columns, name), EXPIRY if role == "maturity" else role
            if column is None and fold(name) == TITLE and term in _IN_TITLES:
                draft.pinned[term] = TITLE
                continue
            if column and column.holds(read_symbol) and term in _IN_SYMBOLS:
                draft.pinned[term] = column
                continue
            column = column or _missing(draft.columns, name)
            role = term if not unit and column.holds(readings) else role
            column.role, column.unit, column.order, column.chosen = role, unit, order, True
            draft.found[role] = [column]
    for name in draft.given.carried:
        with faults.at("columns.carry"):
            column = _named(draft.columns, name) or _missing(draft.columns, name)
            column.chosen = True
    faults.raise_any()


def _named(columns: list[Column], name: str) -> Column | None:
    for same in (str, words.bare, lambda text: words.bare(words.split_name(text)[1])):
        if alike := [column for column in columns if same(column.key) == same(name)]:
            return alike[0]
    return None


def _missing(columns: list[Column], name: str) -> Column:
    known = {column.key.casefold(): column.key for column in columns}
    raise SpecError(f"there is no column {shown(name)}; {suggestion(name, known.values())}")


def _guess(column: Column, draft: Draft) -> str | None:
    role = words.role_of(column.name)
    if (draft.market or not words.is_ours(column.name)) and column.holds(read_symbol):
        return SYMBOL if role != "label" else role
    if role == "maturity" and column.holds(readings):
        return EXPIRY
    if role == EXPIRY and column.filled and not column.holds(readings):
        return "maturity" if draft.has_fractions(column) else role
    if draft.market and role == "delta":  # the Greek, unless it holds our words
        return role if column.holds(lambda cell: fold(str(cell)) in ("s0", "strike")) else None
    if fold(column.name) in COLUMN_NAMES:
        return role
    if role == "option":
        return role if column.holds(words.kind_of) else None
    if role == QUOTE_DATE:
        return role if column.holds(readings) else None
    if role == "s0":  # "Underlying" is as often a ticker, which in Asia is a number
        vague = words.bare(column.name) in ("underlying", "stock")
        coded = vague and column.holds(lambda cell: str(cell).isdigit() and len(str(cell)) > 3)
        return role if column.holds(draft.notation.number) and not coded else None
    return role


def _is_volatility(column: Column, draft: Draft) -> bool:
    """A column "Vol" of whole numbers is volume."""
    return words.bare(column.name) == "vol" and draft.has_fractions(column)


def _in_order(rivals: list[Column], role: str) -> list[Column]:
    differing = [column for column in rivals if column.cells != rivals[0].cells]
    if differing and all(fold(column.name) in COLUMN_NAMES for column in rivals):
        both = f"{shown(rivals[0].key)} and {shown(differing[0].key)}"
        first, second = (choices.line(role, column.key) for column in (rivals[0], differing[0]))
        mend = f"for the first, {first}; for the second, {second}"
        raise SpecError(f"{role} is given twice, as {both}; keep one, or {mend}")
    if role == "label":
        return rivals[:1]
    return [c for c in rivals if words.bare(c.name) not in _VAGUE_DATES] or rivals[:1]


def _check_unknown(column: Column, draft: Draft) -> None:
    name = column.name
    if words.is_known(name) or fold(name) in words.NOTES:
        return
    carry = f"to keep the column as it is, {choices.carry_line(draft.given.carried, column.key)}"
    if len(name) > 1 and fold(name) in SETTING_NAMES:
        raise SpecError(f"{unknown_key(name, COLUMN_NAMES)}; or {carry}")
    if (meant := _slip_for(column, draft)) and not dividends.is_no_slip(column, draft):
        use = choices.line(meant, column.key)
        cash = f"; if it is cash, {choices.line('cash_dividend', column.key)}"
        cash *= meant == "dividend"
        raise SpecError(f"unknown key; did you mean {meant!r}? If so, {use}; or, {carry}{cash}")


def _slip_for(column: Column, draft: Draft) -> str | None:
    """A name that is nearly ours is likelier a slip than a column to carry. A market's own is not,
    if it is empty or the spec gives that parameter.
    """
    meant = words.near_miss(column.name)
    is_excused = draft.market and (not column.filled or draft.is_set(str(meant)))
    return None if meant in draft.found or is_excused else meant
