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
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings
from prefect.states import Cancelled, Crashed, Failed, Pending, Running, Scheduled

import pdifmp
from pdifmp_flows.errors import ServiceError
from pdifmp_flows.schedules import claims, recovery, runner, timer
from pdifmp_flows.schedules import deployment as deploying
from pdifmp_flows.schedules.timetable import due_times, read_schedule
from pdifmp_flows.schedules.trouble import GoneError, Trouble
from pdifmp_flows.tracking.run_records import find_runs, in_states, sign, signer
from pdifmp_storage.locking.liveness import Watch, signature
from tests.helpers.support import ENDLESS, assert_kept, done_count, start_cli, sweep, wait_for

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


def deploy(prefect, name=None, cron="0 18 1 1 *", interval=None, **parameters):
    """As `serve` does at its start. Returns the id."""
    name, schedule = name or uuid.uuid4().hex, read_schedule(cron, interval, "Europe/Vienna")
    given = {"spec": "spec.json", "store": "usual", "timezone": "Europe/Vienna", **parameters}
    return deploying.deploy(prefect, name, given, schedule, deploying.deployed(prefect, name)).id


def runs_of(prefect, deployment, **conditions):
    """The earliest first."""
    return find_runs(prefect, deployment_id={"any_": [deployment]}, **conditions)[::-1]


def catch_up(prefect, deployment, now):
    """With a new timer, as after a restart. Returns the states that it gave the missed runs."""
    missed, found = [], prefect.read_deployment(deployment)
    timer.Timer(prefect, found, missed.append).catch_up(found, now)
    return [run.state for run in missed]


def resume(prefect, deployment):
    notes, found = [], prefect.read_deployment(deployment)
    recovery.resume_runs(prefect, found, None, notes.append, lambda r: notes.append(r.state_name))
    return notes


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


@pytest.mark.slow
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

    deploy(prefect, name, store="new")
    stores = [prefect.read_flow_run(run).parameters["store"] for run in runs]
    assert stores == ["new", "new", "new", "mine"]


def test_a_restart_keeps_the_due_times_of_an_interval_unless_it_is_changed(prefect):
    name = uuid.uuid4().hex
    first, same, other = (
        prefect.read_deployment(deploy(prefect, name, None, seconds)).schedules
        for seconds in (9000, 9000, 9001)
    )
    assert first == same
    assert [entry.schedule.interval.total_seconds() for entry in other] == [9001]


@pytest.mark.parametrize("paused", [False, True], ids=["killed", "stopped"])
def test_after_a_week_the_latest_run_waits_and_each_earlier_one_is_missed_once(prefect, paused):
    deployment, now = deploy(prefect, cron="0 18 * * *"), datetime.now(UTC)
    prefect.request("POST", f"/deployments/{deployment}/schedule", json={"max_runs": 3})
    holiday = runs_of(prefect, deployment)[1]
    prefect.set_flow_run_state(holiday.id, Cancelled())
    later = runs_of(prefect, deployment)[0].expected_start_time + timedelta(days=7, hours=2)
    if paused:  # which deletes the runs that Prefect had scheduled
        prefect.pause_deployment(deployment)
        prefect.resume_deployment(deployment)
    assert len(catch_up(prefect, deployment, later)) == 6
    assert catch_up(prefect, deployment, later) == []
    runs = runs_of(prefect, deployment, expected_start_time={"before_": later})
    assert [run.state_name for run in runs] == ["Missed", "Cancelled", *["Missed"] * 5, "Scheduled"]
    assert now < runs[0].expected_start_time < now + timedelta(hours=25)
    assert len({run.expected_start_time.date() for run in runs}) == len(runs)

    prefect.set_flow_run_state(runs[-1].id, Pending())
    catch_up(prefect, deployment, later)
    for run in runs:  # as a server that keeps records for a few days does
        prefect.delete_flow_run(run.id)
    assert catch_up(prefect, deployment, later) == []
    assert runs_of(prefect, deployment, state=in_states("PENDING", "CANCELLED")) == []


def test_a_run_that_waits_through_a_stop_is_made_up_again(prefect):
    deployment, later = deploy(prefect), datetime.now(UTC) + timedelta(366)
    for _ in range(2):
        catch_up(prefect, deployment, later)
        *_, run = runs_of(prefect, deployment, expected_start_time={"before_": later})
        assert run.state.is_scheduled()
        prefect.delete_flow_run(run.id)


def test_a_schedule_that_is_switched_off_and_on_in_prefect_loses_no_due_time(prefect):
    name = uuid.uuid4().hex
    deployment = deploy(prefect, name, cron="* * * * * *")  # every second
    (entry,) = prefect.read_deployment(deployment).schedules
    prefect.update_deployment_schedule(deployment, entry.id, active=False)
    time.sleep(3)
    now = datetime.now(UTC)
    assert catch_up(prefect, deployment, now) == []
    deploy(prefect, name, cron="* * * * * *")
    missed = catch_up(prefect, deployment, now)
    prefect.delete_deployment(deployment)
    assert len(missed) == int(now.timestamp()) - int(entry.created.timestamp()) - 1


def test_a_home_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ServiceError, match="cannot write in Prefect's home"):
        claims.claimed_at_home("night", tmp_path / "file" / "home").__enter__()


def test_a_long_gap_gets_a_bounded_number_of_records(prefect, monkeypatch):
    monkeypatch.setattr(timer, "MOST_NAMED", 3)
    deployment = deploy(prefect, cron=None, interval=3600)
    prefect.request("POST", f"/deployments/{deployment}/schedule", json={"max_runs": 2})
    ahead, later = runs_of(prefect, deployment), datetime.now(UTC) + timedelta(hours=2500.5)
    oldest, *others = catch_up(prefect, deployment, later)
    assert "So were 2,496 before it, from the run of " in oldest.message
    assert ["before it," in state.message for state in others] == [False, False]
    assert ahead and runs_of(prefect, deployment, id={"any_": [run.id for run in ahead]}) == []
    late = {"after_": later - timedelta(hours=2000)}  # the scheduler goes on adding the next few
    states = [run.state_name for run in runs_of(prefect, deployment, expected_start_time=late)]
    assert states == ["Missed"] * 3 + ["Scheduled"]


def test_the_scheduler_does_not_repeat_a_run_that_the_timer_has_made(prefect):
    deployment = deploy(prefect, cron="0 18 * * *")
    catch_up(prefect, deployment, datetime.now(UTC) + timedelta(days=3))
    prefect.request("POST", f"/deployments/{deployment}/schedule", json={"min_runs": 5})
    due = [run.expected_start_time for run in runs_of(prefect, deployment)]
    assert len(set(due)) == len(due) >= 5


def test_a_changed_schedule_names_what_it_missed_and_leaves_no_run_behind(prefect):
    name, missed = uuid.uuid4().hex, []
    former = prefect.read_deployment(deploy(prefect, name, cron="0 18 * * *"))
    prefect.request("POST", f"/deployments/{former.id}/schedule", json={})
    straggler, later = runs_of(prefect, former.id)[0], datetime.now(UTC) + timedelta(days=2)
    assert not deploying.is_of_former_schedule(straggler, former)
    timer.Timer(prefect, former, missed.append).give_up(former, later)
    assert {run.state.message for run in missed} == {"The schedule has changed."}
    assert len(missed) == len(list(due_times(former.schedules[0].schedule, former.created, later)))
    current = prefect.read_deployment(deploy(prefect, name))
    assert deploying.is_of_former_schedule(straggler, current)


def test_kills_end_in_giving_up_and_stops_never_do(prefect):
    deployment, notes = deploy(prefect), []
    add_run(prefect, deployment, parameters={"store": "mine"})
    for is_kill in (False, True, False, False, True, False, True, True):
        for run in overdue(prefect, deployment, "SCHEDULED"):
            if is_kill:
                prefect.set_flow_run_state(run.id, Crashed())
            else:
                recovery.mark_stopped(prefect, run)
        notes += resume(prefect, deployment)
    runs = overdue(prefect, deployment, "SCHEDULED", "CRASHED", "CANCELLED")
    assert {(run.parameters["store"], run.expected_start_time) for run in runs} == {
        ("mine", LONG_AGO)
    }
    assert [note[:8] for note in notes] == ["resuming"] * 6 + ["Failed"]
    assert len(runs) == 7


def test_a_run_that_died_before_it_had_a_store_is_missed_once_a_later_one_is_due(prefect):
    deployment = deploy(prefect, store="{date}.zarr")
    Path("2020-03-03.zarr").mkdir()
    Path("2020-03-03.zarr/zarr.json").write_text("{}")
    for due in (LONG_AGO, LONG_AGO + timedelta(1), datetime.now(UTC)):
        add_run(prefect, deployment, Crashed(), due=due, tags=AUTOMATIC)
    latest, begun, unbegun = resume(prefect, deployment)
    assert (latest[:8], begun[:30], unbegun) == (
        "resuming",
        "resuming the run of 2020-03-03",
        "Missed",
    )


def test_a_record_that_is_looked_at_late_is_not_taken_for_silence():
    watch, signed, asked = Watch(0), elsewhere(), time.monotonic()
    assert [watch.is_alive(signed, asked) for _ in range(2)] == [None, None]
    assert watch.is_alive(signed, time.monotonic()) is False


def test_runs_on_another_machine_are_left_alone_until_they_fall_silent(prefect, monkeypatch):
    monkeypatch.setattr(runner, "SILENT_SECONDS", 1)
    started = []
    monkeypatch.setattr(runner.Runner, "_start", lambda _, run: started.append(run) or True)
    deployment = deploy(prefect)
    Path("usual").mkdir()
    Path("usual/zarr.json").write_text("{}")
    unstarted = add_run(prefect, deployment, Pending())
    retrying = add_run(prefect, deployment, Running(), tags=AUTOMATIC, parameters={"store": "old"})
    policy = prefect.read_flow_run(retrying).empirical_policy.model_copy(update={"retries": 1})
    prefect.update_flow_run(retrying, empirical_policy=policy)
    assert prefect.set_flow_run_state(retrying, Failed()).state.name == "AwaitingRetry"
    alive = add_run(prefect, deployment, Running())

    serving = runner.Runner(prefect, prefect.read_deployment(deployment), print)

    def step():
        """It signs before each look, so no pause of this process can pass for its silence."""
        prefect.update_flow_run_labels(alive, {"pdifmp.process": json.dumps(elsewhere())})
        serving.step()
        return prefect.read_flow_run(unstarted).state.is_crashed()

    wait_for(step)
    step()
    assert not started
    prefect.set_flow_run_state(alive, Failed())
    serving.step()
    assert len(started) == 1
    states = [prefect.read_flow_run(run).state_name for run in (unstarted, retrying, alive)]
    assert states == ["Crashed", "Crashed", "Failed"]
    assert "Crashed" not in [state.name for state in prefect.read_flow_run_states(alive)]
    resumed = overdue(prefect, deployment, "SCHEDULED")
    assert [run.parameters["store"] for run in resumed] == ["usual"] * 2


def test_a_run_whose_start_failed_halfway_does_not_block_the_schedule(prefect, monkeypatch):
    monkeypatch.setattr(runner.Runner, "_start", lambda *_: True)
    deployment = deploy(prefect)
    sign(prefect, taken := add_run(prefect, deployment, Pending()))
    serving = runner.Runner(prefect, prefect.read_deployment(deployment), print)
    serving.step()
    assert prefect.read_flow_run(taken).state.is_crashed()
    assert len(overdue(prefect, deployment, "SCHEDULED")) == 1
    prefect.delete_deployment(deployment)
    with pytest.raises(GoneError, match="was deleted"), Trouble(print, None).weathered():
        serving.step()


def test_trouble_is_told_once_and_so_is_its_end(tmp_path, monkeypatch):
    notes = []
    trouble = Trouble(notes.append, tmp_path)
    for error in (OSError("refused"), OSError("refused"), None, None, OSError("refused")):
        with trouble.weathered():
            if error:
                raise error
    refused = "warning: no run can start, and serve keeps trying: refused"
    assert notes == [refused, "runs can start again", refused]
    monkeypatch.setattr("pdifmp_flows.schedules.trouble._FULL_BYTES", 10**18)
    trouble.report(OSError("500"))
    assert f"the disk of {tmp_path}, which" in notes[-1]


def test_a_claim_that_nobody_contends_changes_nothing_in_the_database(prefect):
    with claims.Claim(prefect, "idle", print, print) as claim:
        before = prefect.read_variable_by_name(claims._key("idle"))
        claim.renew()
        assert prefect.read_variable_by_name(claims._key("idle")).updated == before.updated


def test_a_name_served_from_another_machine_is_refused_until_that_falls_silent(
    prefect, monkeypatch
):
    monkeypatch.setattr(claims, "signature", elsewhere)
    monkeypatch.setattr(claims, "LOOK_SECONDS", 0.2)
    with (
        claims.Claim(prefect, "night", print, print) as first,
        claims.Claim(prefect, "day", print, print),
    ):
        with pytest.raises(ServiceError, match=r"on far-away.*--set name="):
            claims.Claim(prefect, "night", print, print).acquire()
        assert first.is_ours()

    monkeypatch.setattr(claims, "SILENT_SECONDS", 1)
    first.acquire()  # and is not renewed, as on a laptop that sleeps
    began = time.monotonic()
    with claims.Claim(prefect, "night", print, print) as second:
        assert time.monotonic() - began > 1
        monkeypatch.setattr(claims, "SILENT_SECONDS", 60)
        first.renew()
        assert "is being served by" in str(first.lost)
        assert (first.is_ours(), second.is_ours()) == (False, True)
