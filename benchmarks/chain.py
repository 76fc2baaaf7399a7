"""The time to read a long option chain, with calls and puts side by side."""

import tempfile
import time
from pathlib import Path

import pdifmp
from benchmarks.measuring import report
from tests.helpers.chains import long_chain

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.csv")
        path.write_text(long_chain(expiries=100))
        started = time.process_time()
        spec = pdifmp.load_spec({"cases": path, "parameters": {"price_level": 40}})
        seconds = time.process_time() - started
    report(f"a chain of {spec.grid.size:,} contracts: CPU time to read", f"{seconds:.1f} s")
