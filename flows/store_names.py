"""{date} and {time} in a store's path."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo


def fill_in(template: str, moment: datetime, timezone: str | None = None) -> str:
    """{date} is the day in `timezone`, by default the machine's. {time} is the date and time in
    UTC, which names no two moments alike when the clocks change.
    """
    day = moment.astimezone(ZoneInfo(timezone) if timezone else None)
    return template.replace("{date}", f"{day:%Y-%m-%d}").replace(
        "{time}", f"{moment.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"
    )
