"""Show a sweep in Prefect: a task for each stage, live progress, and a summary table."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from prefect import get_client, get_run_logger, task
from prefect.artifacts import (
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Cancelled

from pdifmp_flows.cluster.dispatch import Snapshot
from pdifmp_flows.stages import Listener, Outcome, Sweep
from pdifmp_flows.tracking.run_records import close_earlier_writers
from pdifmp_sweeps.phrases import describe_progress
from pdifmp_tasks.heartbeat import Heartbeat
from pdifmp_tasks.results import Status

_UPDATE_SECONDS = 2.0
_LOG_SECONDS = 10.0, 300.0  # between lines of progress, in a short run and in a long one


class CellsFailedError(RuntimeError):
    """Marks the flow run as failed, so that Prefect alerts and retries."""


def run_as_tasks(sweep: Sweep) -> Any:
    """Call this inside a flow, and return what it does: the flow's state, or None."""
    with suppress(Exception):  # prices matter more than their tracking
        close_earlier_writers(sweep.writer.medium.url)
    try:
        with _shown_live(sweep):
            outcome = sweep.run(_as_task)
    except KeyboardInterrupt:
        if sweep.stop.is_set():  # stopped in good order, which Prefect would call a crash
            return Cancelled(message="Stopped; finished cells are saved.")
        raise
    create_table_artifact(_summary(outcome), key="pdifmp-summary", description="Summary")
    if failed := outcome.counts.get(Status.FAILED):
        raise CellsFailedError(f"{failed:,} cells failed; pdifmp status gives the reasons")
    if outcome.unrefreshed:
        raise CellsFailedError(outcome.notices[0])
    return None


def _as_task(name: str, stage: Callable[[], None]) -> None:
    name = name.replace("_", "-")
    as_task = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    as_task(lambda: stage())()


class _Latest(Listener):
    def __init__(self) -> None:
        self.share, self._logger = 0.0, get_run_logger()
        self.description, self._next_line = "Cells priced", 0.0

    def note(self, message: str) -> None:
        self._logger.info("%s", message)

    def progress(self, snapshot: Snapshot) -> None:
        self.share = snapshot.share
        line = describe_progress(snapshot.share, snapshot.threads, snapshot.seconds_left)
        self.description = f"Cells priced: {line}"
        if time.monotonic() >= self._next_line:
            self.note(line)
            shortest, longest = _LOG_SECONDS
            self._next_line = time.monotonic() + min(max(shortest, snapshot.seconds / 20), longest)


@contextmanager
def _shown_live(sweep: Sweep) -> Iterator[None]:
    """From a thread of its own, so that a slow or lost server never holds up the results."""
    latest, run_id = _Latest(), flow_run.id
    artifact: Any = None

    def show() -> None:
        nonlocal artifact
        is_over = heartbeat.stopped.is_set()
        percent = 100.0 if sweep.outcome else 100 * latest.share
        text = "Cells priced" if is_over else latest.description
        if artifact is None:
            artifact = create_progress_artifact(percent, description=text)
        else:
            update_progress_artifact(artifact, percent, description=text)
        if not is_over and _is_cancelled(run_id):
            sweep.stop.set()

    heartbeat = Heartbeat(show, _UPDATE_SECONDS, at_both_ends=True)
    with heartbeat:
        sweep.listeners.append(latest)
        try:
            yield
        finally:
            sweep.listeners.remove(latest)


def _is_cancelled(run_id: Any) -> bool:
    """A run started by hand has no runner to send it a signal, so it must ask."""
    with get_client(sync_client=True) as client:
        state = client.read_flow_run(run_id).state
    return bool(state and (state.is_cancelling() or state.is_cancelled()))


def _summary(outcome: Outcome) -> list[dict[str, str]]:
    rows = {
        "sweep": as_text(outcome.name),
        "store": as_text(outcome.store),
        "cells": str(outcome.cells),
        **{status.name.lower(): str(count) for status, count in outcome.counts.items()},
        "already stored": str(outcome.reused),
        "distinct cells computed": str(outcome.jobs),
        "wall time (s)": f"{outcome.seconds:.1f}",
        "compute time (s)": f"{outcome.compute_seconds:.1f}",
    }
    return [{"item": item, "value": value} for item, value in rows.items()]


def as_text(text: str) -> str:
    """Prefect's UI renders a table's cells as Markdown, so its syntax is written as entities."""
    return re.sub(r"[<>&\[\]`*\\|]", lambda match: f"&#{ord(match[0])};", text)
