"""The Prefect flow of a run that no deployment started."""

from typing import Any

from prefect import flow

from pdifmp_flows.stages import Outcome, Sweep
from pdifmp_flows.tracking.run_records import BY_HAND, signed
from pdifmp_flows.tracking.stage_tasks import CellsFailedError, run_as_tasks

_MOST_SHOWN = 100_000  # characters of the spec; a flow's parameters stop at 512 KiB


def run_as_flow(sweep: Sweep) -> Outcome:
    """Prices matter more than their tracking: if Prefect fails, the other stages run without it."""

    # A lock and a client cannot be a flow's parameters, so the flow is made around the sweep.
    # Its run's name comes from a function, since Prefect would read a string as a template.
    @flow(name=BY_HAND, flow_run_name=lambda: sweep.spec.name, persist_result=False)
    def tracked(spec: str, store: str) -> Any:
        """A sweep of American option prices. The parameters are a record of what was run."""
        with signed():
            return run_as_tasks(sweep)

    try:
        tracked(sweep.spec.to_json()[:_MOST_SHOWN], sweep.writer.medium.url)
    except CellsFailedError:
        pass
    except Exception as error:
        if not (sweep.error or sweep.stop.is_set()):
            sweep.note(f"Prefect could not record this run ({error!r}); no result is affected")
    if sweep.error:
        raise sweep.error
    if sweep.stop.is_set():
        raise KeyboardInterrupt
    return sweep.run()
