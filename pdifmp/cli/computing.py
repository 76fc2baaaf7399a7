"""The commands that make results: init, run, serve and paper."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from flows.forecast import Forecast
    from flows.stages import Outcome
    from sweeps.spec import Spec

_STORE = click.option(
    "--store", metavar="PATH", help="a path or s3:// address; may hold {date} or {time}"
)
_WORKERS = click.option(
    "--workers", metavar="N", help="local worker processes  [default: one per core]"
)
_SCHEDULER = click.option(
    "--scheduler", metavar="ADDRESS", help="a running Dask scheduler, or its file"
)
_NO_PREFECT = click.option("--no-prefect", is_flag=True, help="run the same stages untracked")
_REFRESH = click.option(
    "--refresh", is_flag=True, help="also compute again the cells of older numerics"
)
_SET = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="override a parameter or setting: s0=36, s0=36,40 or s0=32:48:2",
)
_FILE = click.Path(exists=True, dir_okay=False)


def _load(source: str, assignments: tuple[str, ...]) -> "Spec":
    from sweeps.assignments import read_assignments
    from sweeps.spec import load_spec

    spec = load_spec(source, read_assignments(assignments))
    _warn(spec.warnings)
    return spec


def _warn(messages: Iterable[str]) -> None:
    from pdifmp.wording import plain

    for message in messages:
        click.echo(f"warning: {plain(message)}", err=True)


@click.command()
@click.argument("path", default="sweep.toml", type=click.Path(path_type=Path))
def init(path: Path) -> None:
    """Write a commented spec to start from."""
    from sweeps.errors import SpecError
    from sweeps.template import starter_spec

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
@_STORE
@_WORKERS
@_SCHEDULER
@_SET
@click.option("--overwrite", is_flag=True, help="replace the store, if pdifmp made it")
@_REFRESH
@click.option(
    "--dry-run", is_flag=True, help="write nothing; print the plan and its estimated cost"
)
@_NO_PREFECT
@click.option(
    "--wait", metavar="SECONDS", help="give up after this long with no worker  [default: 30]"
)
@click.option("--tls-ca-file", type=_FILE, help="the authority's certificate, for tls://")
@click.option("--tls-cert", type=_FILE, help="this client's certificate")
@click.option("--tls-key", type=_FILE, help="its private key")
def run(spec: str, assignments: tuple[str, ...], **options: Any) -> int:
    """Compute the cells of SPEC that its store lacks.

    SPEC is a TOML, YAML or JSON file, or a bundled spec such as demo. Running it again resumes,
    and adding values extends. The store defaults to NAME.zarr.
    """
    from flows.clusters import Compute
    from pdifmp.running import store_for

    loaded = _load(spec, assignments)
    files = {
        "tls_ca_file": "tls_ca_file",
        "tls_client_cert": "tls_cert",
        "tls_client_key": "tls_key",
    }
    tls = {keyword: options[name] for keyword, name in files.items() if options[name]}
    compute = Compute(options["workers"], options["scheduler"], tls=tls, wait=options["wait"])
    store = store_for(loaded, options["store"])
    overwrite, refresh = options["overwrite"], options["refresh"]
    if options["dry_run"]:
        from flows.forecast import forecast

        foreseen = forecast(loaded, store, compute.expected_workers(loaded), overwrite, refresh)
        _print_forecast(foreseen)
        _warn(foreseen.notices)
        return 0

    from flows.run import run_sweep
    from pdifmp.progress import progress_display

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
    _warn(outcome.notices)
    return 1 if outcome.failed else 0


def _print_forecast(f: "Forecast") -> None:
    from pdifmp.wording import counted, duration, plain, size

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
    from pdifmp import tables
    from pdifmp.selection import cell_dims, typical
    from pdifmp.wording import HINDSIGHT, assignments, counted, duration, plain
    from storage.reader import read_store

    ds = read_store(outcome.store, ["price", "stderr", "shortfall", "message"])
    lines = [
        f"{outcome.name}: {counted(outcome.cells, 'cell')}: "
        + tables.describe_counts(outcome.counts),
        f"{outcome.reused:,} already stored, {outcome.jobs:,} distinct computed in "
        f"{duration(outcome.compute_seconds)} of CPU; {duration(outcome.seconds)} in all",
        *tables.problem_lines(ds, most=3),
        "",
    ]
    held = typical(ds, [dim for dim in cell_dims(ds) if dim != "method"][1:])
    if held:
        lines.append("at " + assignments({dim: ds[dim].values[n] for dim, n in held.items()}))
    lines.append(tables.slice_table(ds.isel(held), most=5, more="pdifmp show prints them"))
    if "pdifmp" in ds["method"].values:
        lines.append(f"({HINDSIGHT})")
    near = os.path.relpath(outcome.store) if "://" not in outcome.store else outcome.store
    lines += ["", f"import pdifmp; ds = pdifmp.open({min(outcome.store, near, key=len)!r})"]
    click.echo(plain("\n".join(lines)))


@click.command()
@click.argument("spec")
@click.option("--cron", metavar="EXPR", help='when to run, as in "0 18 * * 1-5"')
@click.option("--interval", type=float, metavar="SECONDS", help="or: run this often")
@click.option(
    "--timezone", default="UTC", show_default=True, metavar="TZ", help="of --cron and {date}"
)
@_STORE
@_WORKERS
@_SCHEDULER
@_SET
@click.option(
    "--port", type=click.IntRange(0, 65535), help="of our own server  [default: 4200, if free]"
)
def serve(spec: str, assignments: tuple[str, ...], **options: Any) -> None:
    """Run SPEC on a schedule, reading it afresh each time, until interrupted.

    Uses the configured Prefect server, or else starts one on loopback. The store defaults to
    NAME-{time}.zarr.
    """
    from flows import schedule
    from flows.clusters import Compute
    from pdifmp.wording import plain
    from sweeps.assignments import read_assignments
    from sweeps.spec import locate

    schedule.check_schedule(options["cron"], options["interval"], options["timezone"])
    loaded, compute = _load(spec, assignments), Compute(options["workers"], options["scheduler"])
    store = options["store"] or loaded.default_store("-{time}")
    schedule.check_store(store)
    if "{date}" not in store and "{time}" not in store:
        click.echo("warning: with no {date} or {time} in it, every run resumes one store", err=True)
    parameters = {
        "spec": str(locate(spec).absolute()),
        "store": store if "://" in store else os.path.abspath(os.path.expanduser(store)),
        "timezone": options["timezone"],
        "workers": compute.workers,
        "scheduler": compute.scheduler,
        "overrides": read_assignments(assignments),
    }

    def announce(address: str, auth_file: Path | None) -> None:
        click.echo(
            plain(f"serving {loaded.name} into {parameters['store']}\nPrefect UI: {address}")
        )
        if auth_file:
            export = f'export PREFECT_API_AUTH_STRING="$(cat {shlex.quote(str(auth_file))})"'
            click.echo(plain(f"its password is the text of {auth_file}; for scripts: {export}"))

    schedule.serve(
        loaded.slug, parameters, options["cron"], options["interval"], options["port"], announce
    )


@click.command()
@click.option(
    "--output",
    "-o",
    default="paper-results",
    show_default=True,
    type=click.Path(path_type=Path),
    help="a folder",
)
@_WORKERS
@_SCHEDULER
@_REFRESH
@_NO_PREFECT
def paper(
    output: Path, workers: Any, scheduler: str | None, refresh: bool, no_prefect: bool
) -> int:
    """Reproduce the paper's prices, run times and figures."""
    from flows.clusters import Compute
    from pdifmp.paper.reproduction import reproduce

    text, failed = reproduce(output, Compute(workers, scheduler), not no_prefect, refresh)
    click.echo(text)
    return 1 if failed else 0


COMMANDS = (init, run, serve, paper)
