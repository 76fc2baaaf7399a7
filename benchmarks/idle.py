"""What a `serve` with nothing to do adds to Prefect's database and to its own memory in a day."""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

SETTLING_SECONDS, SECONDS = 60, 600


def usage(home, served):
    """The database's events and bytes, and the resident bytes of `serve` and its server."""
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        ask = lambda query: database.execute(query).fetchone()[0]
        pages = ask("pragma page_count") - ask("pragma freelist_count")
        events, stored = ask("select count(*) from events"), pages * ask("pragma page_size")
    family = [process := psutil.Process(served.pid), *process.children()]
    return events, stored, sum(each.memory_info().rss for each in family)


def main():
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder, "home")
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
        command = ["serve", "demo", "--cron", "0 0 29 2 *", "--port", "0"]
        with subprocess.Popen(
            [sys.executable, "-m", "pdifmp", *command],
            cwd=folder,
            env=environment | {"PREFECT_HOME": str(home)},
            stdout=subprocess.PIPE,
        ) as served:
            try:
                served.stdout.readline()
                time.sleep(SETTLING_SECONDS)
                before = usage(home, served)
                time.sleep(SECONDS)
                after = usage(home, served)
            finally:
                served.terminate()
    events, stored, memory = (late - early for early, late in zip(before, after, strict=True))
    print(f"in {SECONDS} s: {events} events, {stored:,} bytes, {memory / 1e6:+.1f} MB of memory")
    print(f"the database grows by {stored * 86400 / SECONDS / 1e6:.1f} MB a day")


if __name__ == "__main__":
    main()
