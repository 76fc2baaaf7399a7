"""Make a deployment's runs one at a time, and see that each ends in a state that says how."""

import os
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.states import Pending

from pdifmp_flows.schedules import recovery, run_process
from pdifmp_flows.schedules.deployment import RESUMABLE, is_of_former_schedule
from pdifmp_flows.schedules.timer import Timer
from pdifmp_flows.schedules.timetable import title
from pdifmp_flows.schedules.trouble import GoneError
from pdifmp_flows.tracking import prefect_private
from pdifmp_flows.tracking.prefect_private import AUTO_SCHEDULED
from pdifmp_flows.tracking.run_records import (
    close_dead,
    find_runs,
    in_states,
    is_waiting,
    sign,
    signer,
)
from pdifmp_storage.locking.liveness import Watch, describe, is_running

SILENT_SECONDS = 30.0  # a run signs nothing as it starts, nor in the 15 s before a retry
_ALERT_SECONDS = 3.0


class Runner:
    """Prefect's records are all its state but for the process, so any step can fail, or be the
    last, and the next one or the next `serve` carries on from there.
    """

    def __init__(
        self, client: Any, deployment: DeploymentResponse, note: Callable[[str], None]
    ) -> None:
        self._client, self._note = client, note
        self._former = self._deployment = deployment
        self._own: tuple[UUID, subprocess.Popen[bytes]] | None = None
        self._watches: defaultdict[UUID, Watch] = defaultdict(lambda: Watch(SILENT_SECONDS))
        self._alerted_at = -_ALERT_SECONDS
        self.timer = Timer(client, deployment, self._announce)

    @property
    def has_news(self) -> bool:
        return self._own is not None and self._own[1].poll() is not None

    def step(self) -> None:
        now = datetime.now(UTC)
        try:
            self._deployment = self._client.read_deployment(self._deployment.id)
        except ObjectNotFound:
            name = self._deployment.name
            raise GoneError(f"the deployment {name!r} was deleted; serve it again") from None
        self.timer.catch_up(self._deployment, now)
        if is_free := not (self._follow_own_run() or self._follow_other_runs(now)):
            recovery.resume_runs(
                self._client, self._deployment, self._former, self._note, self._announce
            )
        # Asking this is what shows Prefect that the deployment is being served.
        due = self._client.get_scheduled_flow_runs_for_deployments([self._deployment.id], now)
        for run in filter(is_waiting, due):
            if is_of_former_schedule(run, self._deployment):
                self._client.delete_flow_run(run.id)
            elif is_free and self._start(run):
                return

    def stop(self) -> None:
        if self._own:
            run_id, process = self._own
            was_alive = process.poll() in (None, -signal.SIGTERM)  # a shutdown signals it too
            run_process.stop(process)
            run = self._client.read_flow_run(run_id)
            if was_alive and _is_unreported(run):
                recovery.mark_stopped(self._client, run)
            self._follow_own_run()
        # A server that ends with us needs a moment to send the latest alert.
        time.sleep(max(self._alerted_at + _ALERT_SECONDS - time.monotonic(), 0))

    def _start(self, run: FlowRun) -> bool:
        """False if it was cancelled or taken meanwhile."""
        if AUTO_SCHEDULED in run.tags and run.parameters != self._deployment.parameters:
            self._client.update_flow_run(run.id, parameters=self._deployment.parameters)
        sign(self._client, run.id)
        if self._client.set_flow_run_state(run.id, Pending()).status.value != "ACCEPT":
            return False
        self._own = run.id, run_process.start(run.id)
        sign(self._client, run.id, self._own[1].pid)
        return True

    def _follow_own_run(self) -> bool:
        """True while it lasts."""
        if self._own is None:
            return False
        run_id, process = self._own
        code = process.poll()  # first, so that the state is the last that it reported
        try:
            run = self._client.read_flow_run(run_id)
        except ObjectNotFound:
            run_process.stop(process)
        else:
            if code is None:
                if not (run.state and (run.state.is_cancelling() or run.state.is_cancelled())):
                    return True
                run_process.stop(process)
                run = self._client.read_flow_run(run_id)
            self._conclude(run, _describe_exit(process.returncode))
        self._own = None
        return False

    def _follow_other_runs(self, now: datetime) -> bool:
        """True while a run lasts that an earlier `serve` has left under way."""
        asked, states = time.monotonic(), in_states("SCHEDULED", "PENDING", "RUNNING", "CANCELLING")
        unfinished = find_runs(
            self._client,
            deployment_id={"any_": [self._deployment.id]},
            state=states,
            expected_start_time={"before_": now},
        )
        runs = {run.id: run for run in unfinished if not is_waiting(run)}
        for ended in self._watches.keys() - runs.keys():
            for run in find_runs(self._client, id={"any_": [ended]}):
                self._announce(run)
            del self._watches[ended]
        for run in runs.values():
            process, is_news = signer(run), run.id not in self._watches
            never_started = process.get("pid") == os.getpid() and is_running(process)
            if never_started or self._watches[run.id].is_alive(process, asked) is False:
                self._conclude(run, "ended without a word")
                self._watches.pop(run.id, None)
            elif is_news:
                self._note(
                    f"waiting for {self._title(run)} to end: it was left to {describe(process)}"
                )
        return bool(self._watches)

    def _conclude(self, run: FlowRun, how: str) -> None:
        """Its process has gone."""
        if not (run.state and run.state.is_final()):
            self._client.update_flow_run(run.id, tags=list({*run.tags, RESUMABLE}))
            close_dead(self._client, run, how)
        self._announce(self._client.read_flow_run(run.id))

    def _announce(self, run: FlowRun) -> None:
        assert run.state
        prefect_private.release_events(self._client, run.id)
        reason = (run.state.message or "").removeprefix("Flow run encountered an exception: ")
        is_fine = run.state.is_completed() or run.state_name == recovery.STOPPED
        self._note(f"{self._title(run)}: {run.state_name}" + ("" if is_fine else f". {reason}"))
        if not is_fine:
            self._alerted_at = time.monotonic()

    def _title(self, run: FlowRun) -> str:
        return title(run.expected_start_time, self._deployment)


def _is_unreported(run: FlowRun) -> bool:
    """Prefect calls a signal a crash, if it comes in the moment in which the flow starts."""
    assert run.state
    return run.state.is_crashed() or not (run.state.is_final() or run.state.is_cancelling())


def _describe_exit(code: int) -> str:
    if code < 0:
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"
    return f"ended with status {code}"
