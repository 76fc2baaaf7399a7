"""Start a Dask cluster inside a companion process. Each starter returns how to connect to it."""

import importlib
import threading
from contextlib import ExitStack
from typing import Any

import dask.config
from distributed import LocalCluster, WorkerPlugin
from distributed.deploy.cluster import Cluster

from flows.companion import LOOPBACK
from sweeps.cluster_spec import ClusterSpec

_ANY_PORT = f"{LOOPBACK}:0"
_ON_LOOPBACK = {
    "host": LOOPBACK,
    "dashboard_address": _ANY_PORT,
    "worker_dashboard_address": _ANY_PORT,
}
# By default the scheduler keeps its last thousand messages to each worker, tasks and all.
_FORGETFUL = {"distributed.admin.low-level-log-length": 0}
_LEAN = _FORGETFUL | {
    # Sampling and ticking take the GIL from the thread that drives the kernels.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default hands every freed array back to the system, to be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}
_running: list[Any] = []  # never closed: ending the process group is much quicker


class _LoadKernels(WorkerPlugin):
    """Load or compile the kernels while the driver is still starting Prefect."""

    def __init__(self, methods: list[str], convention: str) -> None:
        self.methods, self.convention = methods, convention

    def setup(self, worker: Any) -> None:
        threading.Thread(target=self._load, daemon=True).start()

    def _load(self) -> None:
        from pdifmp_tasks.pricing import compile_for

        for method in self.methods:
            compile_for(method, self.convention)


def start_local(_: ExitStack, workers: int, methods: list[str], convention: str) -> tuple[str, Any]:
    dask.config.set(_LEAN)
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,  # a worker paused near its limit would stall the run
        scheduler_kwargs={"dashboard": False},
        plugins=[_LoadKernels(methods, convention)],
        **_ON_LOOPBACK,
    )
    _running.append(cluster)
    return cluster.scheduler_address, None


def start_described(closing: ExitStack, spec: ClusterSpec) -> tuple[str, Any]:
    dask.config.set(_FORGETFUL)
    cluster = closing.enter_context(_cluster_class(spec)(**options_for(spec)))
    if spec.adapt:
        cluster.adapt(minimum=spec.adapt[0], maximum=spec.adapt[1], target_duration="1s")
    elif spec.workers or not getattr(cluster, "worker_spec", None):
        cluster.scale(spec.workers or 1)
    return cluster.scheduler_address, cluster.security


def _cluster_class(spec: ClusterSpec) -> Any:
    try:
        found = getattr(importlib.import_module(spec.module), spec.name, None)
    except ImportError:
        package = spec.module.split(".")[0].replace("_", "-")
        raise LookupError(
            f"cluster.class: cannot import {spec.module}; install {package}"
        ) from None
    if not (isinstance(found, type) and issubclass(found, Cluster)):
        raise LookupError(f"cluster.class: {spec.module} has no Dask cluster class {spec.name}")
    return found


def options_for(spec: ClusterSpec) -> dict[str, Any]:
    """The user's options, with every listener on loopback unless they say where to listen."""
    options = dict(spec.options)
    if spec.module.startswith("dask_jobqueue"):
        scheduler = {"dashboard_address": _ANY_PORT, **options.get("scheduler_options", {})}
        if not {"interface", "host"} & {*options, *scheduler} and not _configured_interface(spec):
            scheduler["host"] = LOOPBACK
            arguments = ["--host", LOOPBACK, "--dashboard-address", _ANY_PORT]
            options["worker_extra_args"] = [*arguments, *options.get("worker_extra_args", [])]
        return options | {"scheduler_options": scheduler}
    if spec.name == "LocalCluster":
        return _ON_LOOPBACK | ({"host": None} if "interface" in options else {}) | options
    return options


def _configured_interface(spec: ClusterSpec) -> bool:
    """Whether the site's own jobqueue.yaml says where to listen."""
    section = spec.options.get("config_name", _cluster_class(spec).job_cls.config_name)
    site = dask.config.get(f"jobqueue.{section}", {})
    return bool(
        site.get("interface") or {"interface", "host"} & {*site.get("scheduler-options", {})}
    )
