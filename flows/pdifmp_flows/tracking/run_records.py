"""Prefect's records of flow runs: finding them, signing them, and closing those of the dead."""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from prefect import get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runtime import flow_run
from prefect.states import Cancelled, Crashed

from pdifmp_flows.tracking.prefect_private import awaits_retry_in_process
from pdifmp_storage.locking.liveness import Signature, describe, is_running, parse, signature
from pdifmp_tasks.heartbeat import Heartbeat

BY_HAND = "pdifmp-sweep"
"""The flow of a run that no deployment started."""

_PROCESS = "pdifmp.process"
_SIGN_SECONDS = 5.0


def find_runs(client: Any, flow: str | None = None, **conditions: Any) -> list[FlowRun]:
    """All that meet the `conditions` of a FlowRunFilter, the latest first."""
    found: list[FlowRun] = []
    while page := client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": [flow]}}) if flow else None,
        flow_run_filter=FlowRunFilter.model_validate(conditions),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        offset=len(found),
    ):
        found += page
    return found


def in_states(*types: str) -> dict[str, Any]:
    return {"type": {"any_": types}}


def is_waiting(run: FlowRun) -> bool:
    """For a process to make it. One that awaits its retry counts as scheduled, but has one."""
    return bool(run.state and run.state.is_scheduled() and not awaits_retry_in_process(run))


def sign(client: Any, run: Any, pid: int | None = None) -> None:
    """Record that the flow run of that id is with this process, or with its child `pid`."""
    client.update_flow_run_labels(run, {_PROCESS: json.dumps(signature(pid))})


@contextmanager
def signed() -> Iterator[None]:
    """Keep this process's signature on the current flow run."""
    run = flow_run.id

    def renew() -> None:
        with get_client(sync_client=True) as client:
            sign(client, run)

    # Prices matter more than their tracking, and the run's next report meets the same failure.
    with suppress(Exception):
        renew()
    with Heartbeat(renew, _SIGN_SECONDS):
        yield


def signer(run: FlowRun) -> Signature:
    """Empty if the run has not got that far."""
    return parse(str(run.labels.get(_PROCESS, "")))


def end_run(client: Any, run: FlowRun, state: Any) -> FlowRun:
    """Of a run that has no process. Returns it as it then is."""
    client.set_flow_run_state(run.id, state, force=True)
    ended: FlowRun = client.read_flow_run(run.id)
    return ended


def close_dead(client: Any, run: FlowRun, how: str = "ended without a word") -> None:
    """Record that the process of `run` has gone."""
    process = f" ({describe(signer(run))})" if signer(run) else ""
    ended = Cancelled if run.state and run.state.is_cancelling() else Crashed
    message = f"Its process{process} {how}; finished cells are saved."
    # Not forced: if it reported its own end at the last moment, the server keeps that.
    client.set_flow_run_state(run.id, ended(message=message))
    close_stages(client, run)


def close_stages(client: Any, run: FlowRun) -> None:
    unfinished = {"flow_run_id": {"any_": [run.id]}, "state": in_states("PENDING", "RUNNING")}
    for stage in client.read_task_runs(task_run_filter=TaskRunFilter.model_validate(unfinished)):
        client.set_task_run_state(stage.id, Crashed(message="Its process ended."), force=True)


def close_earlier_writers(store: str) -> None:
    """Call this with the store's lock, which shows that earlier runs into it have ended."""
    with get_client(sync_client=True) as client:
        for run in find_runs(client, BY_HAND, state=in_states("RUNNING", "CANCELLING")):
            if not (process := signer(run)):
                continue
            # On another machine, the same path may be another folder.
            here = "://" in store or process.get("host") == socket.gethostname()
            if run.parameters.get("store") == store and here and not is_running(process):
                close_dead(client, run)
