"""The accuracy figures of the manual, but for those of `make audit`."""

import numpy as np

import pdifmp
from benchmarks.measuring import report
from pdifmp.display.wording import assignments
from tests.audit.comparison import Reference, errors_outside
from tests.independent.references import feedback_rows, wide_rows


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
    for s0 in (36, 70):
        for name in ("ls", "ls_pdifmp", "pdifmp", "european"):
            spread(name, s0=s0)
