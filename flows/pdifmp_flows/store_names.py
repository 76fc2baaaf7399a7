"""{date} and {time} in a store's path."""

import glob
import os
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from pdifmp_storage.errors import StoreError
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.media.patterns import find_stores

_DAY = "[0-9]" * 4 + "-[0-9][0-9]" * 2


def fill_in(template: str, moment: datetime, timezone: str | None = None) -> str:
    """{date} is the day in `timezone`, by default the machine's. {time} is the date and time in
    UTC, which names no two moments alike when the clocks change.
    """
    day = moment.astimezone(ZoneInfo(timezone) if timezone else None)
    return template.replace("{date}", f"{day:%Y-%m-%d}").replace(
        "{time}", f"{moment.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"
    )


def fill_in_any(store: Any, moment: datetime) -> Any:
    """What is no path is left for the store to refuse."""
    return fill_in(str(store), moment) if isinstance(store, str | os.PathLike) else store


def latest_store(template: str, before: str) -> str | None:
    """Of the stores that `template` has named, the last before that one; or else that one.

    Dates and times are written so that their names sort in the order of time.
    """
    with suppress(StoreError):
        template, before = open_medium(template).url, open_medium(before).url
        pattern = glob.escape(template).replace("{date}", _DAY)
        found = find_stores(pattern.replace("{time}", f"{_DAY}T{'[0-9]' * 6}Z"))
        return max((store for store in found if store < before), default=before)
    return None
