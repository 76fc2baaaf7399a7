"""Serve a spec on a schedule until interrupted, through whatever befalls Prefect's server."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdifmp_flows.errors import ServiceError
from pdifmp_flows.schedules.claims import Claim, claimed_at_home
from pdifmp_flows.schedules.trouble import Trouble, reason_of
from pdifmp_flows.signals import deferred_signals
from pdifmp_flows.store_names import fill_in
from pdifmp_flows.tracking.server import LastingServer, using_server
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.survey import check_ours
from pdifmp_sweeps.errors import SpecError

if TYPE_CHECKING:
    from pdifmp_flows.schedules.runner import Runner

USUAL_PORT = 4200
_STEP_SECONDS = 2.0


def check_store(template: str) -> None:
    """Now, rather than at the first run in the night."""
    check_ours(open_medium(fill_in(template, datetime.now(UTC))))


def serve_spec(
    name: str,
    parameters: dict[str, Any],
    schedule: Any,
    port: int | None,
    announce: Callable[[str, Path | None], None],
    note: Callable[[str], None],
    unreadable: SpecError | None = None,
) -> None:
    """`parameters` are those of the flow `scheduled_sweep`. `announce` gets the address of the
    UI, and the file that holds its auth string if we made one. `note` gets news for the user.

    `unreadable` is why the book cannot be read just now. That refuses a spec only the first time:
    after a reboot, one late file must not cost all the later days.
    """
    import httpx
    from prefect import get_client
    from prefect.settings import get_current_settings

    with ExitStack() as stack:
        own, settings = None, get_current_settings()
        if not settings.api.url:
            stack.enter_context(claimed_at_home(name, settings.home))
            own = stack.enter_context(
                LastingServer(USUAL_PORT if port is None else port, port is None)
            )
        from pdifmp_flows.schedules import deployment  # a slow import, while the server starts

        server = own.started() if own else None
        stack.enter_context(using_server(server, patient=True))
        trouble = Trouble(note, settings.home if own else None)
        try:
            client = stack.enter_context(get_client(sync_client=True))
            claim = stack.enter_context(Claim(client, name, note, trouble.report))
            former = deployment.deployed(client, name)
            if unreadable:
                if not (former and former.parameters.get("spec") == parameters["spec"]):
                    raise unreadable
                note(f"warning: runs will fail until this is mended: {unreadable}")
            served, runner = _take_over(client, name, parameters, schedule, former, note)
            stack.callback(_pause, client, served, claim)
            page = f"{get_current_settings().ui_url}/deployments/deployment/{served}"
            announce(page, server.auth_file if server else None)
            with suppress(KeyboardInterrupt):
                _keep_running(runner, claim, own, trouble)
        except httpx.HTTPError as error:
            raise ServiceError(
                f"cannot serve ({trouble.describe(error)}); check that the server is "
                "running, and PREFECT_API_AUTH_STRING or PREFECT_API_KEY if it wants one"
            ) from None
    if claim.lost:
        raise claim.lost


def _take_over(
    client: Any,
    name: str,
    parameters: dict[str, Any],
    schedule: Any,
    former: Any,
    note: Callable[[str], None],
) -> tuple[Any, "Runner"]:
    """The id of the deployment, as these options have it, and what makes its runs."""
    from pdifmp_flows.schedules.deployment import deploy, has_schedule
    from pdifmp_flows.schedules.runner import Runner

    runner = Runner(client, former, note) if former else None
    if runner and not has_schedule(former, schedule):
        runner.timer.give_up(former, datetime.now(UTC))
    current = deploy(client, name, parameters, schedule, former)
    return current.id, runner or Runner(client, current, note)


def _keep_running(
    runner: "Runner", claim: Claim, own: LastingServer | None, trouble: Trouble
) -> None:
    stop = threading.Event()
    with deferred_signals(stop):
        try:
            while not (stop.is_set() or claim.lost):
                with trouble.weathered():
                    if own and (fate := own.fate(suspected=trouble.lasts)):
                        trouble.note(f"our Prefect server {fate}; starting it again")
                        own.restart()
                    runner.step()
                until = time.monotonic() + _STEP_SECONDS
                while time.monotonic() < until and not stop.is_set():
                    if runner.has_news and not trouble.lasts:
                        break
                    time.sleep(0.1)
        finally:
            try:
                runner.stop()
            except Exception as error:
                trouble.note(f"cannot record the stop ({reason_of(error)})")


def _pause(client: Any, deployment: Any, claim: Claim) -> None:
    """Unless another `serve` has taken it over. The next one makes up for the pause."""
    import httpx
    from prefect.exceptions import ObjectNotFound

    with suppress(httpx.HTTPError, ObjectNotFound):
        if claim.is_ours():
            client.pause_deployment(deployment)
