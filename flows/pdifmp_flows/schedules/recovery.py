"""Resume the runs of a served deployment whose processes were stopped or killed.

A resumption is a new flow run that is scheduled for the same moment, so it fills in the same
{date} and {time}, and finds the finished cells in that store.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.states import Cancelled, Failed, Scheduled

from pdifmp_flows.schedules.deployment import RESUMABLE, follows_options
from pdifmp_flows.schedules.timer import missed
from pdifmp_flows.schedules.timetable import due_times, title
from pdifmp_flows.store_names import fill_in
from pdifmp_flows.tracking.prefect_private import AUTO_SCHEDULED
from pdifmp_flows.tracking.run_records import close_stages, end_run, find_runs
from pdifmp_storage.layout.keys import ROOT
from pdifmp_storage.media.medium import open_medium
from pdifmp_sweeps.errors import PdifmpError

STOPPED = "Stopped"
MOST_KILLS = 3

_KILLS = "pdifmp.resumption"  # the label that counts the kills before this flow run
_TIMED = "pdifmp.timed"  # on a resumption, if the schedule made the first run and no user did
_UNBEGUN = "It ended before it had read its inputs, and a later run is due."


def mark_stopped(client: Any, run: FlowRun) -> None:
    """A stop is no fault of the run's, so it alerts nobody and does not count as a kill."""
    message = "Stopped with serve, which resumes it when it starts again."
    end_run(client, run, Cancelled(name=STOPPED, message=message))


def resume_runs(
    client: Any,
    deployment: DeploymentResponse,
    former: DeploymentResponse | None,
    note: Callable[[str], None],
    ended: Callable[[FlowRun], None],
) -> None:
    """`ended` is told of each run that is missed or given up instead."""
    for run in find_runs(
        client,
        deployment_id={"any_": [deployment.id]},
        state={"name": {"any_": ["Crashed", STOPPED]}},
        tags={"all_": [RESUMABLE]},
    ):
        close_stages(client, run)
        was_killed = run.state_name != STOPPED
        kills = int(run.labels.get(_KILLS, 0)) + was_killed
        is_timed = AUTO_SCHEDULED in run.tags or bool(run.labels.get(_TIMED))
        again = client.create_flow_run_from_deployment(
            deployment.id,
            name=run.name,
            parameters=None if follows_options(run, former) else run.parameters,
            state=Scheduled(scheduled_time=run.expected_start_time),
            labels={_KILLS: kills, _TIMED: is_timed},
            idempotency_key=f"resumes {run.id}",  # in case we are killed before the last line
        )
        if kills >= MOST_KILLS:
            message = f"It is given up after {kills} crashes. If it was killed, is memory short?"
            ended(end_run(client, again, Failed(message=message)))
        elif is_timed and _is_overtaken(again, deployment):
            ended(end_run(client, again, missed(_UNBEGUN)))
        else:
            note(f"resuming {title(run.expected_start_time, deployment)}")
        client.update_flow_run(run.id, tags=[tag for tag in run.tags if tag != RESUMABLE])


def _is_overtaken(run: FlowRun, deployment: DeploymentResponse) -> bool:
    """With no store to finish, it would file a later day's inputs under its own date."""
    due, now = run.expected_start_time, datetime.now(UTC)
    assert due
    if not any(any(due_times(entry.schedule, due, now)) for entry in deployment.schedules):
        return False
    # Whatever is wrong with its store or its parameters, the run will fail with the reason.
    with suppress(PdifmpError, LookupError, ValueError, AttributeError):
        store = fill_in(run.parameters["store"], due, run.parameters["timezone"])
        return open_medium(store).get(ROOT) is None
    return False
