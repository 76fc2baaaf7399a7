"""The options of the commands that run a spec, and the warnings that commands print."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import xarray as xr

    from pdifmp_sweeps.spec import Spec

STORE = click.option(
    "--store", metavar="PATH", help="a path or s3:// address; may hold {date} or {time}"
)
WORKERS = click.option(
    "--workers", metavar="N", help="local worker processes  [default: one per core]"
)
SCHEDULER = click.option(
    "--scheduler", metavar="ADDRESS", help="a running Dask scheduler, or its file"
)
NO_PREFECT = click.option("--no-prefect", is_flag=True, help="run the same stages untracked")
REFRESH = click.option(
    "--refresh", is_flag=True, help="also compute again the cells of older numerics"
)
SET = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="override a parameter or setting: s0=36, s0=36,40 or s0=32:48:2",
)


def explain(spec: "Spec", notes: Iterable[str] = ()) -> None:
    """How it was read, and what is doubtful in it."""
    from pdifmp.display.wording import describe_readings

    for line in (*describe_readings(spec.readings), *notes):
        click.echo(line, err=True)
    warn(spec.warnings)


def warn(messages: Iterable[str]) -> None:
    from pdifmp.display.wording import plain

    for message in messages:
        click.echo(f"warning: {plain(message)}", err=True)


def warn_about(ds: "xr.Dataset") -> None:
    from pdifmp.datasets import notice_of
    from pdifmp.display.status import warning_lines

    warn(filter(None, [*warning_lines(ds), notice_of(ds)]))
