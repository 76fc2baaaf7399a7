"""Read a spec for the store that it goes into, which may have been begun on an earlier day."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from pdifmp_flows.store_names import fill_in_any
from pdifmp_storage.attributes import releases
from pdifmp_storage.begun import is_store, read_begun, require_begun
from pdifmp_sweeps.books.dates import means_today
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.extension import cases_of
from pdifmp_sweeps.spec import Spec, load_on, outline, source_of


class Loaded(NamedTuple):
    spec: Spec
    store: Any  # with {date} and {time} filled in
    notes: tuple[str, ...] = ()


def load_for_store(
    source: Any, overrides: Mapping[str, Any] | None, store: Any, overwrite: bool, refresh: bool
) -> Loaded:
    """An unfinished store keeps its valuation date, while the book is still the one that it was
    begun with. So "today" means that day, and the age of the quotes counts from it.
    """
    if is_store(source):
        return _load_from_store(source, overrides, store)
    written, begun, today = source_of(source), None, date.today()
    with suppress(SpecError):  # loading it whole reports this fault with all the others
        named = source if isinstance(source, Spec) else outline(written, overrides)
        store = fill_in_any(named.default_store() if store is None else store, datetime.now(UTC))
        if not overwrite and written.keeping(["cases", "valuation_date"]).document:
            begun = read_begun(store)
    day = begun.valued if begun else None
    if begun and day and day != today and (refresh or not begun.is_finished()):
        is_settled = isinstance(source, Spec) and not _says_today(source)
        spec = source if is_settled else load_on(day, written, overrides)
        is_its_book = cases_of(spec.grid) <= cases_of(begun.grid)
        if is_its_book and max(spec.dating.quoted, default=day) <= day:
            note = f'"today" is {day}, the day on which this store was begun'
            return Loaded(spec, store, (note,) * _says_today(spec))
    spec = source if isinstance(source, Spec) else load_on(today, written, overrides)
    return Loaded(spec, store)


def _load_from_store(source: Any, overrides: Mapping[str, Any] | None, store: Any) -> Loaded:
    """What a store was asked for, to go into another store, or else into the same."""
    begun = require_begun(source)
    spec = begun.spec_with(overrides) if overrides else begun.spec()
    if store is None:
        return Loaded(spec, str(source))
    note = f"{source} has cells of older numerics, whose results will differ when computed again"
    is_older = releases.has_older_numerics(begun.generation.attributes)
    return Loaded(spec, fill_in_any(store, datetime.now(UTC)), (note,) * is_older)


def _says_today(spec: Spec) -> bool:
    return means_today(spec.document.get("valuation_date"))
