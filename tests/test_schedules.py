"""A served schedule through restarts, rivals and kill -9, on a real Prefect server."""

import json
import re
import signal
import time
import uuid
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import pytest
from prefect import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings
from prefect.states import Crashed, Failed, Pending, Running, Scheduled

import pdifmp
from flows.errors import ServiceError
from flows.schedules import backlog, claims, recovery
from flows.tracking.liveness import Watch, repeating, signature
from flows.tracking.run_records import find_runs, in_states, signer
from tests.support import ENDLESS, assert_kept, done_count, start_cli, sweep, wait_for

pytestmark = pytest.mark.services

LONG_AGO = datetime(2020, 3, 2, 17, tzinfo=UTC)
AUTOMATIC = ["auto-scheduled"]
CORNER = sweep(50_000, s0=[36, 41], strike=[40, 41], lambda0=[1, 12])  # of ENDLESS


@contextmanager
def connected(api, auth_string=None):
    settings = {PREFECT_API_URL: api, PREFECT_API_AUTH_STRING: auth_string}
    with temporary_settings(settings), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def prefect(prefect_server):
    with connected(prefect_server.api) as client:
        yield client


def deploy(prefect, name=None, cron="0 18 1 1 *", **parameters):
    return prefect.create_deployment(
        prefect.create_flow_from_name("served"),
        name or uuid.uuid4().hex,
        parameters=parameters,
        schedules=[DeploymentScheduleCreate(schedule=CronSchedule(cron=cron))],
        tags=[recovery.RESUMABLE],
    )


def add_run(prefect, deployment, *states, due=LONG_AGO, **fields):
    run = prefect.create_flow_run_from_deployment(
        deployment, state=Scheduled(scheduled_time=due), **fields
    )
    for state in states:
        prefect.set_flow_run_state(run.id, state)
    return run.id


def overdue(prefect, deployment, *types):
    return find_runs(
        prefect,
        deployment_id={"any_": [deployment]},
        state=in_states(*types),
        expected_start_time={"before_": datetime.now(UTC)},
    )


def elsewhere():
    return signature() | {"host": "far-away", "space": "another machine"}


def write_spec(spec):
    Path("spec.json").write_text(json.dumps(spec | {"name": "night {shift}"}))


def serve(store, *options, **environment):
    when = ["--cron", "0 18 1 1 *", "--port", 0]
    arguments = ["spec.json", *when, "--store", store, "--workers", 1, *options]
    return start_cli("serve", *arguments, env=environment)


def deployment_of(served):
    return uuid.UUID(wait_for(lambda: re.search(r"/deployment/(\S+)\n", served.output))[1])


def running_process(prefect, deployment):
    (run,) = wait_for(lambda: list(filter(signer, overdue(prefect, deployment, "RUNNING"))))
    return psutil.Process(signer(run)["pid"])


def test_a_schedule_outlasts_a_rival_and_the_death_of_serve_and_of_its_runs(
    prefect, prefect_server, tmp_path
):
    server, store = {"PREFECT_API_URL": prefect_server.api}, "old/2020-03-02T170000Z.zarr"
    write_spec(ENDLESS)
    with ExitStack() as stack:
        first = stack.enter_context(serve("old/{time}.zarr", **server))
        deployment = deployment_of(first)
        killed = add_run(prefect, deployment)
        before = prefect.read_deployment(deployment)
        with serve("rival/{time}.zarr", **server, PREFECT_HOME=str(tmp_path / "home")) as rival:
            assert rival.wait() == 2, rival.output
        assert f"'night-shift' is being served by process {first.pid} " in rival.output
        after = prefect.read_deployment(deployment)
        assert not after.paused
        assert (after.parameters, after.schedules) == (before.parameters, before.schedules)

        wait_for(lambda: done_count(store))
        orphan = running_process(prefect, deployment)
        first.kill()
        second = stack.enter_context(serve("old/{time}.zarr", "--timezone", "Asia/Tokyo", **server))
        wait_for(lambda: f"left to process {orphan.pid} " in second.output)
        so_far = done_count(store)
        wait_for(lambda: done_count(store) > so_far)
        assert [run.id for run in overdue(prefect, deployment, "RUNNING", "SCHEDULED")] == [killed]

        orphan.kill()
        wait_for(lambda: prefect.read_flow_run(killed).state.is_crashed())
        saved = pdifmp.open(store).load()
        running_process(prefect, deployment).kill()  # this time under a living `serve`
        write_spec(CORNER)
        (resumed,) = wait_for(lambda: overdue(prefect, deployment, "COMPLETED"))
        second.send_signal(signal.SIGTERM)
        assert second.wait() == 0, second.output
    assert "Traceback" not in second.output
    assert prefect.read_deployment(deployment).paused
    assert len(overdue(prefect, deployment, "CRASHED")) == 2
    stages = {(s.flow_run_id, s.name): s.state_name for s in prefect.read_task_runs()}
    assert (stages[killed, "plan"], stages[killed, "compute"]) == ("Completed", "Crashed")
    assert (resumed.name, resumed.parameters["timezone"]) == ("night {shift}", "Asia/Tokyo")
    assert list(Path().glob("*/*.zarr")) == [Path(store)]
    assert_kept(saved, pdifmp.open(store))
    assert (pdifmp.open(store).status.sel(CORNER["parameters"]) == 1).all()


@pytest.mark.slow
def test_two_names_share_a_home_and_one_comes_back_after_everything_is_killed(tmp_path):
    def connect(served):
        address = wait_for(lambda: re.search(r"Prefect UI: (http://[\d.:]+)", served.output))[1]
        return connected(f"{address}/api", (tmp_path / "pdifmp-auth-string").read_text())

    home = {"PREFECT_HOME": str(tmp_path)}
    write_spec(ENDLESS)
    with serve("other/{date}.zarr", "--set", "name=other", **home) as other:
        with serve("a/{date}.zarr", **home) as first, connect(first) as prefect:
            killed = add_run(prefect, deployment_of(first))
            wait_for(lambda: done_count("a/2020-03-02.zarr"))
        saved = pdifmp.open("a/2020-03-02.zarr").load()
        write_spec(CORNER)
        with serve("a/{date}.zarr", **home) as second, connect(second) as prefect:
            wait_for(lambda: overdue(prefect, deployment_of(second), "COMPLETED"))
            assert prefect.read_flow_run(killed).state.is_crashed()
        assert_kept(saved, pdifmp.open("a/2020-03-02.zarr"))

        with connect(other) as prefect:
            late = add_run(prefect, deployment_of(second), tags=AUTOMATIC)
            add_run(prefect, deployment_of(other))
            wait_for(lambda: done_count("other/2020-03-02.zarr") == 8)
            with serve("b/{date}.zarr", **home):
                wait_for(lambda: prefect.read_flow_run(late).state.is_completed())
        assert done_count("b/2020-03-02.zarr") == 8


def test_new_options_reach_waiting_runs_but_for_those_with_their_own(prefect):
    name = uuid.uuid4().hex
    deployment = deploy(prefect, name, store="old")
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    runs = [
        add_run(prefect, deployment, tags=AUTOMATIC),
        add_run(prefect, deployment, tags=AUTOMATIC, parameters={"store": "older"}),
        add_run(prefect, deployment, due=tomorrow),
        add_run(prefect, deployment, parameters={"store": "mine"}),
    ]

    def restart(**options):
        former = prefect.read_deployment(deployment)
        backlog.apply_options(prefect, deploy(prefect, name, **options), former)
        found = map(prefect.read_flow_run, runs)
        return [run.parameters["store"] if run.state.is_scheduled() else None for run in found]

    assert restart(store="new") == ["new", "new", "new", "mine"]
    assert restart(store="newer", cron="0 6 1 1 *") == [None, None, "newer", "mine"]


def test_a_run_that_the_former_schedule_adds_late_is_dropped(prefect):
    deployment = deploy(prefect, cron="* * * * *")
    prefect.request("POST", f"/deployments/{deployment}/schedule", json={})
    soon = datetime.now(UTC) + timedelta(seconds=30)
    straggler = add_run(prefect, deployment, due=soon, tags=AUTOMATIC)
    add_run(prefect, deployment, due=soon)
    before = {run.id for run in find_runs(prefect, deployment_id={"any_": [deployment]})}
    backlog.drop_stragglers(prefect, deployment)
    after = {run.id for run in find_runs(prefect, deployment_id={"any_": [deployment]})}
    prefect.delete_deployment(deployment)
    assert len(before) > 2
    assert before - after == {straggler}


def test_missed_runs_are_skipped_but_for_the_latest(prefect):
    deployment, now = deploy(prefect), datetime.now(UTC)
    runs = [
        add_run(prefect, deployment, due=now + timedelta(hours=hours), tags=tags)
        for hours, tags in [(-4, []), *[(hours, AUTOMATIC) for hours in (-3, -2, -1, 1)]]
    ]
    backlog.skip_missed_runs(prefect, deployment)
    skipped = [prefect.read_flow_run(run).state_name == "Skipped" for run in runs]
    assert skipped == [False, True, True, False, False]


def test_a_run_that_is_killed_each_time_is_given_up_and_keeps_its_own_parameters(prefect):
    deployment, notes = deploy(prefect, store="usual"), []
    add_run(prefect, deployment, parameters={"store": "mine"})
    for _ in range(5):
        for run in overdue(prefect, deployment, "SCHEDULED"):
            prefect.set_flow_run_state(run.id, Crashed())
        recovery.resume_crashed_runs(prefect, deployment, None, notes.append)
    runs = overdue(prefect, deployment, "SCHEDULED", "CRASHED")
    found = [(run.state_name, run.parameters["store"], run.expected_start_time) for run in runs]
    assert found == [("Crashed", "mine", LONG_AGO)] * 3
    assert ["given up" in note for note in notes] == [False, False, True]


def test_a_record_that_is_looked_at_late_is_not_taken_for_silence():
    watch, signed, asked = Watch(0), elsewhere(), time.monotonic()
    assert [watch.is_alive(signed, asked) for _ in range(2)] == [None, None]
    assert watch.is_alive(signed, time.monotonic()) is False


def test_runs_on_another_machine_are_left_alone_until_they_fall_silent(prefect, monkeypatch):
    monkeypatch.setattr(recovery, "SILENT_SECONDS", 4)
    deployment = deploy(prefect, store="usual")
    unstarted = add_run(prefect, deployment, Pending())
    retrying = add_run(prefect, deployment, Running(), tags=AUTOMATIC, parameters={"store": "old"})
    policy = prefect.read_flow_run(retrying).empirical_policy.model_copy(update={"retries": 1})
    prefect.update_flow_run(retrying, empirical_policy=policy)
    assert prefect.set_flow_run_state(retrying, Failed()).state.name == "AwaitingRetry"
    alive = add_run(prefect, deployment, Running())

    def work():
        """It ends well after the others have been silent for too long."""
        prefect.update_flow_run_labels(alive, {"pdifmp.process": json.dumps(elsewhere())})
        other = prefect.read_flow_run(unstarted).state
        if other.is_crashed() and datetime.now(UTC) > other.timestamp + timedelta(seconds=1.5):
            prefect.set_flow_run_state(alive, Failed())

    with repeating(work, 0.2):
        recovery.outlast_earlier_runs(prefect, deployment, print)
    states = [prefect.read_flow_run(run).state_name for run in (unstarted, retrying, alive)]
    assert states == ["Crashed", "Crashed", "Failed"]
    assert "Crashed" not in [state.name for state in prefect.read_flow_run_states(alive)]
    recovery.resume_crashed_runs(prefect, deployment, None, print)
    assert [run.parameters for run in overdue(prefect, deployment, "SCHEDULED")] == [
        {"store": "usual"}
    ] * 2


def test_a_name_served_from_another_machine_is_refused_until_that_falls_silent(
    prefect, monkeypatch
):
    monkeypatch.setattr(claims, "signature", elsewhere)
    monkeypatch.setattr(claims, "RENEW_SECONDS", 0.2)
    with claims.Claim(prefect, "night", print) as first, claims.Claim(prefect, "day", print):
        with pytest.raises(ServiceError, match=r"on far-away.*--set name="):
            claims.Claim(prefect, "night", print).acquire()
        assert first.is_ours()

    monkeypatch.setattr(claims, "SILENT_SECONDS", 1)
    first.acquire()  # and is not renewed, as on a laptop that sleeps
    began = time.monotonic()
    with claims.Claim(prefect, "night", print) as second:
        assert time.monotonic() - began > 1
        monkeypatch.setattr(claims, "SILENT_SECONDS", 60)
        first.renew()
        assert "is being served by" in str(first.lost)
        assert (first.is_ours(), second.is_ours()) == (False, True)
