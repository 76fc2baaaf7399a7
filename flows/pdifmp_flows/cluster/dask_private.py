"""All that we use of Dask and dask-jobqueue beyond their documented interfaces.

pyproject.toml caps their versions for this reason, and test_private_interfaces.py says
which of these a new one has broken.
"""

import asyncio
import re
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, NamedTuple


def on_loop(owner: Any, work: Callable[[], Awaitable[Any]]) -> Future[Any]:
    """Start `work` on the event loop of a client or a cluster, without waiting for it."""

    async def run() -> Any:
        return await work()

    return asyncio.run_coroutine_threadsafe(run(), owner.loop.asyncio_loop)


# What the driver asks of a scheduler.


class WorkerReport(NamedTuple):
    threads: int
    paused: bool  # for memory, and with no task under way whose end might free some
    heartbeat: float  # the time of its last, by the scheduler's clock


async def worker_reports(client: Any) -> dict[str, WorkerReport]:
    workers = (await client.scheduler.identity(n_workers=-1))["workers"]
    return {
        address: WorkerReport(
            worker["nthreads"],
            worker["status"] == "paused"
            and not worker["metrics"].get("task_counts", {}).get("executing"),
            worker["last_seen"],
        )
        for address, worker in workers.items()
    }


async def keys_given_to(client: Any, workers: list[str]) -> set[str]:
    held = await client.scheduler.processing()  # naming a worker that has just left is an error
    return {key for worker in workers for key in held.get(worker, ())}


async def http_port(client: Any) -> int | None:
    port = (await client.scheduler.identity(n_workers=0))["services"].get("dashboard")
    return int(port) if port else None


async def job_news(client: Any) -> dict[str, Any]:
    return dict(await client.scheduler.pdifmp_job_news())


async def end_jobs(client: Any) -> str:
    return str(await client.scheduler.pdifmp_end_jobs())


# What the host of a cluster does with the scheduler, which lives in its process.


def serve_job_news(cluster: Any, news: Callable[[], dict[str, Any]]) -> None:
    cluster.scheduler.handlers["pdifmp_job_news"] = news


def serve_end_of_jobs(cluster: Any, end: Callable[[], Awaitable[str]]) -> None:
    cluster.scheduler.handlers["pdifmp_end_jobs"] = end


def http_address(cluster: Any) -> tuple[str, int] | None:
    server = getattr(getattr(cluster, "scheduler", None), "http_server", None)
    return (server.address, server.port) if server else None


def name_of(scheduler: Any, worker: str) -> str:
    return str(scheduler.workers[worker].name)


def is_idle(scheduler: Any, worker: str) -> bool:
    state = scheduler.workers[worker]
    return not (state.processing or state.has_what)


def new_job(cluster: Any, name: str) -> Any:
    """A job of dask-jobqueue that the cluster knows nothing of. `start` submits it."""
    address = cluster.scheduler.contact_address or cluster.scheduler.address
    return cluster.new_spec["cls"](address, **cluster.new_spec["options"] | {"name": name})


def words_of_refusal(error: Exception) -> str:
    """dask-jobqueue wraps a command's output in several lines of its own."""
    found = re.search(r"\nstdout:\n(.*)\nstderr:\n(.*)", str(error), re.DOTALL)
    text = "\n".join(found.groups()) if found else str(error)
    return "; ".join(line.strip() for line in text.splitlines() if line.strip()) or "no output"
