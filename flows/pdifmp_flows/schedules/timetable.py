"""When runs are due. Prefect's own schedules answer, so there is one dialect of cron."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from typing import Any
from zoneinfo import ZoneInfo

from pdifmp_flows.tracking import prefect_private
from pdifmp_sweeps.errors import Faults, shown

SHORTEST_INTERVAL = 10.0


def read_schedule(cron: str | None, interval: float | None, timezone: str) -> Any:
    """Prefect's CronSchedule or IntervalSchedule. Raises SpecError, with every fault."""
    from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule

    faults, now = Faults(), datetime.now(UTC).replace(microsecond=0)
    if (cron is None) == (interval is None):
        faults.add('give either --cron "0 18 * * 1-5" or --interval SECONDS')
    if interval is not None and not SHORTEST_INTERVAL <= interval <= 1e9:
        faults.add(f"--interval: must be at least {SHORTEST_INTERVAL:g} seconds, got {interval:g}")
    if cron is not None and (problem := _problem_of(cron, now)):
        mend = 'write minute, hour, day, month and weekday, as in "0 18 * * 1-5" or "0 18 * * L5"'
        faults.add(f"--cron: {shown(cron)} {problem}; {mend}")
    try:
        ZoneInfo(timezone)
        CronSchedule(cron="0 0 * * *", timezone=timezone)  # Prefect knows fewer names
    except (LookupError, ValueError, OSError):
        faults.add(f"--timezone: {shown(timezone)} is unknown; use a name such as Europe/Vienna")
    faults.raise_any()
    if interval:
        every = timedelta(seconds=interval)
        # Whole days keep to the zone's clocks. Prefect would drop the repeated hour from others.
        zone = timezone if every.days else "UTC"
        return IntervalSchedule(interval=every, anchor_date=now, timezone=zone)
    return CronSchedule(cron=str(cron), timezone=timezone)


def _problem_of(cron: str, now: datetime) -> str:
    from prefect.client.schemas.schedules import CronSchedule

    # The parser of cron raises errors of many kinds, and most say nothing that a user could use.
    try:
        schedule = CronSchedule(cron=cron, timezone="UTC")
    except Exception:
        return "is not a cron expression that Prefect takes"
    try:
        next(prefect_private.dates_from(schedule, now))
    except Exception:
        return "never comes due"
    return ""


def is_same_timetable(one: Any, other: Any) -> bool:
    """An interval's anchor is no choice of the user's, and under a day its zone has no meaning."""
    is_short = hasattr(one, "interval") and not one.interval.days
    idle = {"anchor_date", "timezone"} if is_short else {"anchor_date"}
    return bool(one.model_dump(exclude=idle) == other.model_dump(exclude=idle))


def due_times(schedule: Any, after: datetime, until: datetime) -> Iterator[datetime]:
    """In order, and in the schedule's time zone. `until` itself counts, and `after` does not."""
    # Two datetimes of one zone would be compared by its clocks, which repeat an hour in autumn.
    first, last = after.timestamp(), until.timestamp()
    dates = prefect_private.dates_from(schedule, after)
    return (d for d in takewhile(lambda d: d.timestamp() <= last, dates) if d.timestamp() > first)


def title(due: datetime | None, deployment: Any) -> str:
    """What messages call the run of that due time."""
    assert due
    with suppress(LookupError, TypeError, ValueError):  # anyone may edit them in Prefect's UI
        due = due.astimezone(ZoneInfo(deployment.parameters["timezone"]))
    return f"the run of {due:%Y-%m-%d %H:%M:%S %Z}"
