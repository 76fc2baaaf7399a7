"""pdifmp price."""

import json
import math
from typing import Any

import click

from pdifmp_tasks.methods import WITH_HINDSIGHT
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS, Parameter

_DECLARED = PARAMETERS | SETTINGS


def _option(parameter: Parameter) -> click.Option:
    default = "" if parameter.default is None else f"  [default: {parameter.default}]"
    kinds = [
        *(["NUMBER"] if parameter.bounds else []),
        *(c for c in parameter.choices if " " not in c),
    ]
    flags = dict.fromkeys([f"--{parameter.name.replace('_', '-')}", f"--{parameter.name}"])
    return click.Option(
        [*flags, parameter.name],
        metavar="|".join(kinds),
        multiple=True,
        help=parameter.description + default,
    )


def _canonical_flag(token: str) -> str:
    """So that --S0 and --λ0 work too."""
    from pdifmp_sweeps.values import PARAMETER_NAMES, fold

    return PARAMETER_NAMES.get(fold(token), token.lower())


@click.command(
    params=[_option(parameter) for parameter in _DECLARED.values()],
    context_settings={"token_normalize_func": _canonical_flag},
)
@click.option(
    "--valuation-date",
    "--valuation_date",
    metavar="DATE|today",
    multiple=True,
    help="the day to count from, if --ex-dividend is a date",
)
@click.option("--json", "as_json", is_flag=True, help="print every statistic as JSON")
def price(as_json: bool, **given: Any) -> int:
    """Price one option, in this process. Exits with 1 if it has no price."""
    from dataclasses import asdict

    from pdifmp.display.wording import (
        HINDSIGHT,
        dividends_text,
        duration,
        notable,
        style_text,
        two_digits,
        with_error,
    )
    from pdifmp.single import price_spec
    from pdifmp_sweeps.errors import SpecError
    from pdifmp_sweeps.spec import read_call
    from pdifmp_tasks.cells import make_cell

    if repeated := [name for name, values in given.items() if len(values) > 1]:
        raise SpecError(*(f"{name}: given twice; keep one" for name in repeated))
    spec = read_call({name: values[0] for name, values in given.items() if values})
    for warning in spec.warnings:
        click.echo(f"warning: {warning}", err=True)
    r = price_spec(spec)
    priced = not math.isnan(r.price)
    if as_json:
        found = {name: None if value != value else value for name, value in asdict(r).items()}
        inputs = {"parameters": spec.grid.fixed, "simulation": spec.settings._asdict()}
        click.echo(json.dumps(found | inputs, indent=2))
        return 0 if priced else 1

    click.echo(with_error(r.price, r.stderr) if priced else f"{r.status}: {r.message}")
    fixed = spec.grid.fixed
    details = [
        ("status", priced and r.message, f"{r.status}: {r.message}"),
        (
            "shortfall",
            notable(r.shortfall, r.stderr),
            f"{two_digits(r.shortfall)}: the value and the premium may be this much higher",
        ),
        (
            "exercise",
            fixed["method"] in PARAMETERS["exercise"].methods,
            style_text(str(fixed["exercise"]), fixed["n_exercise"]),
        ),
        (
            "dividends",
            fixed["cash_dividend"],
            lambda: dividends_text(make_cell(fixed).ex_dates, fixed["cash_dividend"]),
        ),
        ("hedge ratio", math.isfinite(r.hedge_ratio), f"{r.hedge_ratio:z.4g}"),
        ("gamma", math.isfinite(r.gamma), f"{r.gamma:z.3g}"),
        (
            "early-exercise premium",
            math.isfinite(r.premium),
            lambda: with_error(r.premium, r.premium_stderr),
        ),
        (
            "exercised early",
            math.isfinite(r.early_exercise_probability),
            f"{r.early_exercise_probability:z.1%}",
        ),
        (
            "mean exercise time",
            math.isfinite(r.mean_exercise_time),
            f"{r.mean_exercise_time:z.3f} years",
        ),
        ("mean jumps", r.mean_jumps > 0, f"{r.mean_jumps:.4g}"),
        ("passed 3 S0", r.share_above_3s0 >= 1e-6, f"{r.share_above_3s0:.4%}"),
        ("ran away", r.share_runaway > 0, f"{r.share_runaway:.4%}"),
        ("paths", r.n_paths, f"{r.n_paths:,}"),
        ("compute time", True, duration(r.runtime_s)),
    ]
    for name, applies, text in details:
        if applies:
            click.echo(f"  {name:<24}{text() if callable(text) else text}")
    if fixed["method"] in WITH_HINDSIGHT:
        click.echo(f"note: {HINDSIGHT}", err=True)
    return 0 if priced else 1
