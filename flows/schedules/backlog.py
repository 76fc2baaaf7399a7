"""The runs of a served deployment that have yet to start."""

from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.states import Cancelled

from flows.tracking.prefect_private import AUTO_SCHEDULED, awaits_retry_in_process
from flows.tracking.run_records import find_runs, in_states

_AHEAD = timedelta(minutes=1)  # well before the runner would take a run


def follows_options(run: FlowRun, former: DeploymentResponse | None) -> bool:
    """False for a run that someone made by hand, with parameters of their own."""
    as_deployed = former is not None and run.parameters == former.parameters
    return AUTO_SCHEDULED in run.tags or as_deployed


def is_under_way(run: FlowRun) -> bool:
    """A run that awaits its retry counts as scheduled, but has a process."""
    assert run.state
    if run.state.is_scheduled():
        return awaits_retry_in_process(run)
    return run.state.is_pending() or run.state.is_running() or run.state.is_cancelling()


def apply_options(client: Any, deployment: UUID, former: DeploymentResponse) -> None:
    """A run keeps the parameters it was created with, and Prefect replaces only future ones."""
    current = client.read_deployment(deployment)
    for run in find_runs(
        client, deployment_id={"any_": [deployment]}, state=in_states("SCHEDULED")
    ):
        if is_under_way(run) or not follows_options(run, former):
            continue
        if _times(current) != _times(former) and _is_superseded(run, current):
            _skip(client, run, "The schedule has changed.")
        elif run.parameters != current.parameters:
            client.update_flow_run(run.id, parameters=current.parameters)


def _times(deployment: DeploymentResponse) -> list[dict[str, Any]]:
    """An interval is anchored anew at each start, which is no change of the user's."""
    return [entry.schedule.model_dump(exclude={"anchor_date"}) for entry in deployment.schedules]


def _is_superseded(run: FlowRun, current: DeploymentResponse) -> bool:
    """Whether it has never started, and is from a schedule that has been replaced."""
    source = run.created_by.id if run.created_by else None
    is_new = source in [entry.id for entry in current.schedules]
    return AUTO_SCHEDULED in run.tags and not run.run_count and not is_new


def drop_stragglers(client: Any, deployment: UUID) -> None:
    """The server may be adding runs of the former schedule just as that is replaced."""
    current = client.read_deployment(deployment)
    if replaced := min((entry.created for entry in current.schedules), default=None):
        for run in _waiting(client, deployment, after_=replaced, before_=_now() + _AHEAD):
            if _is_superseded(run, current):
                client.delete_flow_run(run.id)


def skip_missed_runs(client: Any, deployment: UUID) -> None:
    """Of the scheduled runs that are overdue, only the latest is worth making."""
    for run in _waiting(client, deployment, before_=_now())[1:]:
        _skip(client, run, "A later run was due already.")


def _now() -> datetime:
    return datetime.now(UTC)


def _waiting(client: Any, deployment: UUID, **due: datetime) -> list[FlowRun]:
    return find_runs(
        client,
        deployment_id={"any_": [deployment]},
        state={"name": {"any_": ["Scheduled", "Late"]}},
        expected_start_time=due,
        tags={"all_": [AUTO_SCHEDULED]},
    )


def _skip(client: Any, run: FlowRun, reason: str) -> None:
    client.set_flow_run_state(run.id, Cancelled(name="Skipped", message=reason), force=True)
