"""Run a sweep from this process, from the first check to the last closed service."""

from contextlib import ExitStack
from importlib import import_module
from typing import Any

from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.errors import ServiceError
from pdifmp_flows.stages import Listener, Outcome, Sweep
from pdifmp_flows.tracking.server import start_server, using_server
from pdifmp_sweeps.spec import Spec

# Prefect imports fastapi as a flow starts, and xarray imports dask.array with its first dataset.
_NEEDED_LATER = "fastapi", "distributed", "zarr", "xarray", "dask.array"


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
        sweep = Sweep(stack, spec, store, compute, overwrite, refresh, [listener])
        if not (prefect and len(sweep.to_do)):
            return sweep.run()

        sweep.note("starting Prefect and the cluster")
        await_server = start_server(stack)
        # The server takes longest to start, so the slow imports cost nothing here.
        from pdifmp_flows.tracking.by_hand import run_as_flow

        for module in _NEEDED_LATER:
            import_module(module)
        try:
            server = await_server()
        except ServiceError as error:
            sweep.note(f"{error}; running without it")
            return sweep.run()
        with using_server(server):
            return run_as_flow(sweep)
