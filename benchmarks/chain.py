"""The time to read a long option chain, with calls and puts side by side."""

import tempfile
import time
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import pdifmp
from benchmarks.measuring import report

DAY = date(2027, 3, 5)
HEADER = "Expiry,Call Bid,Call Ask,Call IV,Strike,Put Bid,Put Ask,Put IV"

if __name__ == "__main__":
    rows = product(range(1, 101), range(100, 300))
    lines = [f"{DAY + timedelta(days)},1,2,0.3,{strike},1,2,0.3" for days, strike in rows]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.csv")
        path.write_text("\n".join(["Last: 187.40", f"As of {DAY}", HEADER, *lines]))
        started = time.process_time()
        spec = pdifmp.load_spec({"cases": path, "parameters": {"price_level": 40}})
        seconds = time.process_time() - started
    report(f"a chain of {spec.grid.size:,} contracts: CPU time to read", f"{seconds:.1f} s")
