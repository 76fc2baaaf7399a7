"""Find the Prefect server for a run: the configured one, or one of our own."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flows.companion import Companion
from flows.errors import ServiceError
from flows.tracking import prefect_private

_START_SECONDS = 300.0  # a first start, with no bytecode and no database, can take a minute


@dataclass(frozen=True)
class Server:
    """One of our own."""

    api: str
    auth_string: str = field(repr=False)  # empty if the user has opened the server
    auth_file: Path | None  # where its owner finds that, if it is ours and is kept


def start_server(
    stack: ExitStack, port: int | None = None, or_any: bool = False
) -> Callable[[], Server | None]:
    """Set our own server starting, and return what waits for it.

    That is None if a server is configured. Finding out takes Prefect's slow import, so unless the
    environment says so, ours starts meanwhile and stands down if a profile names another.
    With `or_any`, it takes a free port if `port` is not.
    """
    if os.environ.get("PREFECT_API_URL"):
        return lambda: None
    host = stack.enter_context(
        Companion("the Prefect server", "flows.tracking.host:start_server", port, or_any)
    )

    def started() -> Server | None:
        from prefect.settings import get_current_settings

        return None if get_current_settings().api.url else host.reply(_START_SECONDS)

    return started


@contextmanager
def using_server(own: Server | None, patient: bool = False) -> Iterator[None]:
    """Point Prefect at our `own` server or the configured one, and check that it answers."""
    from prefect import get_client, settings

    updates: dict[Any, str] = {}
    if own:
        updates = {
            settings.PREFECT_API_URL: own.api,
            settings.PREFECT_API_AUTH_STRING: own.auth_string,
        }
    if not patient:  # the default keeps a finished run waiting for minutes on a lost server
        updates[settings.PREFECT_CLIENT_MAX_RETRIES] = "1"
    elif own:  # once lost it never returns, and the next `serve` waits for runs that still try it
        updates[settings.PREFECT_CLIENT_MAX_RETRIES] = "2"
    with settings.temporary_settings(updates), _quiet_console():
        with get_client(sync_client=True) as client:
            problem = client.api_healthcheck()
        if problem:
            raise ServiceError(
                f"cannot reach the Prefect server at {client.api_url} ({problem}); start it, "
                "unset PREFECT_API_URL, or run with --no-prefect"
            )
        try:
            yield
        finally:
            _deliver_backlog()


def _deliver_backlog() -> None:
    """Prefect sends logs and task states in the background; they must go before the server does."""

    def drain() -> None:
        for service in prefect_private.background_senders():
            with suppress(Exception):
                service.drain_all(timeout=5)

    # In the thread of a running event loop, as in a notebook, `drain_all` would not wait.
    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    thread.join()


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's log lines and tracebacks for its UI, unless the user asks to see them."""
    handlers = prefect_private.console_handlers()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return not record.name.startswith("prefect") or "PREFECT_LOGGING_LEVEL" in os.environ

    for handler in handlers:
        handler.addFilter(from_elsewhere)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(from_elsewhere)
