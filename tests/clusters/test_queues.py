"""Batch jobs that end, wait, die or are refused, on a real SLURM."""

import asyncio
import os
import re
import shutil
import signal
import time
from pathlib import Path

import pytest

import pdifmp
from pdifmp_flows.cluster.redaction import redacted
from pdifmp_flows.cluster.slurm import State, end_of_log
from tests.helpers.slurm import running_slurm
from tests.helpers.support import (
    ENDLESS,
    assert_resumes,
    assert_same_bits,
    done_count,
    start_sweep,
    sweep,
    wait_for,
)

pytestmark = pytest.mark.services

SMALL = sweep(s0=[36, 40])
SHORT = sweep(50_000, s0=list(range(36, 42)), lambda0=[1, 2, 3])
# Dask then gives a task up with its first lost worker, rather than its fourth.
UNFORGIVING = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}


@pytest.fixture(scope="module")
def _slurm():
    with running_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(_slurm):
    yield _slurm
    _slurm.empty()


@pytest.fixture(scope="module")
def undisturbed(run, tmp_path_factory):
    return run(SHORT, tmp_path_factory.mktemp("short") / "short.zarr")


def on_queue(spec, size=None, name="SLURMCluster", **options):
    usual = {"cores": 1, "memory": "4GB", "shared_temp_directory": str(Path.cwd())}
    return spec | {"cluster": {"class": name, "options": usual | options, **(size or {})}}


def start(slurm, spec, env=None):
    return start_sweep(spec, "--no-prefect", env=slurm.environment | (env or {}))


def until(driver, condition):
    wait_for(lambda: driver.poll() is not None or condition())
    assert driver.poll() is None, driver.output


def assert_refused(driver, *words):
    assert driver.wait() == 2, driver.output
    error = driver.output.partition("error: ")[2]
    assert all(word in error for word in words), driver.output
    assert "Traceback" not in driver.output


def held_at_the_last_cells(action="pass"):
    """Options under which a worker that reaches S0 = 41 hangs, unless `released` exists."""
    Path("hold.py").write_text(
        "import os, pathlib, time\n"
        "from pdifmp_tasks import tasks\n"
        "def price_cells(cells, *others, usual=tasks.price_cells):\n"
        "    if cells[-1].s0 == 41 and not os.path.exists('released'):\n"
        f"        pathlib.Path('held').touch(); {action}; time.sleep(600)\n"
        "    return usual(cells, *others)\n"
        "tasks.price_cells = price_cells\n"
    )
    return {"worker_extra_args": ["--preload", "hold.py"]}


def release_mid_run(driver):
    until(driver, lambda: Path("held").exists() and done_count("out.zarr"))
    Path("released").touch()


def wrap(command, lines):
    """The real command, behind some lines of shell. Returns the environment that has it."""
    path = Path("bin", command).absolute()
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'#!/bin/sh\n{lines}\nexec {shutil.which(command)} "$@"\n')
    path.chmod(0o755)
    return {"PATH": f"{path.parent}:{os.environ['PATH']}"}


@pytest.mark.parametrize(
    "size", [{"workers": 2}, {"adapt": {"maximum": 2}}], ids=["fixed", "adapt"]
)
def test_cancelled_jobs_are_replaced_and_the_bits_are_the_same(slurm, undisturbed, size):
    spec = on_queue(SHORT, size, cores=2, processes=2, **held_at_the_last_cells())
    with start(slurm, spec) as driver:
        release_mid_run(driver)
        (job,) = slurm.cancel_all()
        assert driver.wait() == 0, driver.output
        assert f"job {job} ended (CANCELLED)" in driver.output
        assert not slurm.jobs()
    assert len(list(Path().glob("slurm-*.out"))) == 2
    assert_same_bits(pdifmp.open("out.zarr"), undisturbed)


def test_a_cell_is_not_blamed_for_the_jobs_that_end_under_it(slurm, monkeypatch):
    """With one attempt allowed, a single loss that was held against the cell would fail it."""
    monkeypatch.setattr("pdifmp_flows.cluster.dispatch._ATTEMPTS", 1)
    for name, value in (slurm.environment | UNFORGIVING).items():
        monkeypatch.setenv(name, value)
    cancel = "os.system('touch released; scancel $SLURM_JOB_ID')"
    spec = on_queue(sweep(s0=41), **held_at_the_last_cells(cancel))
    ds = pdifmp.run(spec, "out.zarr", prefect=False, progress=False)
    assert len(list(Path().glob("slurm-*.out"))) == 2
    assert ds.status.item() == 1


def test_a_bad_partition_is_reported_in_sbatchs_words(slurm):
    began = time.monotonic()
    with start(slurm, on_queue(SMALL, {"adapt": {"maximum": 2}}, queue="nowhere")) as driver:
        assert_refused(driver, "sbatch refused a job", "invalid partition specified: nowhere")
    assert time.monotonic() - began < 30
    assert not Path("out.zarr").exists()


def test_a_missing_sbatch_is_reported():
    with start_sweep(on_queue(SMALL), "--no-prefect", env={"PATH": str(Path.cwd())}) as driver:
        assert_refused(driver, "cannot run sbatch: No such file or directory")


def test_a_failing_prologue_is_reported_with_its_log_and_without_its_secrets(slurm):
    prologue = ["set -x", "export MY_TOKEN=hunter22", "echo no module $MY_TOKEN >&2", "exit 3"]
    spec = on_queue(SMALL, job_script_prologue=prologue, log_directory="logs")
    began = time.monotonic()
    with start(slurm, spec) as driver:
        assert_refused(driver, "(FAILED)", "\n    no module ***\n")
    assert time.monotonic() - began < 60
    jobs = sorted(int(re.findall(r"\d+", log.name)[0]) for log in Path("logs").glob("*.err"))
    assert len(jobs) == 3
    assert f"job {jobs[-1]} (FAILED)" in driver.output.partition("error: ")[2]
    assert "hunter22" not in driver.output


@pytest.mark.parametrize(
    ("directives", "expected"),
    [
        ([], "ends:\n    said\n    complained"),
        (["-o", "out-%x-%5j.txt", "-e", "err-%N-%J.txt"], "ends:\n    complained\nIts log"),
        (["-o", "nowhere/%j.txt"], "cannot be read here"),
    ],
)
def test_a_log_is_found_wherever_it_lies(slurm, monkeypatch, directives, expected):
    monkeypatch.setenv("SLURM_CONF", slurm.environment["SLURM_CONF"])
    script = "echo said; echo complained >&2"
    job = slurm.call("sbatch", "--parsable", *directives, "--wrap", script).strip()
    wait_for(lambda: job in slurm.jobs("COMPLETED,FAILED"))
    assert expected in asyncio.run(end_of_log(job))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_waiting_jobs_give_their_reason_and_do_not_outlive_the_driver(slurm, number):
    env = wrap("squeue", "date +%s.%N >> polls") | {"SQUEUE_PARTITION": "open"}
    with start(slurm, on_queue(SMALL, {"workers": 3}, queue="shut"), env) as driver:
        until(driver, lambda: "waiting in the queue: PartitionDown" in driver.output)
        if number == signal.SIGTERM:  # one ends before it has had a worker
            until(driver, lambda: len(slurm.jobs()) == 3)
            job = min(slurm.jobs())
            slurm.call("scancel", job)
            until(driver, lambda: len(slurm.jobs() - {job}) == 3)
            polls = list(map(float, Path("polls").read_text().split()))
            assert len(polls) >= 2
            assert polls[-1] - polls[0] >= 2.9 * (len(polls) - 1)
            assert driver.output.count("waiting in the queue") == 1
        driver.send_signal(number)
        assert driver.wait() == (130 if number == signal.SIGTERM else -number)
        wait_for(lambda: not driver.family())
        assert not slurm.jobs()


TIMED_OUT = "echo error: Socket timed out on send/recv operation >&2; exit 1"


def on_calls(command, cases):
    """As `wrap`, with the cases of a shell's `case` on the number of the call."""
    calls = f"{command}.calls"
    return wrap(command, f"echo >> {calls}; case $(wc -l < {calls}) in {cases};; esac")


def stop(driver):
    driver.send_signal(signal.SIGINT)
    assert driver.wait() == 130, driver.output
    assert "Traceback" not in driver.output


def test_no_job_is_doubled_or_left_behind_when_commands_fail(slurm):
    """sbatch times out though its job is taken, the job is held, and scancel fails for a while."""
    env = on_calls("sbatch", f'1) {shutil.which("sbatch")} "$@"; {TIMED_OUT}')
    env |= on_calls("scancel", f"1|3) {TIMED_OUT}")
    spec = on_queue(SMALL, job_script_prologue=["sleep 600"])
    with start(slurm, spec, env) as driver:
        until(driver, lambda: "was submitted" in driver.output or len(slurm.jobs()) > 1)
        until(driver, lambda: slurm.jobs("RUNNING"))
        (job,) = slurm.jobs()
        assert f"sbatch failed, but job {job} was submitted" in driver.output
        slurm.call("scontrol", "requeuehold", "State=SpecialExit", job)
        until(driver, lambda: f"job {job} got stuck (SPECIAL_EXIT)" in driver.output)
        until(driver, lambda: job in slurm.jobs("CANCELLED") and slurm.jobs())
        assert "cannot cancel a job (error: Socket timed out" in driver.output
        stop(driver)
        assert not slurm.jobs()


@pytest.mark.parametrize(
    ("name", "reason", "is_stuck"),
    [
        ("REQUEUE_HOLD", "job requeued in held state", True),
        ("RESV_DEL_HOLD", "ReservationDeleted", True),
        ("PENDING", "launch failed requeued held", True),
        ("PENDING", "DependencyNeverSatisfied", True),
        ("PENDING", "JobHeldAdmin", False),
        ("SUSPENDED", "", False),
    ],
)
def test_a_job_that_does_not_run_is_either_replaced_or_reported(name, reason, is_stuck):
    state = State(name, reason)
    assert (state.is_stuck, state.is_waiting) == (is_stuck, not is_stuck)
    assert state.why_waiting in (name, reason or name)


@pytest.mark.slow
def test_a_job_that_is_held_in_mid_run_is_replaced_and_the_bits_are_the_same(slurm, undisturbed):
    with start(slurm, on_queue(SHORT, **held_at_the_last_cells()), UNFORGIVING) as driver:
        release_mid_run(driver)
        (job,) = slurm.jobs()
        slurm.call("scontrol", "requeuehold", job)
        assert driver.wait() == 0, driver.output
        wait_for(lambda: job in slurm.jobs("CANCELLED"), 20)
        assert not slurm.jobs()
    assert_same_bits(pdifmp.open("out.zarr"), undisturbed)


@pytest.mark.slow
def test_a_controller_that_does_not_answer_at_first_is_waited_for(slurm):
    env = on_calls("sbatch", f"1) sleep 4; {TIMED_OUT};; 2|3) {TIMED_OUT}")
    with start(slurm, on_queue(SMALL), env) as driver:
        assert driver.wait() == 0, driver.output
        assert driver.output.count("it will be tried again") == 1
    assert len(list(Path().glob("slurm-*.out"))) == 1


@pytest.mark.slow
def test_a_job_that_shows_up_after_its_replacement_is_cancelled(slurm):
    env = on_calls("sbatch", f'1) {shutil.which("sbatch")} "$@" > first; {TIMED_OUT}')
    env |= wrap("squeue", f"if [ $(wc -l < sbatch.calls) = 1 ]; then {TIMED_OUT}; fi")
    stranger = slurm.call("sbatch", "--parsable", "-p", "shut", "--wrap", "true").strip()
    with start(slurm, on_queue(SMALL, queue="shut"), env) as driver:
        until(driver, lambda: "waiting in the queue" in driver.output)
        assert Path("first").read_text().split()[-1] in slurm.jobs("CANCELLED")
        assert len(slurm.jobs() - {stranger}) == 1
        stop(driver)
        assert slurm.jobs() == {stranger}


@pytest.mark.slow
def test_a_failing_squeue_and_jobs_that_cannot_be_cancelled_are_named(slurm):
    env = wrap("squeue", TIMED_OUT) | wrap("scancel", TIMED_OUT)
    with start(slurm, on_queue(SMALL, {"wait": 10}, queue="shut"), env) as driver:
        assert driver.wait() == 2, driver.output
        (job,) = slurm.jobs()
        assert "no workers for 10 s (cannot ask the queue about our jobs" in driver.output
        assert f"; run scancel {job}\n" in driver.output


@pytest.mark.slow
def test_refusals_do_not_end_a_run_that_has_a_job(slurm):
    """The first submission fails by chance, and then there is a limit of one job."""
    env = wrap(
        "sbatch",
        'echo >> calls; case $(wc -l < calls) in 1) exit 1;; 2) ;; *) set -- -p "limit" "$@";; esac',
    )
    with start(slurm, on_queue(ENDLESS, {"workers": 2}), env) as driver:
        until(driver, lambda: Path("calls").exists() and len(Path("calls").read_text()) >= 5)
        until(driver, lambda: done_count("out.zarr"))
        assert driver.output.count("sbatch refused a job") == 1
        driver.send_signal(signal.SIGINT)
        assert driver.wait() == 130
        assert not slurm.jobs()


@pytest.mark.slow
def test_where_the_queue_cannot_be_asked_a_job_is_replaced_once_its_workers_are_gone(undisturbed):
    spec = on_queue(SHORT, name="dask_jobqueue.local.LocalCluster", **held_at_the_last_cells())
    env = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"} | UNFORGIVING
    with start_sweep(spec, "--no-prefect", env=env) as driver:
        release_mid_run(driver)
        (job,) = [p for p in driver.family() if "distributed.cli.dask_worker" in p.cmdline()]
        for process in [job, *job.children(recursive=True)]:
            process.kill()
        assert driver.wait() == 0, driver.output
        assert f"job {job.pid} has lost its workers" in driver.output
    assert_same_bits(pdifmp.open("out.zarr"), undisturbed)


@pytest.mark.slow
def test_a_job_that_reaches_its_walltime_is_replaced(slurm, run):
    spec = on_queue(ENDLESS, cores=2, processes=2, walltime="1")
    with start(slurm, spec, UNFORGIVING) as driver:
        until(driver, lambda: "ended (TIMEOUT)" in driver.output)
        before = done_count("out.zarr")
        until(driver, lambda: len(list(Path().glob("slurm-*.out"))) == 2)
        until(driver, lambda: done_count("out.zarr") > before + 100)
        driver.send_signal(signal.SIGINT)
        assert driver.wait() == 130
        assert not slurm.jobs()
    assert not (pdifmp.open("out.zarr").status == 2).any()
    assert_resumes(run)


def test_secrets_are_taken_out_of_what_others_print(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "from/the+environment")
    key = "-----BEGIN RSA PRIVATE KEY-----\nabc\n-----END RSA PRIVATE KEY-----"
    text = f"from/the+environment, PASSWORD='a b' at https://me:pw@host/ {key} N=1"
    assert redacted(text) == "***, PASSWORD=*** at https://***@host/ *** N=1"
