"""Deploy the scheduled flow, and make its runs for as long as its name is ours."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import timedelta
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Interval
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.prefect_flows import scheduled_sweep
from flows.schedules import backlog, recovery
from flows.schedules.claims import Claim
from flows.tracking import prefect_private
from flows.tracking.liveness import repeating

_TIDY_SECONDS = 2.0


def serve_deployment(
    name: str,
    parameters: dict[str, Any],
    cron: str | None,
    interval: float | None,
    announce: Callable[[str], None],
    note: Callable[[str], None],
) -> None:
    timezone = parameters["timezone"]
    if interval:
        schedule = Interval(timedelta(seconds=interval), timezone=timezone)
    else:
        schedule = Cron(str(cron), timezone=timezone)
    runner = Runner(name, query_seconds=5, prefetch_seconds=5, limit=1, pause_on_shutdown=False)

    with ExitStack() as stack:
        client = stack.enter_context(get_client(sync_client=True))
        claim = stack.enter_context(Claim(client, name, note))
        former = _deployed(client, name)
        deployment = runner.add_flow(
            scheduled_sweep,
            name=name,
            schedule=schedule,
            parameters=parameters,
            tags=[recovery.RESUMABLE],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(deployment, UUID)
        stack.callback(_pause, client, deployment, claim)
        if former:
            backlog.apply_options(client, deployment, former)
        announce(f"{get_current_settings().ui_url}/deployments/deployment/{deployment}")
        recovery.outlast_earlier_runs(client, deployment, note)

        def tidy() -> None:
            if claim.lost:
                prefect_private.stop_from_another_thread(runner)
                return
            backlog.drop_stragglers(client, deployment)
            backlog.skip_missed_runs(client, deployment)
            recovery.resume_crashed_runs(client, deployment, former, note)

        if not claim.lost:
            tidy()
            with repeating(tidy, _TIDY_SECONDS):
                asyncio.run(runner.start())
    if claim.lost:
        raise claim.lost


def _deployed(client: Any, name: str) -> DeploymentResponse | None:
    with suppress(ObjectNotFound):
        found: DeploymentResponse = client.read_deployment_by_name(f"{scheduled_sweep.name}/{name}")
        return found
    return None


def _pause(client: Any, deployment: UUID, claim: Claim) -> None:
    """The runner would do this even to a schedule that another `serve` has taken over."""
    with suppress(httpx.HTTPError, ObjectNotFound):
        if claim.is_ours():
            client.pause_deployment(deployment)
