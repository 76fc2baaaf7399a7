"""The Prefect flows: one for a run started by hand, one for deployments."""

from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings
from prefect.states import Cancelled

from flows.clusters import Compute
from flows.private_files import held_privately
from flows.run_records import BY_HAND, close_earlier_writers, signed
from flows.stages import Sweep
from flows.store_names import fill_in
from flows.tracking import run_stages
from sweeps.spec import load_spec

_MOST_SHOWN = 100_000  # characters of the spec; a flow's parameters stop at 512 KiB
_open_sweep: ContextVar[Sweep] = ContextVar("open_sweep")


# A run's name comes from a function, since Prefect would read a string as a template.
@flow(name=BY_HAND, flow_run_name=lambda: _open_sweep.get().spec.name, persist_result=False)
def _sweep(spec: str, store: str) -> Any:
    """A sweep of American option prices. The parameters are a record of what was run."""
    with signed():
        return _run(_open_sweep.get())


def run_in_flow(sweep: Sweep) -> None:
    """A lock and a client cannot be flow parameters, so the sweep is handed over beside them."""
    token = _open_sweep.set(sweep)
    try:
        _sweep(sweep.spec.to_json()[:_MOST_SHOWN], sweep.writer.medium.url)
    finally:
        _open_sweep.reset(token)


def _name_in_spec() -> str:
    given = flow_run.parameters
    with suppress(Exception):  # the flow reads it too, and fails with the reason
        return load_spec(given["spec"], given.get("overrides")).name
    return Path(given["spec"]).stem


@flow(
    name="pdifmp-scheduled-sweep",
    flow_run_name=_name_in_spec,
    persist_result=False,
    retries=2,
    retry_delay_seconds=15,
)
def scheduled_sweep(
    spec: str,
    store: str | None = None,
    timezone: str = "UTC",
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: dict[str, Any] | None = None,
) -> Any:
    """Read `spec` afresh and run it into `store`, in which {date} and {time} are filled in.

    They come from the time the run was scheduled for, so a retry resumes the same store.
    """
    with signed(), _alone(), ExitStack() as stack:
        loaded = load_spec(spec, overrides)
        for warning in loaded.warnings:
            get_run_logger().warning("%s", warning)
        template = store or loaded.default_store("-{time}")
        location = fill_in(template, flow_run.scheduled_start_time, timezone)
        get_run_logger().info("writing to %s", location)
        sweep = Sweep(stack, loaded, location, Compute(workers, scheduler))
        for notice in sweep.writer.survey.notices(loaded.settings.convention):
            get_run_logger().warning("%s", notice)
        return _run(sweep)


def _run(sweep: Sweep) -> Any:
    with suppress(Exception):  # prices matter more than their tracking
        close_earlier_writers(sweep.writer.medium.url)
    try:
        run_stages(sweep)
    except KeyboardInterrupt:
        if sweep.stop.is_set():  # stopped in good order, which Prefect would call a crash
            return Cancelled(message="Stopped; finished cells are saved.")
        raise
    return None


def _alone() -> AbstractContextManager[Any]:
    """Wait for this deployment's previous run, which may still be running on this machine."""
    if deployment.id is None:
        return nullcontext()
    return held_privately(get_current_settings().home / f"pdifmp-{deployment.id}.lock")
