"""Read a spec for the store that it goes into, which may have been begun on an earlier day."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from flows.store_names import fill_in_any
from storage.begun import read_begun
from sweeps.books.dates import means_today
from sweeps.errors import SpecError
from sweeps.spec import Spec, load_on, outline, source_of


class Loaded(NamedTuple):
    spec: Spec
    store: Any  # with {date} and {time} filled in
    notes: tuple[str, ...] = ()


def load_for_store(
    source: Any, overrides: Mapping[str, Any] | None, store: Any, overwrite: bool, refresh: bool
) -> Loaded:
    """An unfinished store keeps its valuation date. So "today" means that day, and the age of the
    quotes counts from it.
    """
    written, day = source_of(source), None
    with suppress(SpecError):  # loading it whole reports this fault with all the others
        named = source if isinstance(source, Spec) else outline(written, overrides)
        store = fill_in_any(named.default_store() if store is None else store, datetime.now(UTC))
        if not overwrite and written.keeping(["cases"]).document:
            day = _day_to_resume_on(store, refresh)
    spec = source if isinstance(source, Spec) else load_on(day or date.today(), written, overrides)
    if day is None or not means_today(spec.document.get("valuation_date")):
        return Loaded(spec, store)
    if spec.dating.valued != day:  # it was loaded before its store was known
        spec = load_on(day, written, overrides)
    notes = [f'"today" is {day}, the day on which this store was begun'] * (day != date.today())
    return Loaded(spec, store, tuple(notes))


def _day_to_resume_on(store: Any, refresh: bool) -> date | None:
    begun = read_begun(store)
    if begun and begun.valued and (refresh or not begun.is_finished()):
        return begun.valued
    return None
