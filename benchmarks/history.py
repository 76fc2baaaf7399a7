"""One contract's history from a year of daily stores: the peak memory, and the time.

The stores are real, and their prices made up. Give a folder to keep them for the next time.
"""

import csv
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import pdifmp
from benchmarks.measuring import python, report
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.writer import Writer
from pdifmp_tasks.results import VARIABLES, Status, pending

DAYS, EXPIRIES, STRIKES = 250, 10, 50  # with calls and puts, 1,000 contracts a day
FIRST = date(2027, 1, 4)
CONTRACT = {"strike": 95, "option": "put", "expiry": "2027-03-19"}

# The high-water mark of the process itself: getrusage would start from that of its parent.
MEASURED = """
import re, sys, time
started = time.perf_counter()
try:
    {}
finally:
    peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
    print(int(peak) * 1024 / 1e6, time.perf_counter() - started)
"""


def chain(day, spot, rng):
    """Weekly expiries, and strikes about the day's price."""
    friday = day + timedelta((3 - day.weekday()) % 7 + 1)
    for expiry in (friday + timedelta(weeks=n) for n in range(EXPIRIES)):
        for strike in range(round(spot) - STRIKES // 2, round(spot) + STRIKES // 2):
            for kind in "CP":
                bid = round(rng.uniform(0.05, 30), 2)
                yield {
                    "Symbol": f"ACME{expiry:%y%m%d}{kind}{strike * 1000:08}",
                    "Quote Date": day,
                    "Spot": spot,
                    "IV": f"{rng.uniform(20, 30):.2f}%",
                    "Bid": bid,
                    "Ask": round(bid + 0.1, 2),
                    "Volume": rng.integers(3000),
                    "Open Interest": rng.integers(30_000),
                }


def write_day(folder, day, spot, rng):
    rows, book = list(chain(day, spot, rng)), folder / "chain.csv"
    with book.open("w", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows)
    parameters = {"method": ["ls", "ls_pdifmp"], "rate": 0.04, "alpha": 0.002}
    spec = pdifmp.load_spec({"cases": str(book), "parameters": parameters})
    with Writer(open_medium(folder / f"{day}.zarr"), spec) as writer:
        writer.begin()
        results = pending(spec.grid.size)
        for name in (variable.name for variable in VARIABLES if variable.dtype.startswith("f")):
            results[name] = rng.random(results[name].shape)
        results["status"] = Status.DONE
        writer.add(np.arange(len(results)), results, np.ones(len(results), int))
        writer.flush()


def main(folder):
    rng, spot = np.random.default_rng(1), 100.0
    if len(list(folder.glob("*.zarr"))) < DAYS:
        for day in np.busday_offset(FIRST, np.arange(DAYS)).tolist():
            write_day(folder, day, spot, rng)
            spot = round(spot * np.exp(rng.normal(0, 0.0125)), 2)
    size = sum(path.stat().st_size for path in folder.glob("*.zarr/**/*") if path.is_file())
    report(
        f"{DAYS} stores of {2 * EXPIRIES * STRIKES:,} contracts, two methods",
        f"{size / 1e6:.0f} MB",
    )
    days = f"{folder}/*.zarr"
    opened = f"import pdifmp; pdifmp.open({days!r})"
    command = ["pdifmp", "show", days, *(f"{name}={value}" for name, value in CONTRACT.items())]
    for measure, code in {
        "opening them": opened,
        "and loading one contract's history": f"{opened}.pdifmp.sel(**{CONTRACT}).load()",
        "pdifmp show, of that contract": f"sys.argv = {command}; import pdifmp.cli as c; c.main()",
    }.items():
        peak, seconds = map(float, python("-c", MEASURED.format(code)).splitlines()[-1].split())
        report(measure, f"{peak:,.0f} MB, {seconds:.1f} s", "under 500 MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        kept = Path(sys.argv[1] if sys.argv[1:] else temporary).absolute()
        kept.mkdir(parents=True, exist_ok=True)
        main(kept)
