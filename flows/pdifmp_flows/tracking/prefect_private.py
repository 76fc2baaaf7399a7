"""All that we use of Prefect beyond its documented interface. Importing this does not load it.

pyproject.toml caps Prefect's version for this reason, and test_private_interfaces.py says
which of these a new one has broken.
"""

import asyncio
import logging
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

AUTO_SCHEDULED = "auto-scheduled"
"""The tag of the runs that a schedule creates."""


def background_senders() -> tuple[Any, ...]:
    """The services that send logs and task states. Each has `drain_all(timeout)`."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    return EventsWorker, APILogWorker


def console_handlers() -> list[logging.Handler]:
    import prefect.flow_engine  # noqa: F401  (importing it sets up the handlers)
    from prefect.logging.handlers import PrefectConsoleHandler

    return [h for h in logging.getLogger().handlers if isinstance(h, PrefectConsoleHandler)]


def migrate_database() -> None:
    from prefect.server.database import provide_database_interface

    asyncio.run(provide_database_interface().create_db())


def server_app(temporary: bool) -> Any:
    from prefect.server.api.server import create_app

    return create_app(ephemeral=temporary, final=True)


def awaits_retry_in_process(run: Any) -> bool:
    return bool(run.empirical_policy.retry_type == "in_process")


def make_run(flow: Any, run: Any) -> None:
    """Carry out a flow run that exists already, in this process, as a worker's child does."""
    from prefect.flow_engine import run_flow

    run_flow(flow, flow_run=run, return_type="state")


def dates_from(schedule: Any, start: datetime) -> Iterator[datetime]:
    """The times at which the server would make runs of a client's schedule, from `start` on."""
    from prefect.server.schemas import schedules

    own = getattr(schedules, type(schedule).__name__)(**schedule.model_dump())
    last = float("-inf")
    while True:  # it gives at most a thousand at a time
        before = last
        for date in own._get_dates_generator(n=1000, start=start):
            if date.timestamp() > last:
                last = date.timestamp()
                yield date
        if last == before:
            return
        start = datetime.fromtimestamp(last, UTC)


def key_of_scheduled_run(deployment: Any, schedule: Any, due: datetime) -> str:
    """The idempotency key that the server's scheduler gives it, from those ids."""
    return f"scheduled {deployment} {schedule} {due}"


def release_events(client: Any, run: Any) -> None:
    """Let automations hear at once how the flow run of that id has ended.

    The server holds back the event of a state, in memory and for 15 minutes, until it has seen an
    event with the id of the state before. It never does if the scheduler set that state, or if it
    has been restarted since. So we send such events. It ignores those that it has had already.
    """
    *earlier, _ = client.read_flow_run_states(run)
    resource = {"prefect.resource.id": f"prefect.flow-run.{run}"}
    event = {"event": "pdifmp.state.passed", "resource": resource}
    events = [event | {"id": str(s.id), "occurred": s.timestamp.isoformat()} for s in earlier]
    client.request("POST", "/events", json=events)
