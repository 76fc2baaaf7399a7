"""What we use of numba, LLVM, Prefect and Dask beyond their documented interfaces.

After an upgrade, a failure here names the module to mend. Without these tests it would show as a
typing error deep in a kernel, or as a run that hangs.
"""

import ast
import inspect
import re
import tomllib
from contextlib import contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import llvmlite.binding
import numba
import numpy as np
import pytest
from packaging.requirements import Requirement

from pdifmp_flows.cluster import dask_private
from pdifmp_flows.tracking import prefect_private
from tests.helpers.support import REPOSITORY

HOMES = {
    r"llvmlite(?!\.binding)": "pdifmp_tasks/compiled/llvm/",
    r"llvmlite\.binding": "pdifmp_tasks/compiled/numba_private.py",
    r"numba\.(core|np|cpython)": "pdifmp_tasks/compiled/numba_private.py",
    r"prefect\.(server|events|flow_engine|logging|_)": "pdifmp_flows/tracking/prefect_private.py",
    r"(distributed|dask|dask_jobqueue)\.(_|core|scheduler|worker)": "pdifmp_flows/cluster/dask_private.py",
}


@contextmanager
def relied_on_by(module):
    try:
        yield
    except Exception as error:
        pytest.fail(f"an interface that {module} relies on has changed: {error!r}")


def test_each_library_has_one_place_for_its_private_imports():
    strays = []
    for package in ("pdifmp", "flows", "storage", "sweeps", "pdifmp_tasks"):
        for path in (REPOSITORY / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    strays += [
                        f"{path.name}: {start}{alias.name} belongs in {home}"
                        for alias in node.names
                        for pattern, home in HOMES.items()
                        if re.match(pattern, start + alias.name) and home not in path.as_posix()
                    ]
    assert strays == []


@pytest.mark.parametrize("package", ["numba", "prefect", "dask", "distributed", "dask-jobqueue"])
def test_the_version_is_capped_at_the_minor_one_that_is_pinned(package):
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["jobqueue"]]
    (allowed,) = [r.specifier for r in map(Requirement, wanted) if r.name == package]
    pinned = re.search(
        rf"^{package}==((\d+)\.(\d+)\S*)", (REPOSITORY / "constraints.txt").read_text(), re.M
    )
    assert pinned[1] in allowed
    assert f"{pinned[2]}.{int(pinned[3]) + 1}" not in allowed


def test_numba():
    with relied_on_by("compiled/numba_private.py"):
        from pdifmp_tasks.compiled.numba_private import (
            BARE,
            PART,
            for_any_constant,
            keep_on,
            processor,
            to_fixed_tuple,
        )

        inner = numba.njit(**BARE | PART)(lambda values, n: to_fixed_tuple(values, 2)[n])
        for_any_constant(inner)
        outer = numba.njit(**BARE)(lambda values: inner(values, 0) + inner(values, 1))
        assert (outer(np.arange(3.0)), len(inner.signatures)) == (1, 1)
        kept = {}
        for function in (lambda: 1, lambda: 2):  # the second is given the code of the first
            compiled = numba.njit(function)
            keep_on(SimpleNamespace(get=kept.get, put=kept.__setitem__), compiled)
            assert compiled() == 1
        assert llvmlite.binding.get_process_triple() in processor()
        with pytest.raises(numba.NumbaError):  # with reference counts, loops would not vectorise
            numba.njit(**BARE)(lambda: np.empty(3))()


def test_llvm():
    with relied_on_by("compiled/llvm"):
        from pdifmp_tasks.compiled.llvm import intrinsics, simd

        @numba.njit
        def use_all(row, flags, positions, matrix):
            vector, two = simd.load(row, 0, np.float32), np.float32(2)
            intrinsics.store_column(matrix, 1, two, (row[1], row[2]))
            return (
                simd.total(simd.fma(vector, vector, simd.zeros(np.float32))),
                intrinsics.polynomial(two, (row[1], row[2], row[3])),
                intrinsics.dot((row[1], row[2]), (row[3], row[4])),
                intrinsics.from_bits32(intrinsics.bits32(two)),
                intrinsics.list_flagged(flags, 5, positions),
            )

        flags, positions = np.arange(32, dtype="u4") % 2, np.zeros(32, "u4")
        matrix = np.zeros((2, 2), "f4")
        assert use_all(np.arange(16, dtype="f4"), flags, positions, matrix) == (1240, 17, 11, 2, 2)
        assert (positions[:2].tolist(), matrix.tolist()) == ([1, 3], [[0, 2], [0, 4]])


@pytest.mark.services
def test_prefect():
    with relied_on_by("pdifmp_flows/tracking/prefect_private.py"):
        from prefect.client.schemas.objects import FlowRun
        from prefect.client.schemas.schedules import CronSchedule
        from prefect.flow_engine import run_flow
        from prefect.server.models import deployments, events

        for sender in prefect_private.background_senders():
            assert "timeout" in inspect.signature(sender.drain_all).parameters
        assert f'"{prefect_private.AUTO_SCHEDULED}"' in inspect.getsource(deployments)
        run = FlowRun(flow_id="0" * 32, empirical_policy={"retry_type": "in_process"})
        assert prefect_private.awaits_retry_in_process(run)
        key = prefect_private.key_of_scheduled_run(
            "{deployment.id}", "{deployment_schedule.id}", "{date}"
        )
        assert f'f"{key}"' in inspect.getsource(deployments)
        start = datetime(2027, 3, 1, 12, tzinfo=UTC)
        assert next(prefect_private.dates_from(CronSchedule(cron="0 0 * * *"), start)).day == 2
        assert "id=validated_state_id" in inspect.getsource(events.flow_run_state_change_event)
        assert {"flow_run", "return_type"} <= set(inspect.signature(run_flow).parameters)
        assert isinstance(prefect_private.console_handlers(), list)
        prefect_private.migrate_database()
        assert callable(prefect_private.server_app(temporary=True))


def test_dask(client):
    def ask(request, *arguments):
        return dask_private.on_loop(client, lambda: request(client, *arguments)).result(60)

    with relied_on_by("pdifmp_flows/cluster/dask_private.py"):
        reports, scheduler = ask(dask_private.worker_reports), client.cluster.scheduler
        assert [(r.threads, r.paused, r.heartbeat > 0) for r in reports.values()] == [
            (1, False, True)
        ] * 2
        assert ask(dask_private.keys_given_to, list(reports)) == set()
        assert dask_private.http_address(client.cluster) == (
            "127.0.0.1",
            ask(dask_private.http_port),
        )
        assert {dask_private.name_of(scheduler, worker) for worker in reports} == {"0", "1"}
        assert all(isinstance(dask_private.is_idle(scheduler, w), bool) for w in reports)
        dask_private.serve_job_news(client.cluster, lambda: {"error": "heard"})
        assert ask(dask_private.job_news) == {"error": "heard"}


@pytest.mark.services
def test_dask_jobqueue():
    from dask_jobqueue import SLURMCluster

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        SLURMCluster(cores=2, processes=2, memory="1GB", scheduler_options=where) as cluster,
        relied_on_by("pdifmp_flows/cluster/dask_private.py"),
    ):
        job = dask_private.new_job(cluster, "ours")
        assert "--name ours" in job.job_script()
        assert (job.worker_processes, job.submit_command, job.job_id) == (2, "sbatch", None)
        job.submit_command = "sh -c 'echo no room >&2; exit 1'"
        with pytest.raises(RuntimeError) as refusal:
            dask_private.on_loop(cluster, job.start).result(60)
        assert dask_private.words_of_refusal(refusal.value) == "no room"
