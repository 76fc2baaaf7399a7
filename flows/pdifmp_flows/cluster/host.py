"""Start a Dask cluster inside a companion process. Each starter returns how to connect to it."""

import os
import tempfile
import threading
from contextlib import ExitStack
from typing import Any

import dask.config
from distributed import LocalCluster, WorkerPlugin

from pdifmp_flows.cluster import dashboard, dask_private, worker_notes
from pdifmp_flows.cluster.job_keeper import JobKeeper
from pdifmp_flows.cluster.options import (
    ANY_PORT,
    ON_LOOPBACK,
    cluster_class,
    options_for,
    site_settings,
    with_security,
)
from pdifmp_flows.companion import uninterrupted
from pdifmp_sweeps.cluster_spec import ClusterSpec
from pdifmp_tasks.cells import Cell

# By default the scheduler keeps its last thousand messages to each worker, tasks and all.
_FORGETFUL = {"distributed.admin.low-level-log-length": 0}
# Each scheduler and worker serves HTTP, with no password, and would show logs and tasks there.
_NO_PAGES: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_LEAN = (
    _FORGETFUL
    | _NO_PAGES
    | {
        # Sampling and ticking take the GIL from the thread that drives the kernels.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.system-monitor.gil.enabled": False,
        # Dask's default hands every freed array back to the system, to be faulted in again.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
        "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
    }
)
Started = tuple[str, Any, str]
"""The scheduler's address, the keys to it, and the dashboard's address if one was asked for."""
Kernels = tuple[list[Cell], str]
"""The arguments of `compile_for` that a sweep will need."""
_running: list[Any] = []  # never closed: ending the process group is much quicker


class _LoadKernels(WorkerPlugin):
    """Load or compile the kernels while the driver is still starting Prefect."""

    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels

    def setup(self, worker: Any) -> None:
        worker_notes.send_from(worker)
        threading.Thread(target=self._load, daemon=True).start()

    def _load(self) -> None:
        from pdifmp_tasks.pricing import compile_for

        compile_for(*self.kernels)


def start_local(_: ExitStack, workers: int, kernels: Kernels, watched: bool) -> Started:
    dask.config.set(_LEAN)
    if watched:
        dashboard.confine()
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,  # a worker paused near its limit would stall the run
        scheduler_kwargs={"dashboard": watched},
        plugins=[_LoadKernels(kernels)],
        **ON_LOOPBACK,
        **with_security({}),
    )
    _running.append(cluster)
    return _started(cluster, watched)


def start_described(closing: ExitStack, spec: ClusterSpec, watched: bool) -> Started:
    dask.config.set(_FORGETFUL)
    options = options_for(spec, watched)
    where = options.get("scheduler_options", options).get("dashboard_address")
    if where is ANY_PORT:  # our own default, so the options ask for no pages
        _limit_pages(spec, options, watched)
    if spec.is_queue:
        return _started(_start_queue(closing, spec, options), watched)
    cluster = closing.enter_context(cluster_class(spec)(**options))
    if spec.adapt:
        cluster.adapt(minimum=spec.adapt[0], maximum=spec.adapt[1], target_duration="1s")
    elif spec.workers or not getattr(cluster, "worker_spec", None):
        cluster.scale(spec.workers or 1)
    return _started(cluster, watched)


def _started(cluster: Any, watched: bool) -> Started:
    link = dashboard.link_of_own(cluster) if watched else ""
    return cluster.scheduler_address, cluster.security, link


def _start_queue(closing: ExitStack, spec: ClusterSpec, options: dict[str, Any]) -> Any:
    if options.get("security") is True:
        options["shared_temp_directory"] = _keys_folder(closing, spec)
    in_options = options.pop("n_workers", 0)  # the cluster itself must submit nothing
    workers = spec.workers or in_options or 1
    try:
        cluster = closing.enter_context(cluster_class(spec)(**options))
    except ValueError as error:
        if isinstance(error.__cause__, TypeError):  # it quotes every option, secrets and all
            raise LookupError(f"cluster.options: {error.__cause__}") from None
        raise
    keeper = JobKeeper(cluster, *spec.adapt or (workers, workers))
    with uninterrupted:  # no job is submitted unless its cancellation is arranged
        dask_private.on_loop(cluster, keeper.begin).result()
        closing.callback(lambda: dask_private.on_loop(cluster, keeper.end).result())
    return cluster


def _limit_pages(spec: ClusterSpec, options: dict[str, Any], watched: bool) -> None:
    dask.config.set(_NO_PAGES)
    if watched:
        dashboard.confine()
    os.environ["DASK_DISTRIBUTED__WORKER__HTTP__ROUTES"] = "[]"  # for jobs, which inherit it
    if spec.name == "LocalCluster" and not spec.is_queue:
        options["scheduler_kwargs"] = {"dashboard": watched, **options.get("scheduler_kwargs", {})}


def _keys_folder(closing: ExitStack, spec: ClusterSpec) -> str:
    """Jobs read their keys from files. A home directory is the likeliest to be shared."""
    chosen = spec.options.get("shared_temp_directory")
    chosen = chosen or site_settings(spec).get("shared-temp-directory") or "~"
    parent = os.path.expanduser(os.path.expandvars(chosen))
    try:
        return closing.enter_context(tempfile.TemporaryDirectory(prefix=".pdifmp-", dir=parent))
    except OSError as error:
        raise LookupError(
            f"cannot keep the workers' keys in {parent} ({error.strerror}); set "
            "cluster.options.shared_temp_directory to a folder that the nodes share"
        ) from None
