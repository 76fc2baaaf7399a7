"""Give every due time one flow run: the latest waits to be made, and earlier ones are Missed.

Prefect's scheduler creates a few runs ahead, deletes them when a deployment is paused, and never
creates a past one. So, like a persistent timer of systemd, we keep a stamp: the latest due time
that has been dealt with. Whatever has come due since is made up, whatever the reason for the gap.
"""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from prefect.client.schemas.actions import VariableCreate, VariableUpdate
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.responses import DeploymentResponse
from prefect.states import Cancelled, Scheduled

from pdifmp_flows.schedules.timetable import due_times, title
from pdifmp_flows.tracking import prefect_private
from pdifmp_flows.tracking.prefect_private import AUTO_SCHEDULED
from pdifmp_flows.tracking.run_records import end_run, find_runs, is_waiting

MOST_NAMED = 100
"""After a longer gap, the oldest record stands for all before it too."""

_LATER = "A later run was due before it could be made."


class Timer:
    def __init__(
        self, client: Any, deployment: DeploymentResponse, ended: Callable[[FlowRun], None]
    ) -> None:
        """`ended` is told of each run that is marked as missed."""
        self._client, self._ended = client, ended
        self._key = f"pdifmp-timer-{deployment.id}"
        found = client.read_variable_by_name(self._key)
        self._stamp = datetime.fromisoformat(found.value) if found else None

    def catch_up(self, deployment: DeploymentResponse, now: datetime) -> None:
        """While it is paused in Prefect, the gap grows."""
        if not deployment.paused and all(entry.active for entry in deployment.schedules):
            self._account(deployment, now, _LATER, spare_latest=True)

    def give_up(self, deployment: DeploymentResponse, now: datetime) -> None:
        """Before its schedule is replaced."""
        self._account(deployment, now, "The schedule has changed.", spare_latest=False)

    def _account(
        self, deployment: DeploymentResponse, now: datetime, reason: str, spare_latest: bool
    ) -> None:
        """Each step can be repeated, and the stamp moves last, so a kill loses nothing."""
        overdue = self._overdue(deployment, now)
        if not overdue:
            return
        first, records = overdue[0][0], self._records(deployment, overdue[0][0], now)
        unnamed, named = overdue[: -MOST_NAMED - 1], overdue[-MOST_NAMED - 1 :]
        for run in filter(None, (records.get(due.timestamp()) for due, _ in unnamed)):
            if is_waiting(run):
                self._client.delete_flow_run(run.id)
        since = title(first, deployment)
        others = f" So were {len(unnamed):,} before it, from {since} on." * bool(unnamed)
        for due, schedule in named:
            run = records.get(due.timestamp()) or self._create(deployment, schedule, due)
            if is_waiting(run):
                if spare_latest and due is named[-1][0]:
                    return
                self._ended(end_run(self._client, run, missed(reason + others)))
                others = ""
            self._move_stamp(due)

    def _overdue(self, deployment: DeploymentResponse, now: datetime) -> list[tuple[datetime, Any]]:
        """Each due time, with the id of its schedule, which counts from when it was made."""
        found = {
            due.timestamp(): (due, entry.id)
            for entry in deployment.schedules
            for due in due_times(
                entry.schedule, max(filter(None, [self._stamp, entry.created])), now
            )
        }
        return [found[moment] for moment in sorted(found)]

    def _records(
        self, deployment: DeploymentResponse, first: datetime, now: datetime
    ) -> dict[float, FlowRun]:
        runs = find_runs(
            self._client,
            deployment_id={"any_": [deployment.id]},
            expected_start_time={"after_": first, "before_": now},
            tags={"all_": [AUTO_SCHEDULED]},
        )
        return {run.expected_start_time.timestamp(): run for run in runs if run.expected_start_time}

    def _create(self, deployment: DeploymentResponse, schedule: Any, due: datetime) -> FlowRun:
        """Under the scheduler's own key, in case it is creating the same run just now."""
        run: FlowRun = self._client.create_flow_run_from_deployment(
            deployment.id,
            state=Scheduled(scheduled_time=due),
            tags=[AUTO_SCHEDULED],
            idempotency_key=prefect_private.key_of_scheduled_run(deployment.id, schedule, due),
        )
        return run

    def _move_stamp(self, due: datetime) -> None:
        value = due.astimezone(UTC).isoformat()
        if self._client.read_variable_by_name(self._key):
            self._client.update_variable(VariableUpdate(name=self._key, value=value))
        else:
            self._client.create_variable(VariableCreate(name=self._key, value=value))
        self._stamp = datetime.fromisoformat(value)


def missed(reason: str) -> State[Any]:
    return Cancelled(name="Missed", message=reason)
