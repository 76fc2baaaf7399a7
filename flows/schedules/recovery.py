"""Resume the runs of a served deployment whose processes were killed.

A resumption is a new flow run that is scheduled for the same moment, so it fills in the same
{date} and {time}, and finds the finished cells in that store.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from uuid import UUID

from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.states import Scheduled

from flows.schedules.backlog import follows_options, is_under_way
from flows.tracking.liveness import Watch, describe
from flows.tracking.run_records import close_dead, close_stages, find_runs, in_states, signer

RESUMABLE = "resumed-if-killed"
"""A tag that every run gets from its deployment, and loses once its crash has been dealt with."""

MOST_RESUMPTIONS = 2
SILENT_SECONDS = 30.0  # a run signs nothing as it starts, nor in the 15 s before a retry
_COUNT = "pdifmp.resumption"


def outlast_earlier_runs(client: Any, deployment: UUID, note: Callable[[str], None]) -> None:
    """Wait for the runs that an earlier `serve` left under way, and mark the dead as crashed."""
    watches: defaultdict[UUID, Watch] = defaultdict(lambda: Watch(SILENT_SECONDS))
    states = in_states("SCHEDULED", "PENDING", "RUNNING", "CANCELLING")
    asked = time.monotonic()
    unfinished = find_runs(client, deployment_id={"any_": [deployment]}, state=states)
    while runs := list(filter(is_under_way, unfinished)):
        for run in runs:
            is_news = run.id not in watches
            if watches[run.id].is_alive(signer(run), asked) is False:
                client.update_flow_run(run.id, tags=list({*run.tags, RESUMABLE}))
                close_dead(client, run)
            elif is_news:
                note(f"waiting for {_title(run)} to end: it was left to {describe(signer(run))}")
        time.sleep(1)
        asked = time.monotonic()
        unfinished = find_runs(client, id={"any_": [run.id for run in runs]})


def resume_crashed_runs(
    client: Any, deployment: UUID, former: DeploymentResponse | None, note: Callable[[str], None]
) -> None:
    for run in find_runs(
        client,
        deployment_id={"any_": [deployment]},
        state=in_states("CRASHED"),
        tags={"all_": [RESUMABLE]},
    ):
        close_stages(client, run)
        count = int(run.labels.get(_COUNT, 0)) + 1
        if count > MOST_RESUMPTIONS:
            note(f"{_title(run)} was killed {count} times and is given up; is memory short?")
        else:
            client.create_flow_run_from_deployment(
                deployment,
                name=run.name,
                parameters=None if follows_options(run, former) else run.parameters,
                state=Scheduled(scheduled_time=run.expected_start_time),
                labels={_COUNT: count},
                idempotency_key=f"resumes {run.id}",  # in case we are killed before the next line
            )
            note(f"resuming {_title(run)}, which was killed")
        client.update_flow_run(run.id, tags=[tag for tag in run.tags if tag != RESUMABLE])


def _title(run: FlowRun) -> str:
    return f"the run of {run.expected_start_time:%Y-%m-%d %H:%M:%S %Z}"
