"""Run a sweep from this process, from the first check to the last closed service."""

from contextlib import ExitStack
from typing import Any

from flows import prefect_api
from flows.clusters import Compute
from flows.errors import ServiceError
from flows.stages import Listener, Outcome, Sweep
from sweeps.spec import Spec


def run_sweep(
    spec: Spec,
    store: Any,
    compute: Compute,
    listener: Listener,
    overwrite: bool,
    prefect: bool,
    refresh: bool = False,
) -> Outcome:
    with ExitStack() as stack:
        sweep = Sweep(stack, spec, store, compute, overwrite, refresh)
        sweep.listeners.append(listener)
        if prefect and len(sweep.to_do):
            _run_tracked(stack, sweep)
        while sweep.stages:
            sweep.run_next_stage()
    assert sweep.outcome
    return sweep.outcome


def _run_tracked(stack: ExitStack, sweep: Sweep) -> None:
    """Prices matter more than their tracking: if Prefect fails, the caller runs what is left."""
    sweep.note("starting Prefect and the cluster")
    own_server = prefect_api.start_server(stack)
    from flows.prefect_flows import run_in_flow
    from flows.tracking import CellsFailedError

    try:
        server = own_server()
    except ServiceError as error:
        sweep.note(f"{error}; running without it")
        return
    with prefect_api.using_server(server):
        try:
            run_in_flow(sweep)
        except CellsFailedError:
            pass
        except Exception as error:
            if not (sweep.error or sweep.stop.is_set()):
                sweep.note(f"Prefect could not record this run ({error!r}); no result is affected")
    if sweep.error:
        raise sweep.error
    if sweep.stop.is_set():
        raise KeyboardInterrupt
