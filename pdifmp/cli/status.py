"""The command that says how far stores have got."""

import shlex
from typing import TYPE_CHECKING

import click

from pdifmp.cli.options import warn_about

if TYPE_CHECKING:
    import xarray as xr

    from pdifmp_storage.locking.holder import Holder

_UNREADABLE = 2


@click.command()
@click.argument("stores", nargs=-1, required=True, metavar="STORE...")
@click.option(
    "--check", is_flag=True, help="also exit with 1 if a store is missing or a cell is waiting"
)
def status(stores: tuple[str, ...], check: bool) -> int:
    """Count done, pending and failed cells, with reasons. Exits with 1 if any failed.

    A pending cell is waiting, unless nobody asked for it. During a run, it also gives the share
    done, the workers and the time left. Several stores, or a glob, get a line each.
    """
    from pdifmp.datasets import is_pattern, locations_of
    from pdifmp.display.wording import plain
    from pdifmp_storage.errors import StoreError

    try:
        if len(stores) == 1 and not is_pattern(stores[0]):
            return _describe(stores[0], check)
        return _list([found for store in stores for found in locations_of(store)], check)
    except StoreError as error:
        if not check:
            raise
        click.echo(f"check failed: {plain(error)}", err=True)
        return 1


def _read(store: str) -> tuple["xr.Dataset", "Holder | None"]:
    from pdifmp_storage.locking.lock import lock_for
    from pdifmp_storage.media.medium import open_medium
    from pdifmp_storage.reader import read_store

    ds = read_store(store, ["price", "runtime_s", "message", "numerics"])
    return ds, lock_for(open_medium(store)).holder()


def _describe(store: str, check: bool) -> int:
    from pdifmp.display.status import status_lines, unfinished
    from pdifmp.display.wording import counted, plain

    ds, holder = _read(store)
    click.echo(plain("\n".join(status_lines(ds, holder))))
    warn_about(ds)
    waiting, failed = unfinished(ds)
    if check and (failed or waiting):
        found = f"{counted(waiting, 'cell')} waiting, {failed:,} failed"
        mend = plain(f"pdifmp run {shlex.quote(store)} computes them")
        click.echo(f"check failed: {found}; {mend}", err=True)
    return 1 if failed or (check and waiting) else 0


def _list(stores: list[str], check: bool) -> int:
    """A store that cannot be read hides no other."""
    from pdifmp.display.status import status_line, unfinished
    from pdifmp.display.wording import plain
    from pdifmp_storage.errors import StoreError

    width, codes = max(map(len, stores)), []
    for store in stores:
        try:
            ds, holder = _read(store)
        except StoreError as error:
            line = f"cannot be read: {error}"
            codes.append(1 if check else _UNREADABLE)
        else:
            line, (waiting, failed) = status_line(ds, holder), unfinished(ds)
            codes.append(1 if failed or (check and waiting) else 0)
        click.echo(plain(f"{store:<{width}}  {line}".replace("\n", " ")))
    if check and any(codes):
        click.echo(f"check failed: {sum(codes):,} of {len(codes):,} are not finished", err=True)
    return max(codes)
