"""Start Prefect's server inside a companion process, on loopback, with the user's own database."""

import asyncio
import fcntl
import gc
import os
import socket
import threading
import time
from contextlib import ExitStack

from flows.companion import LOOPBACK, uninterrupted


def start_server(_: ExitStack, port: int | None) -> str | None:
    """The API's address, or None if the user's Prefect profile names a server already.

    With no port this is Prefect's temporary server, which has no UI and fires no schedules.
    """
    temporary = port is None
    listener = socket.create_server((LOOPBACK, port or 0))
    os.environ["PREFECT_API_DATABASE_MIGRATE_ON_START"] = "false"  # done below, under a lock
    os.environ["PREFECT_UI_ENABLED"] = str(not temporary)
    os.environ.setdefault("PREFECT_UI_API_URL", "/api")
    os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    if temporary:
        os.environ["PREFECT_API_BLOCKS_REGISTER_ON_START"] = "false"
        for service in ("TASK_RUN_RECORDER", "EVENT_PERSISTER"):  # it ends as soon as the run does
            os.environ.setdefault(f"PREFECT_SERVER_SERVICES_{service}_FLUSH_INTERVAL", "0.2")
    gc.disable()  # collecting during these imports would take a fifth of the start-up

    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        return None

    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface

    settings.home.mkdir(parents=True, exist_ok=True)
    with (settings.home / "pdifmp-migration.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with uninterrupted:
            asyncio.run(provide_database_interface().create_db())

    server = uvicorn.Server(
        uvicorn.Config(create_app(ephemeral=temporary, final=True), log_level="error")
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    while not server.started:
        if not thread.is_alive():
            raise RuntimeError("run `prefect server start` to see why")
        time.sleep(0.02)
    gc.freeze()
    gc.enable()
    return f"http://{LOOPBACK}:{listener.getsockname()[1]}/api"
