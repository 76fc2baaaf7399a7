"""The deployment that stands for a served spec in Prefect, and what a restart changes in it."""

from contextlib import suppress
from typing import Any

from prefect.client.schemas.actions import (
    DeploymentScheduleCreate,
    DeploymentScheduleUpdate,
    DeploymentUpdate,
)
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound

from pdifmp_flows.prefect_flows import scheduled_sweep
from pdifmp_flows.schedules.timetable import is_same_timetable
from pdifmp_flows.tracking.prefect_private import AUTO_SCHEDULED
from pdifmp_flows.tracking.run_records import find_runs, in_states, is_waiting

RESUMABLE = "resumed-if-killed"
"""A tag that every run gets from its deployment, and loses once its crash has been dealt with."""


def deployed(client: Any, name: str) -> DeploymentResponse | None:
    with suppress(ObjectNotFound):
        found: DeploymentResponse = client.read_deployment_by_name(f"{scheduled_sweep.name}/{name}")
        return found
    return None


def has_schedule(deployment: DeploymentResponse, schedule: Any) -> bool:
    same = [is_same_timetable(e.schedule, schedule) for e in deployment.schedules]
    return same == [True]


def deploy(
    client: Any,
    name: str,
    parameters: dict[str, Any],
    schedule: Any,
    former: DeploymentResponse | None,
) -> DeploymentResponse:
    """A schedule that has not changed is left as it is, so that its due times carry on."""
    fields: dict[str, Any] = {
        "parameters": parameters,
        "parameter_openapi_schema": scheduled_sweep.parameters.model_dump_for_openapi(),
        "entrypoint": f"{scheduled_sweep.fn.__module__}.{scheduled_sweep.fn.__name__}",
        "description": scheduled_sweep.description,
        "tags": [RESUMABLE],
        "paused": False,
    }
    if former is None:
        schedules = [DeploymentScheduleCreate(schedule=schedule)]
        flow = client.create_flow(scheduled_sweep)
        served = client.create_deployment(flow, name, schedules=schedules, **fields)
    else:
        served = former.id
        if has_schedule(former, schedule):
            client.update_deployment_schedule(served, former.schedules[0].id, active=True)
        else:
            for entry in former.schedules:  # one that was named in the UI cannot be replaced
                client.delete_deployment_schedule(served, entry.id)
            fields["schedules"] = [DeploymentScheduleUpdate(schedule=schedule, active=True)]
        client.update_deployment(served, DeploymentUpdate(**fields))
    for run in find_runs(client, deployment_id={"any_": [served]}, state=in_states("SCHEDULED")):
        # A run keeps the parameters that it was created with.
        if is_waiting(run) and follows_options(run, former) and run.parameters != parameters:
            client.update_flow_run(run.id, parameters=parameters)
    current: DeploymentResponse = client.read_deployment(served)
    return current


def follows_options(run: FlowRun, former: DeploymentResponse | None) -> bool:
    """False for a run that someone made by hand, with parameters of their own."""
    as_deployed = former is not None and run.parameters == former.parameters
    return AUTO_SCHEDULED in run.tags or as_deployed


def is_of_former_schedule(run: FlowRun, deployment: DeploymentResponse) -> bool:
    """The server may be adding runs of a schedule just as that is replaced."""
    source = run.created_by
    current = [entry.id for entry in deployment.schedules]
    return bool(source and source.type == "SCHEDULE" and source.id not in current)
