"""The commands that make results: init, run, paper and compile."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdifmp.cli.options import NO_PREFECT, REFRESH, SCHEDULER, SET, STORE, WORKERS, explain, warn
from pdifmp_sweeps.errors import PdifmpError

if TYPE_CHECKING:
    from pdifmp_flows.forecast import Forecast
    from pdifmp_flows.stages import Outcome

_FILE = click.Path(exists=True, dir_okay=False)


@click.command()
@click.argument("path", default="sweep.toml", type=click.Path(path_type=Path))
def init(path: Path) -> None:
    """Write a commented spec to start from."""
    from pdifmp_sweeps.errors import SpecError
    from pdifmp_sweeps.template import starter_spec

    if path.suffix.lower() != ".toml":
        raise SpecError(f"{path}: the starter spec is TOML; end its name in .toml")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(starter_spec(path.stem))
    except OSError as error:
        raise SpecError(f"cannot write {path}: {error.strerror}; give another path") from None
    click.echo(f"wrote {path}; edit it, then: pdifmp run {path}")


@click.command()
@click.argument("spec")
@STORE
@WORKERS
@SCHEDULER
@SET
@click.option("--overwrite", is_flag=True, help="replace the store, if pdifmp made it")
@REFRESH
@click.option(
    "--dry-run", is_flag=True, help="write nothing; print the plan and its estimated cost"
)
@NO_PREFECT
@click.option(
    "--wait", metavar="SECONDS", help="give up after this long with no worker  [default: 30]"
)
@click.option(
    "--dashboard", is_flag=True, help="serve Dask's dashboard on loopback, with no password"
)
@click.option("--tls-ca-file", type=_FILE, help="the authority's certificate, for tls://")
@click.option("--tls-cert", type=_FILE, help="this client's certificate")
@click.option("--tls-key", type=_FILE, help="its private key")
def run(spec: str, assignments: tuple[str, ...], **options: Any) -> int:
    """Compute the cells of SPEC that its store lacks.

    SPEC is a TOML, YAML or JSON file, or a bundled spec such as demo. Running it again resumes,
    and adding values extends. The store defaults to NAME.zarr.

    SPEC may also be a store, which stands for all that it was asked for. That finishes it, or
    with --store computes it again.
    """
    from pdifmp_flows.cluster.compute import Compute
    from pdifmp_flows.resuming import load_for_store
    from pdifmp_sweeps.assignments import read_assignments

    overwrite, refresh = options["overwrite"], options["refresh"]
    overrides = read_assignments(assignments)
    loaded, store, notes = load_for_store(spec, overrides, options["store"], overwrite, refresh)
    explain(loaded, notes)
    files = {
        "tls_ca_file": "tls_ca_file",
        "tls_client_cert": "tls_cert",
        "tls_client_key": "tls_key",
    }
    tls = {keyword: options[name] for keyword, name in files.items() if options[name]}
    compute = Compute(
        options["workers"],
        options["scheduler"],
        tls=tls,
        wait=options["wait"],
        dashboard=options["dashboard"],
    )
    if options["dry_run"]:
        from pdifmp_flows.forecast import forecast

        foreseen = forecast(loaded, store, compute.expected_workers(loaded), overwrite, refresh)
        _print_forecast(foreseen)
        warn(foreseen.notices)
        return 0

    from pdifmp.display.progress import progress_display
    from pdifmp_flows.run import run_sweep

    prefect = not options["no_prefect"]
    try:
        with progress_display() as display:
            outcome = run_sweep(loaded, store, compute, display, overwrite, prefect, refresh)
    except KeyboardInterrupt:
        how = f"--store {shlex.quote(store)}"
        if overwrite or refresh:
            how += " and no --overwrite" if overwrite else " --refresh"
        click.echo(f"finished cells are saved; to resume, run again with {how}", err=True)
        raise
    _print_summary(outcome)
    warn(outcome.notices)
    return 1 if outcome.failed else 0


def _print_forecast(f: "Forecast") -> None:
    from pdifmp.display.wording import counted, duration, plain, size

    facts = {
        "store": f.store,
        "cells": f"{f.cells:,}",
        "already stored": f"{f.stored:,}",
        "to compute": f"{f.cells - f.stored:,}, of which {f.jobs:,} distinct",
        **({"refreshing": f"{f.refreshed:,} of those"} if f.refreshed else {}),
        "tasks": f"about {f.tasks:,}",
        "time": f"about {duration(f.seconds)} on {counted(f.workers, 'worker')} "
        f"({duration(f.compute_seconds)} of this machine's CPU), plus start-up",
        "memory": f"about {size(f.worker_bytes)} a worker, {size(f.driver_bytes)} for the driver",
        "store size": f"about {size(f.store_bytes)}",
    }
    click.echo(plain("\n".join(f"{name:<16}{fact}" for name, fact in facts.items())))


def _print_summary(outcome: "Outcome") -> None:
    from pdifmp.analysis.selection import cell_dims, methods_of, typical
    from pdifmp.display import status, tables
    from pdifmp.display.wording import HINDSIGHT, assignments, counted, duration, plain
    from pdifmp_storage.reader import read_store
    from pdifmp_tasks.methods import WITH_HINDSIGHT

    ds = read_store(outcome.store, ["price", "stderr", "shortfall", "message"])
    lines = [
        f"{outcome.name}: {counted(outcome.cells, 'cell')}: "
        + status.describe_counts(outcome.counts),
        f"{outcome.reused:,} already stored, {outcome.jobs:,} distinct computed in "
        f"{duration(outcome.compute_seconds)} of CPU; {duration(outcome.seconds)} in all",
        *status.problem_lines(ds, most=3),
        "",
    ]
    ds = ds.isel(outcome.span, missing_dims="ignore")
    # The rows run along the first dimension in which the spec has several values.
    dims = [dim for dim in cell_dims(ds) if dim != "method"]
    along = max(dims, key=lambda dim: ds.sizes[dim] > 1, default=None)
    held = typical(ds, [dim for dim in dims if dim != along])
    if held:
        lines.append("at " + assignments({dim: ds[dim].values[n] for dim, n in held.items()}))
    more, quotes = "pdifmp show prints them", ("bid", "ask")
    lines.append(tables.slice_table(ds.isel(held), most=5, more=more, carried=quotes))
    if set(methods_of(ds)) & set(WITH_HINDSIGHT):
        lines.append(f"({HINDSIGHT})")
    near = os.path.relpath(outcome.store) if "://" not in outcome.store else outcome.store
    lines += ["", f"import pdifmp; ds = pdifmp.open({min(outcome.store, near, key=len)!r})"]
    click.echo(plain("\n".join(lines)))


@click.command()
@click.option(
    "--output",
    "-o",
    default="paper-results",
    show_default=True,
    type=click.Path(path_type=Path),
    help="a folder",
)
@WORKERS
@SCHEDULER
@REFRESH
@NO_PREFECT
def paper(
    output: Path, workers: Any, scheduler: str | None, refresh: bool, no_prefect: bool
) -> int:
    """Reproduce the paper's prices, run times and figures."""
    from pdifmp.paper.reproduction import reproduce
    from pdifmp_flows.cluster.compute import Compute

    text, failed = reproduce(output, Compute(workers, scheduler), not no_prefect, refresh)
    click.echo(text)
    return 1 if failed else 0


@click.command("compile")
def compile_kernels() -> None:
    """Compile every kernel into the cache now, so that no later command has to.

    The cache is under $NUMBA_CACHE_DIR if that is set, and otherwise under ~/.cache. It serves
    one build of pdifmp, Python and numba, on one kind of processor.
    """
    from pdifmp_tasks.compiled.jit import KERNELS, cache_directory
    from pdifmp_tasks.compiled.together import is_cached
    from pdifmp_tasks.pricing import compile_all

    if cache_directory():
        compile_all()
    kernels = [each for some in KERNELS.values() for each in some]
    if not (kernels and all(map(is_cached, kernels))):
        raise PdifmpError(
            "the compiled kernels cannot be saved; set NUMBA_CACHE_DIR to a folder that you own, "
            "on a disk with room"
        )
    click.echo(f"all {len(kernels)} kernels are compiled")


COMMANDS = (init, run, paper, compile_kernels)
