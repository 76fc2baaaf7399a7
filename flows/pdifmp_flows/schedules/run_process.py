"""The process in which `serve` makes one flow run. It carries on if `serve` is killed."""

import logging
import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any
from uuid import UUID

from pdifmp_flows.companion import CLOSING_SECONDS, python_calling
from pdifmp_flows.tracking import prefect_private
from pdifmp_sweeps.phrases import plain


def start(run: UUID) -> subprocess.Popen[bytes]:
    """In a session of its own, so that a Ctrl-C reaches `serve` alone."""
    from prefect.settings import get_current_settings

    settings = get_current_settings().to_environment_variables(exclude_unset=True)
    return subprocess.Popen(
        python_calling(__name__, str(run)),
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )


def stop(process: subprocess.Popen[bytes]) -> None:
    """It saves its finished cells and closes its cluster, unless that takes too long."""
    process.terminate()
    try:
        with suppress(subprocess.TimeoutExpired):
            process.wait(CLOSING_SECONDS)
    finally:
        process.kill()
        process.wait()


def main() -> None:
    """It leaves a stop unreported: only `serve` knows whether that was a crash."""
    from prefect import get_client
    from prefect.exceptions import Abort

    from pdifmp_flows.prefect_flows import scheduled_sweep
    from pdifmp_flows.tracking.server import talking_to_prefect

    def abort(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a whole group may be signalled as well
        raise Abort("stopped")

    def stop_unreported(flow: Any, flow_run: Any, state: Any) -> None:
        """Prefect has put its own handler in place by now."""
        signal.signal(signal.SIGTERM, abort)

    try:
        with talking_to_prefect():
            _print_warnings()
            with get_client(sync_client=True) as client:
                run = client.read_flow_run(UUID(sys.argv[2]))
            flow = scheduled_sweep.with_options(on_running=[stop_unreported])
            prefect_private.make_run(flow, run)
    except Abort:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    except Exception as error:  # of Prefect: those of the flow are in its state
        sys.exit(f"warning: the run could not report to Prefect ({type(error).__name__})")


def _print_warnings() -> None:
    """An operator's journal should show them, and not only Prefect's UI and the store."""

    def as_plain_warning(record: logging.LogRecord) -> bool:
        record.plain = plain(record.getMessage())
        return record.levelno == logging.WARNING and record.module == "prefect_flows"

    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(plain)s"))
    handler.addFilter(as_plain_warning)
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        logging.getLogger("prefect.flow_runs").addHandler(handler)
