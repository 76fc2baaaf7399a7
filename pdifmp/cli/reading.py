"""The commands that read a store: status, show, export and report."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pdifmp.cli.options import warn

if TYPE_CHECKING:
    import xarray as xr

_STORE = click.argument("store")
_SLICE = click.argument("assignments", nargs=-1, metavar="[NAME=VALUE]...")


def _open(store: str, assignments: tuple[str, ...]) -> "xr.Dataset":
    from pdifmp.analysis.selection import select
    from pdifmp.datasets import load
    from pdifmp_sweeps.assignments import read_assignments

    wanted = read_assignments(assignments)
    whole = load(store)
    chosen = select(whole, wanted)
    _warn_about(whole)
    return chosen


def _warn_about(ds: "xr.Dataset") -> None:
    from pdifmp.datasets import notice_of
    from pdifmp.display.tables import warning_lines

    warn(filter(None, [*warning_lines(ds), notice_of(ds)]))


def _beside(store: str, suffix: str) -> Path:
    """In the working directory, and named after the store."""
    stem = re.sub(r"[*?\[\]]", "", Path(store).name.removesuffix(".zarr")).strip("-_.")
    return Path((stem or "runs") + suffix)


@click.command()
@_STORE
@click.option(
    "--check", is_flag=True, help="also exit with 1 if the store is missing or unfinished"
)
def status(store: str, check: bool) -> int:
    """Count done, pending and failed cells, with reasons. Exits with 1 if any failed.

    During a run, it also gives the share done, the workers and the time left.
    """
    from pdifmp.display.tables import status_counts, status_lines
    from pdifmp.display.wording import counted, plain
    from pdifmp_storage.attributes.asked import asked_of
    from pdifmp_storage.errors import StoreError
    from pdifmp_storage.locking.lock import lock_for
    from pdifmp_storage.media.medium import open_medium
    from pdifmp_storage.reader import read_store
    from pdifmp_tasks.results import Status

    try:
        ds = read_store(store, ["price", "runtime_s", "message", "numerics"])
    except StoreError as error:
        if not check:
            raise
        click.echo(f"check failed: {plain(error)}", err=True)
        return 1
    click.echo(plain("\n".join(status_lines(ds, lock_for(open_medium(store)).holder()))))
    _warn_about(ds)
    cells, failed = ds["status"].values.ravel(), status_counts(ds)[Status.FAILED]
    waiting = int((cells[asked_of(ds.attrs, cells.size)] == Status.PENDING).sum())
    if check and (failed or waiting):
        found = f"{counted(waiting, 'cell')} waiting, {failed:,} failed"
        click.echo(f"check failed: {found}; the same run again computes them", err=True)
    return 1 if failed or (check and waiting) else 0


@click.command()
@_STORE
@_SLICE
@click.option("--var", "variable", default="price", show_default=True, help="the variable to show")
@click.option("--all", "whole", is_flag=True, help="every row, not only the first 60")
def show(store: str, assignments: tuple[str, ...], variable: str, whole: bool) -> None:
    """Print a slice as a table, as in: pdifmp show demo.zarr s0=36 eta=0,0.01"""
    from pdifmp.analysis.selection import cell_variables
    from pdifmp.display import tables, wording
    from pdifmp_sweeps.errors import SpecError, shown, suggestion

    ds = _open(store, assignments)
    known = cell_variables(ds)
    if variable not in known:
        raise SpecError(f"--var: {shown(variable)} is unknown; {suggestion(variable, known)}")
    heading = f"{variable} at {wording.assignments(tables.fixed_values(ds))}"
    table = tables.slice_table(ds, variable, None if whole else 60)
    click.echo(wording.plain(f"{click.wrap_text(heading, 100)}\n\n{table}"))


@click.command()
@_STORE
@click.argument("arguments", nargs=-1, metavar="[OUTPUT] [NAME=VALUE]...")
@click.option("--output", "-o", type=click.Path(path_type=Path), help="the same as OUTPUT")
@click.option(
    "--format", "kind", type=click.Choice(["csv", "parquet", "netcdf"], case_sensitive=False)
)
def export(store: str, arguments: tuple[str, ...], output: Path | None, kind: str | None) -> None:
    """Write a store, or a slice, as CSV, Parquet or netCDF.

    OUTPUT's ending picks the format. With no OUTPUT, CSV goes to standard output.
    """
    from pdifmp import export as formats

    if output is None and arguments and "=" not in arguments[0]:
        output, arguments = Path(arguments[0]), arguments[1:]
    output = None if str(output) == "-" else output
    kind = kind or (formats.format_of(output) if output else "csv")
    if output is None and kind != "csv":
        output = _beside(store, formats.FORMATS[kind][0])
    formats.export(_open(store, arguments), output, kind)
    if output:
        click.echo(f"wrote {output}", err=True)


@click.command()
@_STORE
@_SLICE
@click.option(
    "--output", "-o", type=click.Path(path_type=Path), help="[default: STORE's name, .html]"
)
def report(store: str, assignments: tuple[str, ...], output: Path | None) -> None:
    """Write the findings, prices, sensitivities and run times as one HTML page."""
    from pdifmp.export import replacing
    from pdifmp.report.page import render

    page, output = render(_open(store, assignments)), output or _beside(store, ".html")
    with replacing(output) as partial:
        partial.write_text(page, encoding="utf-8")
    click.echo(f"wrote {output}")


COMMANDS = (status, show, export, report)
