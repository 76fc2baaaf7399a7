"""American exercise and exercise at jumps: their accuracy, and their cost against 50 dates."""

import numpy as np

import pdifmp
from benchmarks.accuracy import spread
from benchmarks.measuring import race, report
from tests.independent import quantlib
from tests.independent.references import wide_rows

NEW = ("american", "jumps")


def on_the_wide_table(exercise):
    gaps, near = [], []
    for arguments, row in wide_rows():
        scale, arguments = arguments["strike"] / 40, arguments | {"exercise": exercise}
        gaps.append(abs(pdifmp.price(**arguments, method="pde").price - row[exercise]) / scale)
        r = pdifmp.price(**arguments)
        near.append(abs(r.price - row[exercise]) <= 3 * r.stderr + 0.002 * scale)
    second, first = sorted(gaps)[-2:]
    report(f"{exercise}: pde's two largest differences, at K = 40", f"{first:.5f}, {second:.5f}")
    report("  ls_pdifmp within 3 errors and 0.002", f"{np.mean(near):.0%}", "target 97%")


def greeks():
    pairs = [(pdifmp.price(**arguments, method="pde"), row) for arguments, row in wide_rows()]
    hedge = max(abs(r.hedge_ratio - row["hedge_ratio"]) for r, row in pairs)
    gamma = max(abs(r.gamma / row["gamma"] - 1) for r, row in pairs if row["gamma"])
    report("hedge ratio and gamma: largest differences", f"{hedge:.5f}, {gamma:.2%}")


def against_quantlib():
    contracts = map(quantlib.random_contract, range(200))
    solved = {"method": "pde", "lambda0": 0, "exercise": "american"}
    gaps = [abs(pdifmp.price(**c, **solved).price - quantlib.american(**c)) for c in contracts]
    report(
        "pde against QdFpAmericanEngine: largest difference", f"{max(gaps):.5f}", "target 0.0004"
    )


def costs(method):
    def pricing(arguments, exercise):
        cell = arguments | {"method": method, "exercise": exercise, "n_exercise": 50}
        return lambda seed: pdifmp.price(**cell, seed=seed)

    times = [
        race({style: pricing(arguments, style) for style in ("bermudan", *NEW)}, rounds=1)[0]
        for arguments, _ in wide_rows()
    ]
    for style in NEW:
        ratios = [each[style] / each["bermudan"] for each in times]
        figure = f"{np.median(ratios):.1f}, {max(ratios):.1f}"
        report(f"{method}, {style}: cost against 50 dates: median, largest", figure, "target 10")


if __name__ == "__main__":
    for style in NEW:
        on_the_wide_table(style)
    greeks()
    against_quantlib()
    for name in ("ls", "ls_pdifmp", "pde"):
        costs(name)
    for name in ("ls", "ls_pdifmp"):
        for style in NEW:
            spread(name, exercise=style)
