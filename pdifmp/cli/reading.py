"""The commands that present a store: show, export and report."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pdifmp.cli.options import warn_about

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
    warn_about(whole)
    return chosen


def _check_variable(ds: "xr.Dataset", variable: str) -> None:
    from pdifmp.analysis.selection import cell_variables
    from pdifmp_sweeps.errors import SpecError, shown, suggestion

    known = cell_variables(ds)
    if variable not in known:
        raise SpecError(f"--var: {shown(variable)} is unknown; {suggestion(variable, known)}")


def _beside(store: str, suffix: str) -> Path:
    """In the working directory, and named after the store."""
    stem = re.sub(r"[*?\[\]]", "", Path(store).name.removesuffix(".zarr")).strip("-_.")
    return Path((stem or "runs") + suffix)


@click.command()
@_STORE
@_SLICE
@click.option("--var", "variable", default="price", show_default=True, help="the variable to show")
@click.option("--all", "whole", is_flag=True, help="every row, not only the first 60")
def show(store: str, assignments: tuple[str, ...], variable: str, whole: bool) -> None:
    """Print a slice as a table, as in: pdifmp show demo.zarr s0=36 eta=0,0.01"""
    from pdifmp.display import tables, wording

    ds = _open(store, assignments)
    _check_variable(ds, variable)
    heading = f"{variable} at {wording.assignments(tables.held_values(ds))}"
    table = tables.slice_table(ds, variable, None if whole else 60)
    click.echo(wording.plain(f"{click.wrap_text(heading, 100)}\n\n{table}"))


@click.command()
@_STORE
@click.argument("arguments", nargs=-1, metavar="[OUTPUT] [NAME=VALUE]...")
@click.option("--output", "-o", type=click.Path(path_type=Path), help="the same as OUTPUT")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "parquet", "netcdf", "latex"], case_sensitive=False),
)
@click.option("--var", "variable", help="the variable of a LaTeX table  [default: price]")
def export(
    store: str,
    arguments: tuple[str, ...],
    output: Path | None,
    kind: str | None,
    variable: str | None,
) -> None:
    """Write a store, or a slice, as CSV, Parquet, netCDF or a LaTeX table.

    OUTPUT's ending picks the format: .csv, .parquet, .nc or .tex. The LaTeX table is the one that
    `show` prints, with every row. With no OUTPUT, CSV and LaTeX go to standard output.
    """
    from pdifmp import export as formats
    from pdifmp_sweeps.errors import SpecError

    if output is None and arguments and "=" not in arguments[0]:
        output, arguments = Path(arguments[0]), arguments[1:]
    output = None if str(output) == "-" else output
    kind = kind or (formats.format_of(output) if output else "csv")
    if variable is not None and kind != "latex":
        raise SpecError(f"--var: {kind} holds every variable; leave it out, or write a .tex file")
    if output is None and kind not in ("csv", "latex"):
        output = _beside(store, formats.FORMATS[kind][0])
    ds = _open(store, arguments)
    if kind == "latex":
        variable = "price" if variable is None else variable
        _check_variable(ds, variable)
        formats.export_table(ds, output, variable)
    else:
        formats.export(ds, output, kind)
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


COMMANDS = (show, export, report)
