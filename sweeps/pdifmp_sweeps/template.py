"""The commented spec that `pdifmp init` writes."""

import json

from pdifmp_sweeps.values import label
from pdifmp_tasks.parameters import PARAMETERS, RISK_NEUTRAL, SETTINGS, Parameter

_SWEPT = {
    "method": '["ls", "ls_pdifmp"]',
    "s0": "{ start = 36, stop = 44, step = 2 }",
    "lambda0": "[0.4, 0.6, 0.8]",
}
# These are commented out, since giving a parameter silences the warnings about its default.
_EXAMPLES = {
    "cash_dividend": "0.5",
    "ex_dividend": "0.1",
    "dividend_interval": "0.25",
    "mu0": "0.06",
    "alpha": "0.01",
    "price_level": "40",
    "target_stderr": "0.001",
}


def starter_spec(name: str) -> str:
    return "\n".join(
        [
            "# pdifmp run THIS_FILE computes it; add --dry-run to see the cost first.",
            f"name = {json.dumps(name, ensure_ascii=False)}",
            '# cases = "book.csv"   # parameters that move together, one row for each case',
            '# valuation_date = "today"   # lets ex_dividend be a date, such as 2027-03-19',
            "",
            "[parameters]",
            "# One value is fixed. A list or a range is a dimension of the result:",
            "#   [0.4, 0.6]   { start = 32, stop = 48, step = 2 }",
            "#   { start = 0.1, stop = 10, num = 5, log = true }",
            *map(_line, PARAMETERS.values()),
            "",
            "[simulation]",
            "# paths and seed may be lists too, as for a study of convergence.",
            *map(_line, SETTINGS.values()),
            "",
        ]
    )


def _line(parameter: Parameter) -> str:
    name, default, comment = parameter.name, parameter.default, parameter.description
    if default == RISK_NEUTRAL:
        comment += f"; by default {RISK_NEUTRAL}"
    elif parameter.choices and name != "convention":
        comment += ": " + ", ".join(parameter.choices)
        if parameter.bounds:
            comment += ", or a number"
    if name in _EXAMPLES:
        setting = f"# {name} = {_EXAMPLES[name]}"
    else:
        value = json.dumps(default) if isinstance(default, str) else label(default or 0)
        setting = f"{name} = {_SWEPT.get(name, value)}"
    return f"{setting:<28}  # {comment}"
