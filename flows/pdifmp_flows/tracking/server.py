"""Find the Prefect server for a run: the configured one, or one of our own."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from pdifmp_flows.companion import Companion
from pdifmp_flows.errors import ServiceError
from pdifmp_flows.tracking import prefect_private

_START_SECONDS = 300.0  # a first start, with no bytecode and no database, can take a minute
_ANSWER_SECONDS = 60.0


@dataclass(frozen=True)
class Server:
    """One of our own."""

    api: str
    auth_string: str = field(repr=False)  # empty if the user has opened the server
    auth_file: Path | None  # where its owner finds that, if it is ours and is kept


def _companion(port: int | None, or_any: bool) -> Companion:
    return Companion("the Prefect server", "pdifmp_flows.tracking.host:start_server", port, or_any)


def start_server(stack: ExitStack) -> Callable[[], Server | None]:
    """Set a temporary server of our own starting, and return what waits for it.

    That is None if a server is configured. Finding out takes Prefect's slow import, so unless the
    environment says so, ours starts meanwhile and stands down if a profile names another.
    """
    if os.environ.get("PREFECT_API_URL"):
        return lambda: None
    host = stack.enter_context(_companion(None, False))

    def started() -> Server | None:
        from prefect.settings import get_current_settings

        return None if get_current_settings().api.url else host.reply(_START_SECONDS)

    return started


class LastingServer:
    """Our own server with its UI and its scheduler, which can be started again at one address."""

    def __init__(self, port: int, or_any: bool) -> None:
        """With `or_any`, it takes a free port if `port` is not."""
        self._closing = ExitStack()
        self._host = self._closing.enter_context(_companion(port, or_any))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def started(self) -> Server:
        server: Server = self._host.reply(_START_SECONDS)
        self._api = server.api
        return server

    def fate(self, suspected: bool) -> str:
        """Empty while it lives. If it is `suspected`, it must also answer."""
        import httpx

        if self._host.process.poll() is not None:
            return "has ended"
        if suspected:
            try:
                httpx.get(f"{self._api}/health", timeout=_ANSWER_SECONDS, trust_env=False)
            except httpx.TransportError:
                return "does not answer"
        return ""

    def restart(self) -> None:
        self._closing.close()
        self._host = self._closing.enter_context(_companion(urlsplit(self._api).port, False))
        self.started()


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
    elif own:  # it ends with a killed `serve`, and the next one waits for runs that still try it
        updates[settings.PREFECT_CLIENT_MAX_RETRIES] = "2"
    with settings.temporary_settings(updates), talking_to_prefect():
        with get_client(sync_client=True) as client:
            problem = client.api_healthcheck()
        if problem:
            raise ServiceError(
                f"cannot reach the Prefect server at {client.api_url} ({problem}); start it, "
                "unset PREFECT_API_URL, or run with --no-prefect"
            )
        yield


@contextmanager
def talking_to_prefect() -> Iterator[None]:
    """With nothing of Prefect's on the terminal, and nothing left to send at the end."""
    with _quiet_console():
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
