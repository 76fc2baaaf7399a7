"""The accuracy figures of the manual, but for those of `make audit`."""

import warnings

import numpy as np

import pdifmp
from benchmarks.measuring import report
from pdifmp.display.wording import assignments
from pdifmp_tasks.parameters import STYLES
from tests.audit.comparison import Reference, errors_outside
from tests.independent import quantlib
from tests.independent.references import dividend_rows, feedback_rows, wide_rows


def coverage(title, rows, exercise, paths=100_000):
    found = [(pdifmp.price(**a, exercise=exercise, paths=paths), row) for a, row in rows]
    outside = [errors_outside(r, Reference(row[exercise], row["error"], "")) for r, row in found]
    report(
        f"{title}, {exercise}, {paths:,} paths: outside",
        f"{np.count_nonzero(outside)} of {len(rows)}",
    )
    report("  with a message", sum(bool(r.message) for r, _ in found), "target 0")
    for name in ("stderr", "shortfall"):
        shares = [getattr(r, name) / r.price for r, _ in found]
        report(f"  {name} / price: median, largest", f"{np.median(shares):.3%}, {max(shares):.2%}")


def pde_errors():
    gaps = [
        abs(pdifmp.price(**arguments, method="pde").price - row["bermudan"])
        * 40
        / arguments["strike"]
        for arguments, row in wide_rows()
    ]
    report(
        "pde on the wide table, at K = 40: median, largest difference",
        f"{np.median(gaps):.6f}, {max(gaps):.5f}",
    )


def dividends():
    held = {"method": "pde", "n_exercise": 1, "convention": "paper"}  # the European value
    gaps, shortfalls, outside = [], [], 0
    for seed, (arguments, values) in enumerate(dividend_rows()):
        ways = {
            style: ({"exercise": style, "method": "pde"}, {"exercise": style}) for style in STYLES
        }
        for name, (solved, simulated) in (
            ways | {"european": (held, {"method": "european"})}
        ).items():
            scale, r = 40 / arguments["strike"], pdifmp.price(**arguments | simulated, seed=seed)
            gaps.append(abs(pdifmp.price(**arguments | solved).price - values[name]) * scale)
            shortfalls.append(r.shortfall * scale)
            outside += errors_outside(r, Reference(values[name], values["error"], "")) > 0
    report("the dividend table, at K = 40: pde's largest difference", f"{max(gaps):.5f}")
    report("  simulation outside", f"{outside} of {len(gaps)}")
    report("  its largest shortfall", f"{max(shortfalls):.4f}")


def dividends_against_quantlib():
    gaps = []
    for c in map(quantlib.random_contract_with_dividends, range(200)):
        payoff = (c["s0"] - c["strike"]) * (1 if c["option"] == "call" else -1)
        value = max(quantlib.with_dividends(c), payoff)
        gaps.append(abs(pdifmp.price(**c, method="pde", lambda0=0).price - value))
    report("pde with dividends against QuantLib: largest difference", f"{max(gaps):.5f}")


def spread(method, **contract):
    results = [pdifmp.price(method=method, seed=seed, **contract) for seed in range(200)]
    stderr = np.mean([r.stderr for r in results])
    plain = contract | {"convention": "paper", "exercise": "bermudan"}
    gain = (pdifmp.price(method=method, **plain).stderr / stderr) ** 2
    ratio = np.std([r.price for r in results], ddof=1) / stderr
    report(
        f"{method}, {assignments(contract)}: spread over 200 seeds / stderr",
        f"{ratio:.2f}",
        f"variance 1/{gain:,.0f} of the paper convention's",
    )


if __name__ == "__main__":
    for style in ("bermudan", "american", "jumps"):
        coverage("the wide table", wide_rows(), style)
    for count in (10**5, 10**6):
        coverage("the feedback table", feedback_rows(), "american", count)
    pde_errors()
    with warnings.catch_warnings(action="ignore"):  # Some rows have both a yield and cash.
        dividends()
        dividends_against_quantlib()
    for s0 in (36, 70):
        for name in ("ls", "ls_pdifmp", "pdifmp", "european"):
            spread(name, s0=s0)
