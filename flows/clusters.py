"""Find the Dask cluster for a run: the caller's client, a running scheduler, or one of our own."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flows.companion import Companion
from flows.errors import ServiceError
from pdifmp_tasks import workload
from pdifmp_tasks.version import fingerprint
from sweeps.cluster_spec import COUNT, SECONDS
from sweeps.errors import Faults, shown
from sweeps.spec import Spec
from sweeps.values import read_value

CONNECT_SECONDS = 10.0
WAIT_SECONDS = 30.0
_START_SECONDS = 300.0
# Of SLURM, PBS Pro, Torque, Grid Engine and LSF.
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)


@dataclass(frozen=True)
class Compute:
    """Where to compute. With nothing set: the spec's [cluster], or else this machine."""

    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    tls: Mapping[str, str] = field(default_factory=dict)  # keywords of distributed.Security
    wait: float | None = None  # seconds without any worker after which the run gives up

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
        faults.raise_any()

    def expected_workers(self, spec: Spec) -> int:
        """Without asking any scheduler: for a running one, this machine stands in."""
        from dask.system import CPU_COUNT

        if spec.cluster and not (self.workers or self.scheduler):
            return spec.cluster.adapt[1] if spec.cluster.adapt else spec.cluster.workers or 1
        return self.workers or min([int(CPU_COUNT), *_allocated_cpus()])


def _allocated_cpus() -> list[int]:
    """What a batch job was given here. Not every queue confines its jobs to that."""
    counts = (os.environ.get(name, "") for name in _ALLOCATIONS)
    return [int(count) for count in counts if count.isdecimal() and int(count)][:1]


@dataclass(frozen=True)
class Connection:
    client: Any
    wait: float
    planned_threads: int = 1  # tasks are queued for this many, so that an adaptive cluster grows
    hint: Callable[[], str] = str  # more to say if no worker comes

    def threads(self) -> int:
        if self.client.status != "running":
            raise self.lost()
        try:
            return sum(self.ask(self.client.scheduler.ncores).values())
        except Exception as error:
            raise self.lost() from error

    def ask(self, request: Any) -> Any:
        return self.client.sync(request, callback_timeout=6 * CONNECT_SECONDS)

    def lost(self) -> ServiceError:
        return ServiceError(
            "the connection to the Dask scheduler was lost; finished cells are saved, "
            "so run the same command again to resume"
        )

    def no_workers(self) -> ServiceError:
        return ServiceError(
            f"the Dask cluster has had no workers for {self.wait:g} s{self.hint()}; start some, or "
            "allow longer with --wait, then run the same command again"
        )

    def await_matching_workers(self) -> None:
        """Tasks check their worker again, which covers those that join later."""
        deadline = time.monotonic() + self.wait
        while not self.threads() and self.planned_threads == 1:
            if time.monotonic() > deadline:
                raise self.no_workers()
            time.sleep(0.2)
        for worker, found in self.client.run(numerics_probe(), on_error="ignore").items():
            if found != fingerprint():
                raise mismatch(worker, found)


def numerics_probe() -> Callable[[], str]:
    def probe() -> str:
        """Nested, so that it is pickled whole and runs where this package is missing."""
        try:
            from pdifmp_tasks.version import fingerprint

            return fingerprint()
        except ImportError:
            return "no pdifmp installed"

    return probe


def mismatch(worker: str, found: str) -> ServiceError:
    return ServiceError(
        f"worker {worker} has {found}, but this machine has {fingerprint()}; nothing it computed "
        "was stored. Install the same pdifmp and numba on every worker, then run again"
    )


def start_cluster(
    stack: ExitStack, compute: Compute, spec: Spec, cells: int
) -> Callable[[], Connection]:
    """Set a cluster starting, if we need our own, and return what connects when it is wanted."""
    own = None
    described = spec.cluster if compute.workers is None else None
    if compute.client is not None or compute.scheduler is not None:
        described = None
    elif described:
        what = f"the [cluster] {described.name}"
        own = stack.enter_context(Companion(what, "flows.cluster_host:start_described", described))
    else:
        workers = compute.workers or min(
            compute.expected_workers(spec), cells * workload.chunk_count(spec.settings)
        )
        kernels = list(spec.grid.values_of("method")), spec.settings.convention
        host = Companion("the local cluster", "flows.cluster_host:start_local", workers, *kernels)
        own = stack.enter_context(host)

    def connect() -> Connection:
        client = compute.client
        if client is None:
            address, security = own.reply(_START_SECONDS) if own else _locate(compute)
            client = stack.enter_context(_client(address, security))
        connection = Connection(
            client,
            compute.wait or (described.wait if described else WAIT_SECONDS),
            described.adapt[1] + 1 if described and described.adapt else 1,
            own.last_words if own else str,
        )
        connection.await_matching_workers()
        return connection

    return connect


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
