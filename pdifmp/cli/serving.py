"""The command that runs a spec on a schedule."""

import os
import shlex
from pathlib import Path
from typing import Any

import click

from pdifmp.cli.options import SCHEDULER, SET, STORE, WORKERS, load


@click.command()
@click.argument("spec")
@click.option("--cron", metavar="EXPR", help='when to run, as in "0 18 * * 1-5"')
@click.option("--interval", type=float, metavar="SECONDS", help="or: run this often")
@click.option(
    "--timezone", default="UTC", show_default=True, metavar="TZ", help="of --cron and {date}"
)
@STORE
@WORKERS
@SCHEDULER
@SET
@click.option(
    "--port", type=click.IntRange(0, 65535), help="of our own server  [default: 4200, if free]"
)
def serve(spec: str, assignments: tuple[str, ...], **options: Any) -> None:
    """Run SPEC on a schedule, reading it afresh each time, until interrupted.

    Uses the configured Prefect server, or else starts one on loopback. The store defaults to
    NAME-{time}.zarr.
    """
    from flows.cluster.compute import Compute
    from flows.schedules.serve import check_schedule, check_store, serve_spec
    from pdifmp.display.wording import plain
    from sweeps.assignments import read_assignments
    from sweeps.spec import locate

    check_schedule(options["cron"], options["interval"], options["timezone"])
    loaded, compute = load(spec, assignments), Compute(options["workers"], options["scheduler"])
    store = options["store"] or loaded.default_store("-{time}")
    check_store(store)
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

    def note(message: str) -> None:
        click.echo(plain(message), err=True)

    when = options["cron"], options["interval"]
    serve_spec(loaded.slug, parameters, *when, options["port"], announce, note)
