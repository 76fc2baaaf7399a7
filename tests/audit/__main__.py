"""Audit random cases until the time is up, and print each miss as a call that can be pasted."""

import multiprocessing
import os
import secrets
import signal
import sys
import time
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from contextlib import suppress
from itertools import count

import click

from tests.audit import scores
from tests.audit.checks import audit_case


def search(seed, numbers, minutes, workers):
    """Yields each case's number, corners and comparisons. A case that has begun is finished."""
    deadline, running = time.monotonic() + 60 * minutes, {}
    ignoring = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), **ignoring) as pool:
        while True:
            while len(running) < workers and time.monotonic() < deadline:
                if (number := next(numbers, None)) is None:
                    break
                running[pool.submit(audit_case, seed, number)] = number
            if not running:
                return
            for done in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(done), *done.result()


@click.command(help=__doc__)
@click.option("--seed", type=click.IntRange(0), help="[default: a new one]")
@click.option("--minutes", type=click.FloatRange(0, min_open=True), default=10, show_default=True)
@click.option("--case", "chosen", type=click.IntRange(0), multiple=True, help="only this case")
@click.option("--workers", type=click.IntRange(1), default=os.cpu_count(), help="processes")
def main(seed, minutes, chosen, workers):
    seed, found, cases = secrets.randbelow(10**9) if seed is None else seed, [], 0
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"Seed {seed}, for {minutes:g} minutes. Ctrl-C ends it early.", flush=True)
    with suppress(KeyboardInterrupt):
        for number, corners, comparisons in search(seed, iter(chosen or count()), minutes, workers):
            found += comparisons
            cases += 1
            for miss in (each for each in comparisons if each.outside > 0):
                where = f"case {number} ({', '.join(corners) or 'ordinary'})"
                print(f"\n# {miss.row}, {where}: {miss.outside:.1f} errors outside")
                print(f"# {miss.found}\n{miss.call}", flush=True)
    print(
        f"\nSeed {seed}: {cases:,} cases. Widths are shares of the value; wide is over {scores.WIDE:.0%}."
    )
    print(f"\n{scores.table(found)}\n")
    faults = scores.faults(found) if found else ["nothing was checked; give it more minutes"]
    print("\n".join(f"FAILED: {fault}" for fault in faults) or "Passed.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main(prog_name="python -m tests.audit")
