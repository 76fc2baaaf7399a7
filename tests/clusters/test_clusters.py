"""Clusters that we join or start, and what happens when they fail."""

import os
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import dask.config
import pytest
from distributed import Client
from distributed.security import Security

import pdifmp
from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.cluster.options import options_for
from pdifmp_sweeps.cluster_spec import read_cluster
from tests.helpers.doors import assert_closed_to_strangers
from tests.helpers.support import (
    ENDLESS,
    MEDIUM,
    REPOSITORY,
    Tracked,
    assert_resumes,
    assert_same_bits,
    done_count,
    free_port,
    start_sweep,
    sweep,
    wait_for,
)

pytestmark = pytest.mark.services

SMALL = sweep(s0=[36, 40], method=["ls", "pdifmp"])
ON_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


@pytest.fixture(scope="module")
def undisturbed(run, tmp_path_factory):
    return run(MEDIUM, tmp_path_factory.mktemp("medium") / "medium.zarr")


class Cluster(ExitStack):
    """A scheduler and workers started as an administrator would, each in a folder of its own."""

    def __init__(self, *security, protocol="tcp"):
        super().__init__()
        self.security, self.address = security, f"{protocol}://127.0.0.1:{free_port()}"
        self.file = Path("scheduler.json").absolute()
        where = ["--port", self.address.rpartition(":")[2], "--protocol", protocol]
        self.scheduler = self.dask("scheduler", *where, "--scheduler-file", self.file)
        wait_for(lambda: self.file.exists() and self.file.read_text())

    def dask(self, *arguments, **options):
        folder = tempfile.mkdtemp(prefix="node-", dir=".")
        process = Tracked(
            "-m", "dask", *arguments, *ON_LOOPBACK, *self.security, cwd=folder, **options
        )
        return self.enter_context(process)

    def add_worker(self, *arguments, **options):
        worker = self.dask(
            "worker", self.address, "--nthreads", 1, "--no-nanny", *arguments, **options
        )
        wait_for(lambda: "Registered to" in worker.output)
        return worker

    def start_sweep(self, spec, *options):
        return self.enter_context(
            start_sweep(spec, "--scheduler", self.file, "--no-prefect", *options)
        )


def test_workers_die_and_join_mid_run_and_the_cluster_is_left_clean(undisturbed):
    with Cluster() as cluster:
        first, second = cluster.add_worker(), cluster.add_worker()
        driver = cluster.start_sweep(MEDIUM)
        wait_for(lambda: "cells, 2 workers" in driver.output)
        first.send_signal(signal.SIGSTOP)  # it holds tasks, so the run cannot end without it
        wait_for(lambda: done_count("out.zarr"))
        first.kill()
        second.kill()
        assert driver.poll() is None
        cluster.add_worker()
        assert driver.wait() == 0, driver.output
        assert_same_bits(pdifmp.open("out.zarr"), undisturbed)

        with Client(cluster.address, set_as_default=False) as client:
            assert sum(client.nthreads().values()) == 1
            assert not client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
        assert not [path for folder in Path().glob("node-*") for path in folder.rglob("*zarr*")]


def test_a_lost_scheduler_gives_an_error_and_a_store_that_resumes(run):
    with Cluster() as cluster:
        cluster.add_worker()
        driver = cluster.start_sweep(ENDLESS)
        wait_for(lambda: done_count("out.zarr"))
        cluster.scheduler.kill()
        assert driver.wait() == 2
        assert "connection to the Dask scheduler was lost" in driver.output
        assert "Traceback" not in driver.output
    assert_resumes(run)


@pytest.mark.slow
def test_a_worker_with_other_numerics_is_refused_whenever_it_joins(run):
    shutil.copytree(REPOSITORY / "pdifmp_tasks", "other/pdifmp_tasks")
    with Path("other/pdifmp_tasks/process/model.py").open("a") as source:
        source.write("BOUND_MARGIN = 2.0\n")
    with Cluster() as cluster:
        cluster.add_worker()
        late = cluster.start_sweep(ENDLESS)
        wait_for(lambda: done_count("out.zarr"))
        cluster.add_worker(env={"PYTHONPATH": str(Path("other").absolute())})
        assert late.wait() == 2
        early = cluster.start_sweep(ENDLESS)
        assert early.wait() == 2
    for driver in (late, early):
        assert "Install the same pdifmp and numba on every worker" in driver.output
    assert_resumes(run)


def test_no_scheduler_and_no_workers_give_messages(monkeypatch):
    monkeypatch.setattr("pdifmp_flows.cluster.compute.CONNECT_SECONDS", 1.0)
    with pytest.raises(pdifmp.PdifmpError, match="cannot reach a Dask scheduler at"):
        pdifmp.run(SMALL, "out.zarr", scheduler=f"tcp://127.0.0.1:{free_port()}", prefect=False)
    with (
        Cluster() as cluster,
        pytest.raises(pdifmp.PdifmpError, match="has had no workers for 1 s"),
    ):
        pdifmp.run(SMALL, "out.zarr", scheduler=cluster.address, wait=1, prefect=False)
    assert not Path("out.zarr").exists()


def test_tls(run):
    made = Security.temporary()
    certificate, key = Path("cert.pem").absolute(), Path("key.pem").absolute()
    certificate.write_text(made.tls_client_cert)
    key.write_text(made.tls_client_key)
    files = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    with Cluster(*files, protocol="tls") as cluster:
        cluster.add_worker()
        stranger = cluster.start_sweep(SMALL)
        assert stranger.wait() == 2
        assert "certificates" in stranger.output
        driver = cluster.start_sweep(SMALL, *files)
        assert driver.wait() == 0, driver.output
    assert_same_bits(pdifmp.open("out.zarr"), run(SMALL, "local.zarr"))


def test_a_job_queue_cluster_adapts_admits_only_its_owner_and_is_ended(run):
    options = {"cores": 1, "memory": "2GB", "python": sys.executable}
    options["shared_temp_directory"] = str(Path.cwd())
    cluster = {
        "class": "dask_jobqueue.local.LocalCluster",
        "options": options,
        "adapt": {"maximum": 2},
    }
    with start_sweep(ENDLESS | {"cluster": cluster}, "--no-prefect") as driver:
        wait_for(lambda: "2 workers" in driver.output or driver.poll() is not None)
        assert {address.ip for address in driver.listeners()} == {"127.0.0.1"}, driver.output
        assert_closed_to_strangers(driver)
        (keys,) = Path().glob(".pdifmp-*")
        assert keys.stat().st_mode & 0o077 == 0
        assert not any("PRIVATE KEY" in " ".join(p.cmdline()) for p in driver.family())
        wait_for(lambda: done_count("out.zarr"))
        driver.kill()
        wait_for(lambda: not driver.family(), 60)
    assert not keys.exists()
    assert_resumes(run)


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("SLURMCluster", ["#SBATCH -p short", "#SBATCH --cpus-per-task=4", "#SBATCH -t 00:20:00"]),
        ("pbs", ["#PBS -q short", "ncpus=4", "walltime=00:20:00"]),
    ],
)
def test_the_job_script(name, lines):
    import dask_jobqueue

    options = {
        "queue": "short",
        "cores": 4,
        "processes": 4,
        "memory": "4GB",
        "walltime": "00:20:00",
        "shared_temp_directory": ".",
    }
    spec = read_cluster({"class": name, "options": options})
    with getattr(dask_jobqueue, spec.name)(**options_for(spec)) as cluster:
        script = cluster.job_script()
        assert cluster.scheduler_address.startswith("tls://127.0.0.1:")
    assert all(line in script for line in [*lines, "--nthreads 1", "--nworkers 4"])

    on_a_network = options_for(
        read_cluster({"class": name, "options": options | {"interface": "ib0"}})
    )
    assert "host" not in on_a_network["scheduler_options"]
    assert "--host" not in on_a_network["worker_extra_args"]


def test_the_sites_settings_are_kept():
    import dask_jobqueue  # noqa: F401  (it brings the defaults that the site's are laid over)

    site = {
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.2", "idle_timeout": "1h"},
        "jobqueue.slurm.worker-extra-args": ["--lifetime", "55m"],
    }
    with dask.config.set(site):
        mine = {"scheduler_options": {"idle_timeout": "2h"}}
        options = options_for(read_cluster({"class": "slurm", "options": mine}))
    scheduler, arguments = options["scheduler_options"], options["worker_extra_args"]
    assert (scheduler["host"], scheduler["idle_timeout"]) == ("127.0.0.2", "2h")
    assert arguments[-2:] == ["--lifetime", "55m"]
    assert "--host" not in arguments


@pytest.mark.parametrize("name", ["slurm", "LocalCluster"])
@pytest.mark.parametrize(
    ("given", "security"), [({}, True), ({"security": False}, None), ({"protocol": "tcp://"}, None)]
)
def test_a_cluster_is_closed_unless_its_options_open_it(name, given, security):
    assert options_for(read_cluster({"class": name, "options": given})).get("security") is security


def test_local_workers_keep_to_a_batch_jobs_allocation(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    spec = pdifmp.load_spec(SMALL)
    assert Compute().expected_workers(spec) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert (Compute().expected_workers(spec), Compute(5).expected_workers(spec)) == (3, 5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"class": "distributed.NoSuchCluster"}, "has no Dask cluster class NoSuchCluster"),
        ({"class": "slurm", "options": {"memory": "1GB"}}, "cores"),
    ],
)
def test_a_cluster_that_cannot_start(table, message):
    with pytest.raises(pdifmp.PdifmpError, match=message):
        pdifmp.run(SMALL | {"cluster": table}, "out.zarr", prefect=False)


def test_a_cell_that_keeps_killing_its_worker_fails_alone(monkeypatch):
    """The workers are real, and so are their deaths, which stand in for running out of memory."""
    from distributed import LocalCluster

    from tests.conftest import LOOPBACK

    def poison():
        from pdifmp_tasks import pricing

        usual = pricing.price_together
        pricing.price_together = lambda band, *rest: (
            os.kill(os.getpid(), signal.SIGKILL) if band[0].s0 == 38 else usual(band, *rest)
        )

    monkeypatch.setattr("pdifmp_flows.cluster.dispatch._ATTEMPTS", 2)
    lenient = {"scheduler_kwargs": {"allowed_failures": 0}}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **lenient, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.register_worker_callbacks(poison)
        with pytest.warns(UserWarning, match="1 cells failed"):
            ds = pdifmp.run(sweep(s0=[36, 38, 40, 42]), "out.zarr", client=client, prefect=False)
    assert ds.status.values.tolist() == [1, 2, 1, 1]
    assert "workers kept dying" in ds.message.sel(s0=38).item()
