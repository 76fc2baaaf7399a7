"""`cell_s` and `precision_s` of a sweep, against the CPU time that `pdifmp.price` then takes."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import pdifmp
from benchmarks.measuring import report
from pdifmp_tasks.methods import METHODS, REGRESSED
from pdifmp_tasks.monte_carlo import call_tail

MANY, FEW = np.linspace(30, 50, 41).tolist(), [34, 37, 40, 43, 46]
STYLED = [*REGRESSED, "pde"]
STRIKE = {"delta": "strike"}
CALL = {"option": "call", "dividend": 0.08, "sigma": 0.3, **STRIKE}
DIVIDENDS = {"cash_dividend": 0.5, "ex_dividend": 0.2, "maturity": 0.5, **STRIKE}
# Each study has its methods, values of S0, other parameters, convention and targets.
STUDIES = {
    "41 values of S0": (list(METHODS), MANY, STRIKE, "exact", (1e-2, 1e-3)),
    "a finer target": (list(METHODS), FEW, STRIKE, "exact", (3e-4, 1e-4)),
    "frequent jumps": (list(METHODS), FEW, {"lambda0": 5, "eta": 0.5}, "exact", (3e-3, 1e-3)),
    "a call": (list(METHODS), FEW, CALL, "exact", (1e-2, 1e-3)),
    "cash dividends": (list(METHODS), FEW, DIVIDENDS, "exact", (1e-3, 3e-4)),
    "american": (STYLED, FEW, STRIKE | {"exercise": "american"}, "exact", (1e-2, 1e-3)),
    "at jumps": (STYLED, FEW, STRIKE | {"exercise": "jumps"}, "exact", (3e-3, 3e-4)),
    "no jumps": (["pde"], FEW, {"lambda0": 0, "eta": 0}, "exact", (1e-4, 1e-5)),
    "paper": (["european", "pdifmp"], FEW, STRIKE, "paper", (1e-1, 1e-2)),
}
STORED_PATHS = 2_000, 20_000, 100_000
HIGH_CAP = 10**9


def seconds_to_price(cell, spots):
    """The mean over S0, with warm kernels, and with nothing kept from an earlier price."""
    pdifmp.price(**cell | {"paths": 100, "target_stderr": None})
    call_tail._measure.cache_clear()
    started = time.thread_time()
    for s0 in spots:
        pdifmp.price(**cell, s0=s0)
    return (time.thread_time() - started) / len(spots)


def study(folder, name, methods, spots, parameters, convention, targets):
    """The ratios of stated to measured time, for each method, figure and number of stored paths."""
    spec = {
        "parameters": {"method": methods, "s0": spots, **parameters},
        "simulation": {"convention": convention, "paths": list(STORED_PATHS)},
    }
    ds = pdifmp.run(
        spec, store=Path(folder, f"{name}.zarr"), workers=1, prefect=False, progress=False
    ).load()
    for method in methods:
        own, cell = ds.pdifmp.sel(method=method), {"method": method, "convention": convention}
        cell |= parameters
        taken = [seconds_to_price(cell | {"paths": paths}, spots) for paths in STORED_PATHS]
        yield method, "cell_s", taken[-1], own.pdifmp.runtime("paths").cell_s.values / taken
        for target in targets:
            taken = seconds_to_price(cell | {"paths": HIGH_CAP, "target_stderr": target}, spots)
            stated = own.pdifmp.runtime("paths", target).precision_s.values
            yield method, f"precision_s for {target:g}", taken, stated / taken


def summarise(measure, ratios):
    ratios = np.ravel(ratios)
    within = np.sum((ratios >= 1 / 2) & (ratios <= 2))
    spread = f"{within} of {len(ratios)}; {ratios.min():.2f} to {ratios.max():.2f}"
    report(f"{measure}: within a factor of two", spread, "target all")


def main(folder):
    alone, precise = [], []
    report("stated over measured time, from a store of so many paths", str(STORED_PATHS))
    for name, terms in STUDIES.items():
        for method, figure, taken, ratios in study(folder, name, *terms):
            (alone if figure == "cell_s" else precise).append(ratios)
            shown = ", ".join(f"{ratio:.2f}" for ratio in ratios)
            report(f"{name}: {method}, {figure}", shown, f"took {1e3 * taken:,.0f} ms")
    for n, paths in enumerate(STORED_PATHS):
        summarise(f"cell_s at {paths:,} paths", np.array(alone)[:, n])
        summarise(f"precision_s from {paths:,} paths", np.array(precise)[:, n])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings(action="ignore"):
        main(temporary)
