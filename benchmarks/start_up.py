"""How long a user waits for a first result, and for a small warm one, against the last release."""

import compileall
import json
import os
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import python, report
from benchmarks.release import RELEASE, ROOT, released_source

NINE_CELLS = {"parameters": {"s0": [36, 40, 44], "lambda0": [0.4, 0.6, 0.8]}}
NINE_CELLS["simulation"] = {"paths": 10_000}


def seconds(source, home, *arguments):
    """Of one command of that source. Its kernels and Prefect's database are kept in `home`."""
    environment = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    environment |= {"PYTHONPATH": str(source), "PREFECT_HOME": str(home / "prefect")}
    environment |= {"NUMBA_CACHE_DIR": str(home), "XDG_CACHE_HOME": str(home)}
    started = time.perf_counter()
    python("-m", "pdifmp", *arguments, env=environment, cwd=home)
    return time.perf_counter() - started


def compare(measure, rounds, target):
    """Each round is the seconds of the release and of the present code, taken in turn."""
    then, now = map(statistics.median, zip(*rounds, strict=True))
    each = ", ".join(f"{old / new:.2f}" for old, new in rounds)
    figure = f"{then:.1f} s, {now:.1f} s: {then / now:.2f} x"
    report(measure, figure, f"target {target} x; by round {each}")


def main(scratch, sources):
    def new_homes():
        return [(source, Path(tempfile.mkdtemp(dir=scratch))) for source in sources]

    print(f"{RELEASE}, the present code, and their ratio")
    for source in sources:  # An installation has its bytecode.
        for folder in ("pdifmp", "flows", "storage", "sweeps", "pdifmp_tasks"):
            compileall.compile_dir(source / folder, quiet=1)
    first = [[seconds(*each, "price") for each in new_homes()] for _ in range(3)]
    compare("first pdifmp price, with an empty cache", first, 2)

    homes = new_homes()
    demo = [seconds(*each, "run", "demo") for each in homes]
    compare("first pdifmp run demo, with no Prefect database either", [demo], 2)

    spec = Path(scratch, "nine.json")
    spec.write_text(json.dumps(NINE_CELLS))
    warm = [[seconds(*each, "run", spec, "--overwrite") for each in homes] for _ in range(9)]
    compare("a warm, tracked run of nine cells", warm, 1.3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, released_source() as released:
        main(folder, [released, ROOT])
