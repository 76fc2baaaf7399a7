"""Start Prefect's server inside a companion process, on loopback, with the user's own database."""

import contextvars
import gc
import os
import secrets
import signal
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pdifmp_flows.companion import CLOSING_SECONDS, END, LOOPBACK, uninterrupted
from pdifmp_flows.tracking import prefect_private
from pdifmp_flows.tracking.private_files import held_privately
from pdifmp_flows.tracking.server import Server


def start_server(_: ExitStack, port: int | None, or_any: bool) -> Server | None:
    """None if the user's Prefect profile names a server already.

    With no port this is Prefect's temporary server, which has no UI and fires no schedules.
    """
    temporary = port is None
    try:
        listener = socket.create_server((LOOPBACK, port or 0))
    except OSError:
        if not or_any:
            raise
        listener = socket.create_server((LOOPBACK, 0))
    os.environ["PREFECT_UI_ENABLED"] = str(not temporary)
    os.environ.setdefault("PREFECT_UI_API_URL", "/api")
    os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    if temporary:
        os.environ["PREFECT_API_BLOCKS_REGISTER_ON_START"] = "false"
        # It ends as soon as the run does. The recorder of tasks writes each at once as it is, and
        # must not get a short interval too: it would round that down to 0, and keep a core busy.
        os.environ.setdefault("PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL", "0.2")
    gc.disable()  # collecting during these imports would take a fifth of the start-up

    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        return None

    if settings.server.database.migrate_on_start:
        with held_privately(settings.home / "pdifmp-migration.lock"), uninterrupted:
            prefect_private.migrate_database()
    chosen = settings.server.api.auth_string
    kept = None if temporary or chosen is not None else settings.home / "pdifmp-auth-string"
    secret = _own_secret(kept) if chosen is None else chosen.get_secret_value()
    gc.freeze()  # Prefect asks for a collection, which need not go through all that is imported
    _serve(listener, temporary, secret)
    gc.freeze()
    gc.enable()
    if not temporary:
        signal.signal(signal.SIGTERM, _end_later)
    return Server(f"http://{LOOPBACK}:{listener.getsockname()[1]}/api", secret, kept)


def _end_later(*_: object) -> None:
    """A shutdown signals every process at once, and `serve` has yet to record that it stopped."""
    threading.Timer(CLOSING_SECONDS, os.kill, (os.getpid(), END)).start()


def _own_secret(kept: Path | None) -> str:
    """One that is kept in a file stays the same, so that scripts outlast a restart."""
    new = f"pdifmp:{secrets.token_urlsafe(32)}"
    if kept is None:
        return new
    with held_privately(kept) as file:
        if old := file.read().strip():
            return old
        file.write(new)
    return new


def _serve(listener: socket.socket, temporary: bool, secret: str) -> None:
    """With no secret, the server gives anyone the whole database, Secret blocks included."""
    import uvicorn
    from prefect import settings

    updates: dict[Any, Any] = {
        settings.PREFECT_SERVER_API_AUTH_STRING: secret or None,
        settings.PREFECT_API_DATABASE_MIGRATE_ON_START: False,  # done already, under a lock
    }
    with settings.temporary_settings(updates):
        app = prefect_private.server_app(temporary)
        server = uvicorn.Server(uvicorn.Config(app, log_level="error"))
        in_these_settings = contextvars.copy_context().run
    thread = threading.Thread(target=in_these_settings, args=(server.run, [listener]), daemon=True)
    thread.start()
    while not server.started:
        if not thread.is_alive():
            raise RuntimeError("run `prefect server start` to see why")
        time.sleep(0.02)
