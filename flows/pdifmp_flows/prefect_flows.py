"""The flow that deployments run. They find it by this module's path, so it stays here."""

from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings

from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.daily_inputs import inputs_of_run
from pdifmp_flows.stages import Sweep
from pdifmp_flows.tracking.private_files import held_privately
from pdifmp_flows.tracking.run_records import signed
from pdifmp_flows.tracking.stage_tasks import run_as_tasks
from pdifmp_sweeps.spec import outline, source_of


def _name_in_spec() -> str:
    given = flow_run.parameters
    with suppress(Exception):  # the flow reads it too, and fails with the reason
        return outline(source_of(given["spec"]), given.get("overrides")).name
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

    They come from the time the run was scheduled for, so a retry resumes the same store. So
    does the day of `valuation_date = "today"`. It waits for a file that is still changing, and
    warns if the quotes are of another day, or if the book has shrunk by half.
    """
    with signed(), _alone(), ExitStack() as stack:
        due, log = flow_run.scheduled_start_time, get_run_logger()
        loaded, location = inputs_of_run(spec, overrides, store, due, timezone, log.info)
        for reading in loaded.readings:
            log.info("%s", reading)
        for warning in loaded.warnings:
            log.warning("%s", warning)
        log.info("writing to %s", location)
        sweep = Sweep(stack, loaded, location, Compute(workers, scheduler))
        for notice in sweep.writer.survey.notices(loaded.settings.convention):
            log.warning("%s", notice)
        return run_as_tasks(sweep)


def _alone() -> AbstractContextManager[Any]:
    """Wait for this deployment's previous run, which may still be running on this machine."""
    if deployment.id is None:
        return nullcontext()
    return held_privately(get_current_settings().home / f"pdifmp-{deployment.id}.lock")
