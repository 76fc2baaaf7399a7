"""All that we use of Prefect beyond its documented interface. Importing this does not load it.

pyproject.toml caps Prefect's version for this reason, and tests/test_private_interfaces.py says
which of these a new one has broken.
"""

import asyncio
import logging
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


def stop_from_another_thread(runner: Any) -> None:
    runner.execute_in_background(runner.astop)
