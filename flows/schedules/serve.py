"""Serve a spec on a schedule, until interrupted."""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from flows.errors import ServiceError
from flows.schedules.claims import claimed_at_home
from flows.store_names import fill_in
from flows.tracking.server import start_server, using_server
from storage.medium import open_medium
from storage.survey import check_ours
from sweeps.errors import Faults, shown

USUAL_PORT = 4200
SHORTEST_INTERVAL = 10.0


def check_schedule(cron: str | None, interval: float | None, timezone: str) -> None:
    from cronsim import CronSim, CronSimError

    faults = Faults()
    if (cron is None) == (interval is None):
        faults.add('give either --cron "0 18 * * 1-5" or --interval SECONDS')
    if interval is not None and not SHORTEST_INTERVAL <= interval <= 1e9:
        faults.add(f"--interval: must be at least {SHORTEST_INTERVAL:g} seconds, got {interval:g}")
    if cron is not None:
        try:
            if len(cron.split()) != 5:
                raise CronSimError("Wrong number of fields")
            CronSim(cron, datetime.now())
        except CronSimError as error:
            mend = 'write minute, hour, day, month and weekday, as in "0 18 * * 1-5"'
            faults.add(f"--cron: {shown(cron)}: {str(error).lower()}; {mend}")
    try:
        ZoneInfo(timezone)
    except (LookupError, ValueError, OSError):
        faults.add(f"--timezone: {shown(timezone)} is unknown; use a name such as Europe/Vienna")
    faults.raise_any()


def check_store(template: str) -> None:
    """Now, rather than at the first run in the night."""
    check_ours(open_medium(fill_in(template, datetime.now(UTC))))


def serve_spec(
    name: str,
    parameters: dict[str, Any],
    cron: str | None,
    interval: float | None,
    port: int | None,
    announce: Callable[[str, Path | None], None],
    note: Callable[[str], None],
) -> None:
    """`parameters` are those of the flow `scheduled_sweep`. `announce` gets the address of the
    UI, and the file that holds its auth string if we made one. `note` gets news for the user.
    """
    import httpx
    from prefect.settings import get_current_settings

    with ExitStack() as stack:
        if not get_current_settings().api.url:
            stack.enter_context(claimed_at_home(name, get_current_settings().home))
        own_server = start_server(stack, USUAL_PORT if port is None else port, or_any=port is None)
        from flows.schedules.deployment import serve_deployment

        server = own_server()
        stack.enter_context(using_server(server, patient=True))
        auth_file = server.auth_file if server else None
        try:
            serve_deployment(
                name, parameters, cron, interval, lambda page: announce(page, auth_file), note
            )
        except httpx.HTTPError as error:
            reason = str(error).partition(" - ")[0] or type(error).__name__  # without the response
            raise ServiceError(
                f"cannot use the Prefect server ({reason}); check that it is running, and "
                "PREFECT_API_AUTH_STRING or PREFECT_API_KEY if it wants one"
            ) from None
