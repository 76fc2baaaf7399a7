"""The command that runs a spec on a schedule."""

import os
import shlex
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import click

from pdifmp.cli.options import SCHEDULER, SET, STORE, WORKERS, explain, warn

if TYPE_CHECKING:
    from pdifmp_sweeps.errors import SpecError
    from pdifmp_sweeps.spec import Spec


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
    from pdifmp.display.wording import plain
    from pdifmp_flows.cluster.compute import Compute
    from pdifmp_flows.schedules.serve import check_store, serve_spec
    from pdifmp_flows.schedules.timetable import read_schedule
    from pdifmp_sweeps.assignments import read_assignments
    from pdifmp_sweeps.spec_source import locate

    schedule = read_schedule(options["cron"], options["interval"], options["timezone"])
    overrides = read_assignments(assignments)
    loaded, unreadable = _load(spec, overrides, datetime.now(ZoneInfo(options["timezone"])).date())
    compute = Compute(options["workers"], options["scheduler"])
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
        "overrides": overrides,
    }

    def announce(address: str, auth_file: Path | None) -> None:
        click.echo(
            plain(f"serving {loaded.name} into {parameters['store']}\nPrefect UI: {address}")
        )
        if auth_file:
            export = f'export PREFECT_API_AUTH_STRING="$(cat {shlex.quote(str(auth_file))})"'
            click.echo(plain(f"its password is the text of {auth_file}; for scripts: {export}"))

    def note(message: str) -> None:
        with suppress(OSError):  # a log on a full disk must not end the schedule
            click.echo(plain(message), err=True)

    serve_spec(loaded.slug, parameters, schedule, options["port"], announce, note, unreadable)


def _load(spec: str, overrides: dict[str, Any], today: date) -> tuple["Spec", "SpecError | None"]:
    """The file of cases may be mended before the next run, so a fault in it alone is returned."""
    from pdifmp_sweeps.books.entry import BOOK_KEYS
    from pdifmp_sweeps.errors import SpecError
    from pdifmp_sweeps.spec import build
    from pdifmp_sweeps.spec_source import SpecSource, read_source

    source = read_source(spec)
    try:
        loaded = build(today, source, overrides)
    except SpecError as error:
        if source.cases_file:
            rest = source.keeping(["cases", *BOOK_KEYS], others=True)
            with suppress(SpecError):
                others = SpecSource(overrides).keeping(BOOK_KEYS, others=True).document
                return build(today, rest, others), error
        raise
    explain(loaded)
    try:
        loaded.dating.check_age(today)
    except SpecError as error:
        warn([f"a run would fail now: {error}"])
    return loaded, None
