"""The accuracy figures of the manual: errors against the references, and the truth of `stderr`."""

import numpy as np

import pdifmp
from benchmarks.measuring import report
from tests.references import reference_rows

SEEDS = 10


def against_references(method):
    errors, stderrs, losses, solved, gains = [], [], [], [], []
    for arguments, expected in reference_rows(method):
        results = [pdifmp.price(**arguments, seed=seed) for seed in range(1, SEEDS + 1)]
        errors.append(abs(results[0].price - expected["price"]))
        stderrs.append(results[0].stderr)
        losses.append(expected["price"] - np.mean([r.price for r in results]))
        solved.append(abs(pdifmp.price(**arguments | {"method": "pde"}).price - expected["price"]))
        gains.append(
            (pdifmp.price(**arguments | {"convention": "paper"}).stderr / stderrs[-1]) ** 2
        )
    report(f"{method}: largest error at the default seed", f"{max(errors):.5f}")
    report("  standard errors", f"{min(stderrs):.5f} to {max(stderrs):.5f}")
    report(
        f"  shortfall over {SEEDS} seeds: mean of the rows, and worst",
        f"{np.mean(losses):.5f}, {max(losses):.5f}",
    )
    report("  variance against the paper convention", f"1/{min(gains):,.0f} to 1/{max(gains):,.0f}")
    report("  largest error of pde on these rows", f"{max(solved):.5f}")


def spread(method):
    results = [pdifmp.price(method=method, seed=seed) for seed in range(200)]
    stderr = np.mean([r.stderr for r in results])
    gain = (pdifmp.price(method=method, convention="paper").stderr / stderr) ** 2
    ratio = np.std([r.price for r in results], ddof=1) / stderr
    report(
        f"{method}: spread over 200 seeds / stderr",
        f"{ratio:.2f}",
        f"variance 1/{gain:,.0f} of the paper convention's",
    )


if __name__ == "__main__":
    for name in ("ls", "ls_pdifmp"):
        against_references(name)
    for name in ("ls", "ls_pdifmp", "pdifmp", "european"):
        spread(name)
