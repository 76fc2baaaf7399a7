"""Flows on real Prefect servers."""

import json
import os
import re
import signal
import sqlite3
import sys
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest

import pdifmp
from pdifmp_flows.schedules.timetable import due_times, read_schedule
from pdifmp_flows.store_names import fill_in
from pdifmp_flows.tracking.server import start_server
from tests.conftest import answers, start_prefect_server
from tests.helpers.doors import assert_closed_to_strangers
from tests.helpers.support import (
    ENDLESS,
    MEDIUM,
    REPOSITORY,
    Tracked,
    cli,
    done_count,
    free_port,
    snapshot,
    start_cli,
    start_sweep,
    sweep,
    wait_for,
)

pytestmark = pytest.mark.services

SMALL = sweep(s0=[36, 40])


def ask(api, what, auth=None, **filters):
    response = httpx.post(f"{api}/{what}/filter", json=filters, auth=auth, timeout=60)
    return response.raise_for_status().json()


def latest_run(api):
    """Of those started by hand: the database also holds the schedules of other tests."""
    by_hand = {"name": {"any_": ["pdifmp-sweep"]}}
    return ask(api, "flow_runs", flows=by_hand, sort="START_TIME_DESC", limit=1)[0]


def log_of(api, run):
    return "\n".join(
        line["message"] for line in ask(api, "logs", logs={"flow_run_id": {"any_": [run]}})
    )


def start(spec, api, *options):
    return start_sweep(spec, *options, env={"PREFECT_API_URL": api})


def test_a_script_with_no_main_guard_and_nothing_configured():
    """It gets a temporary server and a local cluster, on loopback, and leaves no process behind."""
    Path("script.py").write_text(
        "import os, time, psutil, pdifmp\n"
        "from pdifmp_storage.writer import Writer\n"
        "def held(self, finish=Writer.finish):  # or its servers might end as they are called on\n"
        "    while not os.path.exists('called'): time.sleep(0.1)\n"
        "    finish(self)\n"
        "Writer.finish = held\n"
        "print('script started')\n"
        f"ds = pdifmp.run({MEDIUM!r}, store='out.zarr')\n"
        "print('left over:', psutil.Process().children(recursive=True), 'done:', int(ds.status.sum()))\n"
    )
    with Tracked("script.py") as script:
        wait_for(lambda: Path("out.zarr/zarr.json").exists() or script.poll() is not None)
        listeners = script.listeners()
        assert assert_closed_to_strangers(script) >= {"dask", "prefect"}
        servers = [
            p for p in script.family() if "pdifmp_flows.tracking.host:start_server" in p.cmdline()
        ]
        environment = servers[0].environ()
        Path("called").touch()
        assert script.wait() == 0, script.output
        assert not script.family()
    assert script.output.count("script started") == 1
    assert "left over: [] done: 72" in script.output
    assert "Prefect could not" not in script.output
    assert "without it" not in script.output
    assert {address.ip for address in listeners} == {"127.0.0.1"}
    assert environment["PREFECT_SERVER_ANALYTICS_ENABLED"] == "false"


def test_from_an_event_loop_a_profiles_server_gets_stages_progress_and_a_summary(
    prefect_server, tmp_path
):
    api = prefect_server.api
    Path("profiles.toml").write_text(
        f'active = "work"\n[profiles.work]\nPREFECT_API_URL = "{api}"\n'
    )
    spec = SMALL | {"name": "<script>[x](y) {store}"}
    Path("notebook.py").write_text(
        "import asyncio, os, pdifmp\n"
        f"async def cell(): pdifmp.run({spec!r}, 'out.zarr')\n"
        "asyncio.run(cell())\n"
        "os._exit(0)  # a kernel lives on, so nothing may be left to send at exit\n"
    )
    with Tracked(
        "notebook.py", env={"PREFECT_PROFILES_PATH": str(tmp_path / "profiles.toml")}
    ) as driver:
        assert driver.wait() == 0, driver.output
    assert "never awaited" not in driver.output
    run = latest_run(api)
    of_run = {"flow_runs": {"id": {"any_": [run["id"]]}}}
    assert (run["state_type"], run["name"]) == ("COMPLETED", spec["name"])
    assert "Finished in state Completed" in log_of(api, run["id"])
    wait_for(
        lambda: (
            [task["state_type"] for task in ask(api, "task_runs", **of_run)] == ["COMPLETED"] * 5
        )
    )
    stages = ask(api, "task_runs", sort="EXPECTED_START_TIME_ASC", **of_run)
    assert [task["name"] for task in stages] == [
        "plan",
        "connect",
        "prepare-store",
        "compute",
        "summarise",
    ]
    artifacts = {artifact["type"]: artifact["data"] for artifact in ask(api, "artifacts", **of_run)}
    summary = {row["item"]: row["value"] for row in json.loads(artifacts["table"])}
    assert (artifacts["progress"], summary["done"]) == (100, "2")
    assert not re.search(r"[<\[]", summary["sweep"])


@pytest.mark.slow
def test_a_run_closes_its_killed_forerunner_shows_its_progress_and_can_be_cancelled(prefect_server):
    api = prefect_server.api
    with start(ENDLESS, api):
        wait_for(Path("out.zarr/zarr.json").exists)
        killed = {"id": {"any_": [latest_run(api)["id"]]}}
    assert ask(api, "flow_runs", flow_runs=killed)[0]["state_type"] == "RUNNING"
    with start(ENDLESS, api) as driver:
        wait_for(lambda: ask(api, "flow_runs", flow_runs=killed)[0]["state_type"] == "CRASHED")
        wait_for(lambda: done_count("out.zarr"))
        run = latest_run(api)["id"]
        news = r"\d+% done, \d+ workers?, [\d.]+ \w+ left"
        wait_for(lambda: re.search(news, log_of(api, run)))
        progress = {"artifacts": {"type": {"any_": ["progress"]}, "flow_run_id": {"any_": [run]}}}
        wait_for(lambda: 0 < ask(api, "artifacts", **progress)[0]["data"] < 100)
        wait_for(lambda: re.search(news, ask(api, "artifacts", **progress)[0]["description"]))
        httpx.post(
            f"{api}/flow_runs/{run}/set_state", json={"state": {"type": "CANCELLING"}}
        ).raise_for_status()
        assert driver.wait() == 130, driver.output
        assert "Traceback" not in driver.output
    assert latest_run(api)["state_type"] == "CANCELLED"
    assert 0 < done_count("out.zarr") < 14_400


def test_an_unreachable_server_is_reported():
    with start(SMALL, f"http://127.0.0.1:{free_port()}/api") as driver:
        assert driver.wait() == 2
    assert "cannot reach the Prefect server" in driver.output
    assert "--no-prefect" in driver.output
    assert not Path("out.zarr").exists()


@pytest.mark.usefixtures("prefect_server")  # which has made the database
@pytest.mark.slow
def test_losing_the_server_loses_no_result(tmp_path):
    with start_prefect_server(tmp_path) as server:
        wait_for(lambda: answers(f"{server.api}/health"))
        with start(MEDIUM, server.api, "--workers", 1) as driver:
            wait_for(Path("out.zarr/zarr.json").exists)
            server.kill()
            assert driver.wait() == 0, driver.output
    assert "Traceback" not in driver.output
    assert "no result is affected" in driver.output
    assert done_count("out.zarr") == 72


def write_market(s0):
    Path("market.toml").write_text(
        f"[parameters]\ns0 = {s0}\nlambda0 = [1, 2]\nbeta = 1\n[simulation]\npaths = 2000\n"
    )


@pytest.mark.parametrize(
    "schedule",
    [
        ("--interval", 15),
        pytest.param(("--cron", "* * * * *", "--timezone", "Asia/Tokyo"), marks=pytest.mark.slow),
    ],
    ids=["interval", "cron"],
)
def test_a_schedule_fires_twice_reads_the_spec_afresh_and_stops_cleanly(schedule, tmp_path):
    write_market(36)
    options = ["--store", "runs/{time}.zarr", "--workers", 1, "--port", 0]
    with start_cli(
        "serve", "market.toml", *schedule, *options, env={"PREFECT_HOME": str(tmp_path)}
    ) as served:
        address = wait_for(
            lambda: re.search(r"Prefect UI: (http://127\.0\.0\.1:\d+)", served.output)
        )[1]
        assert "<html" in httpx.get(address, follow_redirects=True).text
        assert "prefect" in assert_closed_to_strangers(served)
        kept = Path(
            wait_for(lambda: re.search(r"password is the text of (\S+);", served.output))[1]
        )
        assert kept.stat().st_mode & 0o077 == 0
        user, secret = kept.read_text().split(":")
        same_port = ["--port", address.rpartition(":")[2]]
        environment = os.environ | {"PREFECT_HOME": str(tmp_path)}
        rival = cli("serve", "market.toml", *schedule, *same_port, env=environment)
        assert rival.returncode == 2
        assert f"'market' is being served by process {served.pid} " in rival.stderr
        assert kept.read_text() == f"{user}:{secret}"
        environment["PREFECT_API_URL"] = f"{address}/api"
        stranger = cli("serve", "market.toml", *schedule, env=environment)
        assert stranger.returncode == 2
        assert re.search("401 Unauthorized.*PREFECT_API_AUTH_STRING", stranger.stderr)
        wait_for(lambda: any(done_count(store) for store in Path().glob("runs/*")))
        write_market(37)
        wait_for(
            lambda: any(done_count(s) and pdifmp.open(s).s0 == 37 for s in Path().glob("runs/*"))
        )
        completed = {"auth": (user, secret)}
        completed |= {"flow_runs": {"state": {"type": {"any_": ["COMPLETED"]}}}}
        wait_for(lambda: len(ask(f"{address}/api", "flow_runs", **completed)) >= 2)
        first, second, *_ = ask(f"{address}/api", "flow_runs", sort="START_TIME_ASC", **completed)
        assert first["name"] == "market"
        assert first["end_time"] <= second["start_time"]
        assert {listener.ip for listener in served.listeners()} == {"127.0.0.1"}
        assert not any(secret in " ".join(process.cmdline()) for process in served.family())
        served.send_signal(signal.SIGTERM)
        assert served.wait() == 0
        wait_for(lambda: not served.family(), 30)
    assert "Traceback" not in served.output
    assert "warning: beta has no effect" in served.output
    assert secret not in served.output
    assert not any(secret.encode() in content for content in snapshot("runs").values())
    runs = pdifmp.open("runs/*.zarr")
    assert (runs.s0[0], runs.s0[-1]) == (36, 37)
    assert runs.attrs["warnings"].startswith('["beta has no effect')


@pytest.mark.parametrize(("chosen", "stranger"), [("me:mine", 401), ("", 200)])
def test_the_users_own_auth_string_wins_and_an_empty_one_opens_the_server(
    chosen, stranger, monkeypatch
):
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", chosen)
    with ExitStack() as stack:
        server = start_server(stack)()
        assert httpx.post(f"{server.api}/flows/filter").status_code == stranger
        assert ask(server.api, "flows", auth=("me", "mine"), limit=0) == []
    assert server.auth_file is None


def test_the_database_is_not_migrated_against_the_users_setting(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setenv("PREFECT_SERVER_DATABASE_MIGRATE_ON_START", "false")
    with ExitStack() as stack:
        start_server(stack)()
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        assert database.execute("select name from sqlite_master").fetchall() == []


def test_store_names():
    moment = datetime(2026, 3, 1, 23, 30, tzinfo=UTC)
    assert fill_in("{date}/{time}{x}", moment, "Asia/Tokyo") == "2026-03-02/2026-03-01T233000Z{x}"


def test_a_bad_schedule_is_refused_at_once(invoke):
    code, _, err = invoke("serve", "demo", "--cron", "61 * * * *", "--timezone", "Mars/Olympus")
    assert code == 2
    assert "--cron: '61 * * * *' is not a cron expression that Prefect takes" in err
    assert "--timezone: 'Mars/Olympus' is unknown" in err


@pytest.mark.parametrize(
    ("cron", "first"),
    [
        ("0 18 * * L5", "2027-03-26 18:00"),
        ("0 18 * * 5#3", "2027-03-19 18:00"),
        ("0 18 L * *", "2027-03-31 18:00"),
        ("@daily", "2027-03-02 00:00"),
        ("0 18 * * FRI-MON", "2027-03-01 18:00"),
        ("30 2 28 3 *", "2027-03-28 03:30"),  # the clocks skip that time
        *[
            (cron, "")
            for cron in ("0 18 * * 5L", "0 0 30 2 *", "R 18 * * *", "", "0 18", "*/0 * * * *")
        ],
    ],
)
def test_cron_is_of_prefects_dialect(cron, first):
    start = datetime(2027, 3, 1, tzinfo=UTC)
    if not first:
        with pytest.raises(pdifmp.PdifmpError, match="--cron"):
            read_schedule(cron, None, "Europe/Vienna")
        return
    schedule = read_schedule(cron, None, "Europe/Vienna")
    assert f"{next(due_times(schedule, start, start + timedelta(40))):%F %R}" == first


def test_due_times_neither_repeat_nor_skip_when_the_clocks_go_back():
    start = datetime(2027, 10, 1, tzinfo=UTC)
    schedule = read_schedule(None, 1800, "Europe/Vienna").model_copy(update={"anchor_date": start})
    due = [d.timestamp() for d in due_times(schedule, start, start + timedelta(60))]
    assert due == [start.timestamp() + 1800 * n for n in range(1, 60 * 48 + 1)]


@pytest.mark.slow
def test_the_example_deployment_runs_on_a_process_pool_and_a_retry_resumes(prefect_server):
    api = prefect_server.api
    environment = {"PREFECT_API_URL": api, "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"}
    environment["PWD"] = str(Path.cwd())  # as a shell would set it
    for name in ("prefect.yaml", "book.toml", "book.csv"):
        Path(name).write_text((REPOSITORY / "examples" / name).read_text())
    for command in (
        "work-pool create pricing --type process",
        "--no-prompt deploy --all",
        "deployment run pdifmp-scheduled-sweep/nightly",
    ):
        with Tracked("-m", "prefect", *command.split(), env=environment) as step:
            assert step.wait() == 0, step.output

    Path("runs").write_text("a file where the first attempt needs a folder")
    started = {
        "flow_runs": {"state": {"name": {"any_": ["AwaitingRetry", "Completed"]}}},
        "deployments": {"name": {"any_": ["nightly"]}},
    }
    with Tracked(
        "-m", "prefect", "worker", "start", "--pool", "pricing", "--run-once", env=environment
    ) as worker:
        wait_for(lambda: ask(api, "flow_runs", **started))
        Path("runs").unlink()
        assert worker.wait() == 0, worker.output
    (run,) = ask(api, "flow_runs", **started)
    assert (run["state_name"], run["run_count"]) == ("Completed", 2)
    (store,) = Path("runs").iterdir()
    assert store.name == fill_in(
        "book-{time}.zarr", datetime.fromisoformat(run["expected_start_time"])
    )
    assert (pdifmp.open(store).status == 1).all()


def test_a_temporary_server_records_tasks_at_once_and_does_not_spin():
    """Prefect's recorder sleeps for the whole seconds of its interval."""
    with ExitStack() as stack:
        own = start_server(stack)()
        settings = httpx.get(f"{own.api}/admin/settings", auth=tuple(own.auth_string.split(":")))
    recorder = settings.json()["server"]["services"]["task_run_recorder"]
    assert recorder["batch_size"] == 1 <= int(recorder["flush_interval"])
