"""The command that says how far stores have got."""

import click

from pdifmp.cli.options import warn_about


@click.command()
@click.argument("store")
@click.option(
    "--check", is_flag=True, help="also exit with 1 if the store is missing or unfinished"
)
def status(store: str, check: bool) -> int:
    """Count done, pending and failed cells, with reasons. Exits with 1 if any failed.

    During a run, it also gives the share done, the workers and the time left.
    """
    from pdifmp.display.status import status_counts, status_lines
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
    warn_about(ds)
    cells, failed = ds["status"].values.ravel(), status_counts(ds)[Status.FAILED]
    waiting = int((cells[asked_of(ds.attrs, cells.size)] == Status.PENDING).sum())
    if check and (failed or waiting):
        found = f"{counted(waiting, 'cell')} waiting, {failed:,} failed"
        click.echo(f"check failed: {found}; the same run again computes them", err=True)
    return 1 if failed or (check and waiting) else 0
