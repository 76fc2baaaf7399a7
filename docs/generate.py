"""Write the manual's tables and reference pages; given the demo's store, its figures too."""

import re
import sys
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from docs import interface
from pdifmp_sweeps import cases, documents, limits, values
from pdifmp_sweeps.books import files
from pdifmp_tasks.methods import METHODS
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS, Parameter
from pdifmp_tasks.results import VARIABLES
from pdifmp_tasks.version import FLAWS

DOCS = Path(__file__).parent


def table(header: str, rows: list[list[str]]) -> str:
    names = header.split(", ")
    return "\n".join(f"| {' | '.join(row)} |" for row in (names, ["---"] * len(names), *rows))


def as_code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def allowed(p: Parameter) -> str:
    span = [re.sub(r"e\+?(-?)0?", r"e\1", "{:.3g} to {:.5g}".format(*p.bounds))] if p.bounds else []
    return ", ".join([*span, *(f"`{word}`" for word in p.choices if " " not in word)])


def default(p: Parameter) -> str:
    return "none" if p.default is None else values.label(p.default)


@cache
def tables() -> dict[str, str]:
    parameters = [
        [
            f"`{p.name}`",
            "" if p.symbol == p.name else p.symbol,
            default(p),
            allowed(p),
            p.unit.removesuffix("1"),
            p.description,
            as_code(method for method in METHODS if method not in p.methods),
        ]
        for p in PARAMETERS.values()
    ]
    settings = [[f"`{p.name}`", default(p), allowed(p), p.description] for p in SETTINGS.values()]
    in_order = sorted(VARIABLES, key=lambda v: v.name != "price")
    flaws = [
        [str(f.numerics), as_code(f.methods), as_code(f.styles), f"`{f.convention}`", f.reason]
        for f in FLAWS
    ]
    most = {
        "a spec, in bytes": documents.MAX_SPEC_BYTES,
        "its levels of nesting": documents.MAX_DEPTH,
        "a CSV file of cases, in bytes": files.MAX_CSV_BYTES,
        "cases": cases.MAX_CASES,
        "values of one parameter, or cells of a sample": values.MAX_AXIS,
        "cells": limits.MAX_CELLS,
        "expected jumps on one path": limits.MAX_JUMPS,
        "ex-dates in an option's life": limits.MAX_EX_DATES,
        "`rate` or `mu0`, times `maturity`": limits.MAX_GROWTH,
        "`paths` times (`n_exercise` + 2), in the `paper` convention": limits.MAX_STORED_PRICES,
    }
    return {
        "api": interface.api(),
        "commands": interface.commands(),
        "parameters": table(
            "name, symbol, default, allowed, unit, meaning, ignored by", parameters
        ),
        "settings": table("name, default, allowed, meaning", settings),
        "variables": table("name, meaning", [[f"`{v.name}`", v.description] for v in in_order]),
        "flaws": table("faulty numerics, methods, exercise, convention, fault", flaws),
        "limits": table("what, at most", [[name, f"{limit:,}"] for name, limit in most.items()]),
    }


def with_tables(page: str) -> str:
    for name, text in tables().items():
        block = f"<!-- {name} -->\n{text}\n<!-- end -->".replace("\\", r"\\")
        page = re.sub(f"<!-- {name} -->.*?<!-- end -->", block, page, flags=re.DOTALL)
    return page


def draw_figures(store: str) -> None:
    import pdifmp
    from pdifmp.display.plots.axes import tidy
    from pdifmp.paper import hindsight

    for name, axes in {
        "demo": pdifmp.open(store).pdifmp.plot_lines("s0", baseline="ls"),
        "boundary": pdifmp.boundary(exercise="american", lambda0=5).pdifmp.plot_boundary(),
    }.items():
        axes.figure.set_size_inches(7, 3)
        axes.figure.savefig(DOCS / f"{name}.png", dpi=100)
    with tempfile.TemporaryDirectory() as folder:
        styles = pdifmp.run("paper-styles", Path(folder, "styles.zarr"), prefect=False)
        chain = pdifmp.run(DOCS.parent / "examples/chain.toml", Path(folder, "c"), prefect=False)
    hindsight.figure(hindsight.split(styles)).savefig(DOCS / "hindsight.png", dpi=80)
    puts = chain.pdifmp.sel(pricer="pde", option="put", expiry="2027-09-17")
    smile, axes = puts.pdifmp.implied_volatility().implied_volatility, tidy()
    axes.plot(smile.strike, 100 * (smile - smile.sigma), marker="o")
    axes.set(xlabel="strike", ylabel="points of volatility", title="What jumps add to these puts")
    axes.figure.set_size_inches(7, 3)
    axes.figure.savefig(DOCS / "chain.png", dpi=100)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
    for location in sys.argv[1:]:
        draw_figures(location)
