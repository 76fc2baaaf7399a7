"""Workers and schedulers that are there, and of no use. None may hold a run for ever."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

import pytest

import pdifmp
from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.run import run_sweep
from pdifmp_flows.stages import Listener
from tests.clusters.test_clusters import SMALL, Cluster
from tests.helpers.support import ENDLESS, REPOSITORY, assert_same_bits, done_count, sweep, wait_for

pytestmark = pytest.mark.services

MANY = sweep(20_000, s0=list(range(36, 42)), lambda0=list(range(1, 9)))


class Meddler(Listener):
    """Calls `meddle` once, when the first cells are done."""

    def __init__(self, meddle):
        self.meddle, self.notes = meddle, []

    def note(self, message):
        self.notes.append(message)

    def progress(self, snapshot):
        if snapshot.done and self.meddle:
            self.meddle, meddle = None, self.meddle
            meddle()


def run_on(cluster, spec, listener, **options):
    compute = Compute(scheduler=cluster.address, **options)
    return run_sweep(pdifmp.load_spec(spec), "out.zarr", compute, listener, False, False)


def test_workers_that_are_all_paused_for_memory_are_named():
    paused = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.0001"}
    with Cluster() as cluster:
        cluster.add_worker(env=paused)
        with pytest.raises(pdifmp.PdifmpError, match=r"paused for memory for 1 s.*--memory-limit"):
            run_on(cluster, ENDLESS, Listener(), wait=1)


@pytest.mark.slow
def test_the_tasks_of_a_paused_and_of_a_stopped_worker_go_to_another(run, monkeypatch):
    """Dask is told neither to steal tasks nor to drop silent workers, so only the driver can."""
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING", "False")
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL", "1h")
    monkeypatch.setattr("pdifmp_flows.cluster.connection._PAUSE_SECONDS", 1.0)
    monkeypatch.setattr("pdifmp_flows.cluster.connection.SILENCE_SECONDS", 5.0)
    # Each holds its first task until it can no longer start another.
    for name, trouble in {
        "stop": "os.kill(os.getpid(), signal.SIGSTOP)",
        "pause": "get_worker().memory_manager.memory_pause_fraction = 1e-6; time.sleep(1)",
    }.items():
        Path(f"{name}.py").write_text(
            "import os, signal, time\n"
            "from distributed import get_worker\n"
            "from pdifmp_tasks import tasks\n"
            "def price_cells(*arguments, usual=tasks.price_cells):\n"
            f"    {trouble}\n"
            "    return usual(*arguments)\n"
            "tasks.price_cells = price_cells\n"
        )
    with Cluster() as cluster:
        for name in ("stop", "pause"):
            cluster.add_worker("--preload", Path(f"{name}.py").absolute())
        cluster.add_worker()
        listener = Meddler(None)
        run_on(cluster, MANY, listener)
    assert any("has stopped answering" in note for note in listener.notes)
    assert any("is paused for memory" in note for note in listener.notes)
    assert_same_bits(pdifmp.open("out.zarr"), run(MANY, "undisturbed.zarr"))


def test_a_result_that_cannot_be_fetched_does_not_delay_a_signal():
    """The worker reports a task as done, and stops when it is asked for the result."""
    Path("withhold.py").write_text(
        "import os, pathlib, signal\n"
        "def dask_setup(worker):\n"
        "    def get_data(**_):\n"
        "        pathlib.Path('../asked').touch()\n"
        "        os.kill(os.getpid(), signal.SIGSTOP)\n"
        "    worker.handlers['get_data'] = get_data\n"
    )
    with Cluster() as cluster:
        cluster.add_worker("--preload", Path("withhold.py").absolute())
        driver = cluster.start_sweep(SMALL)
        wait_for(Path("asked").exists)
        driver.terminate()
        assert driver.wait(30) == 130, driver.output
        assert "Traceback" not in driver.output


@pytest.mark.slow
def test_a_stopped_scheduler_delays_no_signal_and_is_given_up(monkeypatch):
    def stop_and_interrupt():
        cluster.scheduler.send_signal(signal.SIGSTOP)
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()

    with Cluster() as cluster:
        cluster.add_worker()
        monkeypatch.setattr("pdifmp_flows.cluster.connection.SILENCE_SECONDS", 3600.0)
        with pytest.raises(KeyboardInterrupt):
            run_on(cluster, ENDLESS, Meddler(stop_and_interrupt))
        assert done_count("out.zarr")

        def stop():
            monkeypatch.setattr("pdifmp_flows.cluster.connection.SILENCE_SECONDS", 1.0)
            cluster.scheduler.send_signal(signal.SIGSTOP)

        cluster.scheduler.send_signal(signal.SIGCONT)
        with pytest.raises(pdifmp.PdifmpError, match="connection to the Dask scheduler was lost"):
            run_on(cluster, ENDLESS, Meddler(stop))


def assert_named_whenever_it_joins(cluster, add_stranger, version):
    cluster.add_worker()
    strangers = []
    for listener in (Meddler(lambda: strangers.append(add_stranger())), Listener()):
        with pytest.raises(pdifmp.PdifmpError, match=rf"worker tcp://\S+ runs Python {version},"):
            run_on(cluster, ENDLESS, listener)
    assert strangers[0].poll() is None
    assert not (pdifmp.open("out.zarr").status == 2).any()


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_a_worker_that_claims_another_python_is_named():
    """It also refuses bytecode, on which a real one would crash."""
    Path("pretend.py").write_text(
        "import collections, sys\n"
        "from cloudpickle import cloudpickle\n"
        "import pdifmp_tasks.version\n"
        "cloudpickle._make_function = lambda *_: __import__('os')._exit(1)\n"
        "Version = collections.namedtuple('Version', 'major minor micro releaselevel serial')\n"
        "sys.version_info = Version(3, 99, 0, 'final', 0)\n"
    )
    script = Path("pretend.py").absolute()
    with Cluster() as cluster:
        assert_named_whenever_it_joins(
            cluster, lambda: cluster.add_worker("--preload", script), "3.99"
        )


@pytest.mark.filterwarnings("ignore:Mismatched versions")
@pytest.mark.slow
def test_a_worker_of_another_python_is_named():
    """It borrows our Dask, which runs without its compiled parts."""
    for minor in {11, 12, 13} - {sys.version_info.minor}:
        python = shutil.which(f"python3.{minor}")
        if python and not subprocess.run([python, "-V"], capture_output=True).returncode:
            break
    else:
        pytest.skip("needs a second version of Python on PATH, such as python3.12")
    env = {"PYTHONPATH": f"{REPOSITORY}:{sysconfig.get_path('purelib')}"}
    with Cluster() as cluster:
        assert_named_whenever_it_joins(
            cluster, lambda: cluster.add_worker(env=env, executable=python), f"3.{minor}"
        )
