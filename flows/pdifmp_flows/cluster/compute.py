"""Find the Dask cluster for a run: the caller's client, a running scheduler, or one of our own."""

import json
import logging
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from pdifmp_flows.cluster import dashboard, worker_notes
from pdifmp_flows.cluster.connection import Connection, StoppedError
from pdifmp_flows.companion import Companion
from pdifmp_flows.errors import ServiceError
from pdifmp_flows.signals import deferred_signals
from pdifmp_sweeps.cluster_spec import COUNT, SECONDS
from pdifmp_sweeps.errors import Faults, shown
from pdifmp_sweeps.spec import Spec
from pdifmp_sweeps.values import read_value
from pdifmp_tasks import blocks, cores
from pdifmp_tasks.cells import Cell, make_cell
from pdifmp_tasks.compiled import places

CONNECT_SECONDS = 10.0
WAIT_SECONDS = 30.0
_START_SECONDS = 300.0
_CHOOSE_KERNELS = "method", "exercise", "option", "cash_dividend"


@dataclass(frozen=True)
class Compute:
    """Where to compute. With nothing set: the spec's [cluster], or else this machine."""

    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    tls: Mapping[str, str] = field(default_factory=dict)  # keywords of distributed.Security
    wait: float | None = None  # seconds without any worker after which the run gives up
    dashboard: bool = False

    def __post_init__(self) -> None:
        faults = Faults()
        chosen = [n for n in ("workers", "scheduler", "client") if getattr(self, n) is not None]
        if len(chosen) > 1:
            faults.add(f"{' and '.join(chosen)}: each says where to compute; give one")
        for kind in (COUNT, SECONDS):
            if getattr(self, kind.name) is not None:
                with faults.at(kind.name):
                    object.__setattr__(self, kind.name, read_value(kind, getattr(self, kind.name)))
        if self.tls and self.scheduler is None:
            faults.add("the TLS files are for a running scheduler; give --scheduler too")
        if self.client is not None and not hasattr(self.client, "submit"):
            faults.add(f"client: expected a distributed.Client, got {shown(self.client)}")
        if not isinstance(self.dashboard, bool):
            faults.add(f"dashboard: expected True or False, got {shown(self.dashboard)}")
        faults.raise_any()

    def expected_workers(self, spec: Spec) -> int:
        """Without asking any scheduler: for a running one, this machine stands in."""
        from dask.system import CPU_COUNT

        if spec.cluster and not (self.workers or self.scheduler):
            return spec.cluster.adapt[1] if spec.cluster.adapt else spec.cluster.workers or 1
        return self.workers or cores.within_allocation(int(CPU_COUNT))


def start_cluster(
    stack: ExitStack,
    compute: Compute,
    spec: Spec,
    cells: int,
    note: Callable[[str], None] = lambda _: None,
    stop: threading.Event | None = None,
) -> Callable[[], Connection]:
    """Set a cluster starting, if we need our own, and return what connects when it is wanted."""
    is_joined = compute.client is not None or compute.scheduler is not None
    described = None if is_joined or compute.workers else spec.cluster
    own = None if is_joined else stack.enter_context(_host(compute, spec, cells))
    is_local, noted = not (is_joined or described), set()
    if is_local and places.are_empty():  # the workers start before we can hear them
        note(places.COMPILING)
        noted.add(places.COMPILING)

    def connect() -> Connection:
        client, link = compute.client, ""
        if own:
            address, security, link = own.reply(_START_SECONDS)
            client = stack.enter_context(_client(address, security))
        elif client is None:
            client = stack.enter_context(_client(*_locate(compute)))
        connection = Connection(
            client,
            wait=compute.wait or (described.wait if described else WAIT_SECONDS),
            paused_wait=compute.wait or WAIT_SECONDS,  # a queue's long wait brings no more memory
            note=note,
            stop=stop or threading.Event(),
            planned_threads=described.adapt[1] + 1 if described and described.adapt else 1,
            hint=own.last_words if own else str,
            has_jobs=bool(described and described.is_queue),
            worker_notes=stack.enter_context(worker_notes.listening(client)),
            noted=noted,
        )
        stack.callback(connection.end_jobs)
        with deferred_signals(connection.stop), suppress(StoppedError):
            if compute.dashboard and own:
                note(f"Dask's dashboard, which has no password: {link}")
            elif compute.dashboard:
                link = dashboard.link_of_joined(connection)
                note(f"Dask's dashboard: {link}" if link else "this cluster serves no dashboard")
            connection.await_matching_workers()
            if is_local:
                connection.hear_earlier_notes()
        if connection.stop.is_set():
            raise KeyboardInterrupt
        return connection

    return connect


def _host(compute: Compute, spec: Spec, cells: int) -> Companion:
    if compute.dashboard:
        dashboard.require_bokeh()
    if spec.cluster and compute.workers is None:
        what, starter = (
            f"the [cluster] {spec.cluster.name}",
            "pdifmp_flows.cluster.host:start_described",
        )
        return Companion(what, starter, spec.cluster, compute.dashboard)
    workers = compute.workers or min(
        compute.expected_workers(spec), cells * blocks.chunk_count(spec.settings)
    )
    kernels = _kinds_of_cell(spec), spec.settings.convention
    starter = "pdifmp_flows.cluster.host:start_local"
    return Companion("the local cluster", starter, workers, kernels, compute.dashboard)


def _kinds_of_cell(spec: Spec) -> list[Cell]:
    """Enough to tell which kernels the sweep will call. A task compiles any that this misses."""
    values = {name: dict.fromkeys(spec.grid.values_of(name)) for name in _CHOOSE_KERNELS}
    values["cash_dividend"] = dict.fromkeys(float(bool(v)) for v in values["cash_dividend"])
    return [make_cell(dict(zip(values, kind, strict=True))) for kind in product(*values.values())]


def _locate(compute: Compute) -> tuple[str, Any]:
    from distributed.security import Security

    address = str(compute.scheduler).strip()
    if os.path.isfile(address) or address.endswith(".json"):
        try:
            address = str(json.loads(Path(address).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ServiceError(
                f"scheduler: cannot read an address from the file {address} ({error}); "
                "start the scheduler with --scheduler-file first"
            ) from None
    return address, Security(require_encryption=True, **compute.tls) if compute.tls else None


@contextmanager
def _client(address: str, security: Any) -> Iterator[Any]:
    import distributed

    with _without_tracebacks():
        try:
            client = distributed.Client(
                address, security=security, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:
            cause = error.__cause__ or error
            raise ServiceError(
                f"scheduler: cannot reach a Dask scheduler at {address} ({cause}); "
                "check the address, that it is running, and for tls:// the certificates"
            ) from error
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=3)


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs tracebacks for the troubles that are reported plainly here."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
