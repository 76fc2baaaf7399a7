"""Serve a spec on a schedule, until interrupted."""

import asyncio
import contextvars
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from flows import prefect_api
from flows.companion import LOOPBACK
from flows.store_names import fill_in
from storage.medium import open_medium
from storage.stored import check_ours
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


def serve(
    name: str,
    parameters: dict[str, Any],
    cron: str | None,
    interval: float | None,
    port: int | None,
    announce: Callable[[str, Path | None], None],
) -> None:
    """`parameters` are those of the flow `scheduled_sweep`. `announce` gets the address of the
    UI, and the file that holds its auth string if we made one.
    """
    with ExitStack() as stack:
        own_server = prefect_api.start_server(
            stack, _usual_port_if_free() if port is None else port
        )
        from prefect.runner import Runner
        from prefect.schedules import Cron, Interval
        from prefect.settings import get_current_settings
        from prefect.types.entrypoint import EntrypointType

        from flows.prefect_flows import scheduled_sweep

        server = own_server()
        stack.enter_context(prefect_api.using_server(server, patient=True))
        timezone = parameters["timezone"]
        if interval:
            schedule = Interval(timedelta(seconds=interval), timezone=timezone)
        else:
            schedule = Cron(str(cron), timezone=timezone)
        runner = Runner(name=name, limit=1, query_seconds=5, prefetch_seconds=5)
        deployment = runner.add_flow(
            scheduled_sweep,
            name=name,
            schedule=schedule,
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        skip_missed_runs(deployment)
        stack.callback(_keep_skipping(deployment).set)
        page = f"{get_current_settings().ui_url}/deployments/deployment/{deployment}"
        announce(page, server.auth_file if server else None)
        asyncio.run(runner.start())


def _usual_port_if_free() -> int:
    with suppress(OSError), socket.create_server((LOOPBACK, USUAL_PORT)):
        return USUAL_PORT
    return 0


def skip_missed_runs(deployment: Any) -> None:
    """Of the scheduled runs that are overdue, only the latest is worth making."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.client.schemas.sorting import FlowRunSort
    from prefect.states import Cancelled

    overdue = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"name": {"any_": ["Scheduled", "Late"]}},
            "expected_start_time": {"before_": datetime.now(UTC)},
            "tags": {"all_": ["auto-scheduled"]},
        }
    )
    latest_first = FlowRunSort.EXPECTED_START_TIME_DESC
    with get_client(sync_client=True) as client:
        while missed := client.read_flow_runs(flow_run_filter=overdue, sort=latest_first, offset=1):
            for run in missed:
                skipped: Any = Cancelled(name="Skipped", message="A later run was due already.")
                client.set_flow_run_state(run.id, skipped, force=True)


def _keep_skipping(deployment: Any) -> threading.Event:
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(2):
            with suppress(Exception):  # the runner reports a lost server itself
                skip_missed_runs(deployment)

    threading.Thread(target=contextvars.copy_context().run, args=(repeat,), daemon=True).start()
    return over
