"""The accuracy figures of the manual: whether the stated interval holds the value."""

import numpy as np

import pdifmp
from benchmarks.measuring import report
from pdifmp.display.wording import assignments
from tests import survey
from tests.references import wide_rows

CONTRACTS = 400


def coverage(title, found):
    priced = [one for one in found if one]
    cases = survey.Standing(*np.array(priced, float).T)
    report(f"{title}: priced", f"{len(priced)} of {len(found)}")
    report("  value in the stated interval", f"{np.mean(cases.outside == 0):.1%}", "target 98%")
    report("  farthest outside it, in standard errors", f"{cases.outside.max():.1f}", "target 5")
    report(
        "  shortfall below 2 errors or 0.001 at K = 40",
        f"{1 - cases.wide.mean():.1%}",
        "target 95%",
    )
    report("  rule over 3 errors worse than holding", f"{cases.held.mean():.1%}", "target 1%")
    report(
        "  (price - value) / stderr: mean, spread",
        f"{cases.score.mean():.2f}, {cases.score.std():.2f}",
    )
    for name, ratios in (("shortfall / stderr", cases.shortfall), ("stderr / value", cases.stderr)):
        report(
            f"  {name}: median, 95th percentile",
            "{:.2g}, {:.2g}".format(*np.quantile(ratios, [0.5, 0.95])),
        )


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
    coverage("the wide table", survey.against_the_wide_table())
    coverage("random contracts against pde", survey.against_pde(range(CONTRACTS)))
    coverage("the first 100, at a million paths", survey.against_pde(range(100), paths=10**6))
    pde_errors()
    for s0 in (36, 70):
        for name in ("ls", "ls_pdifmp", "pdifmp", "european"):
            spread(name, s0=s0)
