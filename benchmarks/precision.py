"""Precision per second, 1 / (mean squared error x time), against the latest release."""

import functools
import math
import os

import numpy as np
import QuantLib as ql

import pdifmp
from benchmarks.measuring import race, report
from benchmarks.release import RELEASE, ROOT, pricing_with, released_source
from pdifmp_tasks import tasks
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.parameters import Settings
from tests.independent import quantlib
from tests.independent.references import wide_rows

SEEDS, TABLE_SEEDS = 100, 4
MODELS = (0.6, 0), (0.6, 0.01), (5, 0.5)  # Each is lambda0 and eta.
TARGET = "target 0.8"


def gain(old, new, arguments, value, seeds):
    """The two take turns, so that they meet the same machine."""
    runs = np.array([[each(**arguments, seed=s) for each in (old, new)] for s in range(seeds)])
    squared_errors = ((runs[..., 0] - value) ** 2).mean(axis=0) + (1e-9 * value) ** 2
    costs = squared_errors * np.median(runs[..., 2], axis=0)
    return costs[0] / costs[1]


def without_dates(old, new):
    for method in ("pdifmp", "european"):
        for lambda0, eta in MODELS:
            model = {"method": method, "lambda0": lambda0, "eta": eta}
            value = new(**model, paths=10**7, seed=SEEDS)[0]
            found = gain(old, new, model, value, SEEDS)
            report(f"{method}, lambda0={lambda0}, eta={eta}", f"{found:.2f} x", TARGET)


def regression(old, new):
    """The table's own error would hide ours, so the values are those of a fine grid."""
    gains = []
    for arguments, _ in wide_rows():
        goal = max(new(**arguments)[1] / 5, 1e-9 * arguments["strike"])
        value = new(**arguments, method="pde", target_stderr=goal)[0]
        gains.append(gain(old, new, arguments, value, TABLE_SEEDS))
    mean = math.exp(np.log(gains).mean())
    for lambda0, eta in MODELS:
        model = {"lambda0": lambda0, "eta": eta}
        value = new(**model, method="pde", target_stderr=2e-5)[0]
        found = gain(old, new, model, value, SEEDS)
        report(f"ls_pdifmp, lambda0={lambda0}, eta={eta}", f"{found:.2f} x", TARGET)
    report("ls_pdifmp: geometric mean over the wide table", f"{mean:.2f} x", TARGET)


def grids(old, new):
    then, now = np.array(
        [
            [each(**arguments, method="pde")[2] for each in (old, new)]
            for arguments, _ in wide_rows()
        ]
    ).T
    total = f"{then.sum():.1f} s, {now.sum():.2f} s"
    report(f"pde: the wide table ({total})", f"{then.sum() / now.sum():.2f} x", TARGET)
    report("  the slowest row of each", f"{then.max() / now.max():.2f} x")


def along_s0(**model):
    cells = [make_cell(model | {"method": "pde", "s0": s0}) for s0 in np.linspace(30, 50, 41)]
    settings = [Settings(2, 0, "exact")] * len(cells)
    solve = functools.partial(tasks.price_cells, settings=settings)
    contenders = {
        "together": lambda _: solve(cells),
        "alone": lambda _: [solve([cell]) for cell in cells],
    }
    seconds = race(contenders, rounds=3)[0]
    cost = len(cells) * seconds["together"] / seconds["alone"]
    report(f"pde along 41 values of S0, {model}", f"{cost:.1f} cells", "target 3")


def american():
    """QuantLib gets the coarsest of its grids that is within 0.0001."""
    put = {"option": "put", "s0": 36, "strike": 40, "maturity": 1, "sigma": 0.2, "rate": 0.06}
    theirs = functools.partial(quantlib.american, **put, dividend=0)
    value = theirs()

    def on_grid(steps, nodes):
        return theirs(engine=lambda process: ql.FdBlackScholesVanillaEngine(process, steps, nodes))

    sizes = [(100 << a, 100 << b) for a in range(9) for b in range(5)]
    size = next(s for s in sorted(sizes, key=math.prod) if abs(on_grid(*s) - value) <= 1e-4)
    ours = put | {"method": "pde", "lambda0": 0, "exercise": "american", "target_stderr": 1e-4}
    contenders = {
        "pde": lambda _: pdifmp.price(**ours).price,
        f"QuantLib's finite differences, {size}": lambda _: on_grid(*size),
        "QdFpAmericanEngine": lambda _: theirs(engine=ql.QdFpAmericanEngine),
    }
    seconds, results = race(contenders, rounds=5)
    for name, (price, *_) in results.items():
        report(f"american: {name}", f"{seconds[name] * 1e3:.2f} ms", f"off {price - value:.6f}")


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(f"against {RELEASE}")
    with released_source() as source, pricing_with(source) as old, pricing_with(ROOT) as new:
        for price in (old, new):
            for method in ("ls_pdifmp", "pdifmp", "european", "pde"):
                price(method=method, option="call")
        without_dates(old, new)
        regression(old, new)
        grids(old, new)
    for model in ({}, {"lambda0": 5, "eta": 0.5}, {"option": "call"}, {"exercise": "american"}):
        along_s0(delta="strike", **model)
    along_s0(lambda0=0)
    american()


if __name__ == "__main__":
    main()
