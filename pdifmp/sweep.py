"""Run a sweep from Python."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pdifmp.display.progress import progress_display
from pdifmp.display.wording import describe_readings
from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.resuming import load_for_store
from pdifmp_flows.run import run_sweep
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks.results import Status

if TYPE_CHECKING:
    import xarray as xr


def run(
    spec: Spec | Mapping[str, Any] | str | os.PathLike[str],
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    wait: float | None = None,
    overwrite: bool = False,
    refresh: bool = False,
    prefect: bool = True,
    progress: bool = True,
    dashboard: bool = False,
) -> "xr.Dataset":
    """Compute the cells of `spec` that `store` lacks, and return all that the store then holds.

    spec: a TOML, YAML or JSON file, a bundled spec's name, a dict, or a Spec from `load_spec`.
        Or a store, which stands for all that it was asked for, and needs no other file.
    store: a path or an s3:// address. By default it is the spec's `store`, or else NAME.zarr; for
        a store, that store.
    workers, scheduler, client: at most one of a number of local worker processes, the address or
        file of a running Dask scheduler, and a `distributed.Client`.
    wait: seconds without any worker after which to give up.
    overwrite: replace the store, if it is one of ours, rather than resume it.
    refresh: also compute again the cells of `spec` that older numerics computed. Each keeps its
        result until it has a new one.
    prefect: False runs the same stages untracked, and starts several seconds sooner.
    progress: False prints nothing.
    dashboard: serve Dask's dashboard on loopback, with no password, and print its address with
        the progress. For a `scheduler` or a `client`, print the address of that cluster's own.

    Raises PdifmpError for bad input or a refusal. Failed cells give a warning, not an error,
    and so do cells of numerics known to be faulty.
    """
    from pdifmp_storage.reader import read_store

    loaded, location, notes = load_for_store(spec, None, store, overwrite, refresh)
    compute = Compute(workers, scheduler, client, wait=wait, dashboard=dashboard)
    for message in loaded.warnings:
        warnings.warn(message, stacklevel=2)
    with progress_display(progress) as display:
        for line in (*describe_readings(loaded.readings), *notes):
            display.note(line)
        outcome = run_sweep(loaded, location, compute, display, overwrite, prefect, refresh)
    if failed := outcome.counts.get(Status.FAILED):
        warnings.warn(f"{failed:,} cells failed; ds.message gives the reasons", stacklevel=2)
    for message in outcome.notices:
        warnings.warn(message, stacklevel=2)
    return read_store(outcome.store)
