"""Every parameter and setting, declared once.

Validation, the command line's options, the dataset's attributes and the table in the docs are
all generated from these declarations. The jump model declares its own parameters, in `jumps/`.
"""

from typing import NamedTuple

from pdifmp_tasks import jumps
from pdifmp_tasks.declaration import Parameter as Parameter
from pdifmp_tasks.declaration import Value as Value
from pdifmp_tasks.methods import METHODS, Group

OPTIONS = ("call", "put")
CONVENTIONS = ("exact", "paper")
STYLES = BERMUDAN, AMERICAN, AT_JUMPS = ("bermudan", "american", "jumps")

RISK_NEUTRAL = "rate - dividend"
"""The default of `mu0`, which follows `rate` and `dividend` from cell to cell."""

REFERENCE_PRICE = "delta"
"""The jump model's parameter to which `price_level` rescales its others."""


def _by_name(*declared: Parameter) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in declared}


# fmt: off
PARAMETERS = _by_name(
    Parameter("method", "method", "ls_pdifmp", "pricing method", choices=tuple(METHODS),
              aliases=("pricer",)),
    Parameter("option", "option", "put", "kind of option", choices=OPTIONS),
    Parameter("s0", "S0", 36.0, "price of the stock at time 0", "currency", (1e-6, 1e9),
              aliases=("spot",)),
    Parameter("strike", "K", 40.0, "strike price", "currency", (1e-6, 1e9)),
    Parameter("maturity", "T", 1.0, "time to maturity", "year", (0, 100)),
    Parameter("rate", "r", 0.06, "interest rate, continuously compounded", "1/year", (-1, 1)),
    Parameter("dividend", "q", 0.0, "dividend yield; acts only through the default of mu0",
              "1/year", (-1, 1)),
    Parameter("cash_dividend", "cash_dividend", 0.0,
              "amount by which the price falls at each ex-date", "currency", (0, 1e9)),
    Parameter("ex_dividend", "ex_dividend", 0.0,
              "time of one ex-date; one that is today or past fixes when the later ones fall",
              "year", (-100, 100)),
    Parameter("dividend_interval", "dividend_interval", 0.25, "time between ex-dates", "year",
              (0.001, 1000)),
    Parameter("sigma", "σ", 0.2, "volatility", "1/sqrt(year)", (0, 100),
              aliases=("volatility",)),
    Parameter("mu0", "μ0", RISK_NEUTRAL, "initial drift, and the base of every later one", "1/year",
              (-2, 2), choices=(RISK_NEUTRAL,)),
    *jumps.IN_USE.parameters(),
    Parameter("price_level", "price_level", REFERENCE_PRICE,
              "price for which alpha, eta and beta are stated; they are rescaled from it to delta",
              "currency", (1e-6, 1e9), choices=(REFERENCE_PRICE,), group=Group.JUMPS),
    Parameter("n_exercise", "M_E", 50, "exercise dates over the option's whole life", "1",
              (1, 10_000), integer=True, group=Group.DATES),
    Parameter("exercise", "exercise", BERMUDAN,
              "when the holder may exercise: on n_exercise dates, at any time, or at jumps",
              choices=STYLES, group=Group.DATES),
)

SETTINGS = _by_name(
    Parameter("paths", "M", 100_000, "paths per cell; the cap, if target_stderr is set",
              bounds=(2, 1e11), integer=True, aliases=("n_paths",)),
    Parameter("seed", "seed", 1, "seed of all random numbers", bounds=(0, 2**63 - 1),
              integer=True),
    Parameter("convention", "convention", "exact",
              "exact: the best estimate; paper: the numbers the paper's authors would get",
              choices=CONVENTIONS),
    Parameter("target_stderr", "target_stderr", None,
              "stop each cell once its standard error is this small", "currency", (1e-12, 1e9)),
)
# fmt: on


class Settings(NamedTuple):
    """How cells are simulated. A store can hold several values of `paths` and `seed`, and one
    of each of the others.
    """

    paths: int
    seed: int
    convention: str
    target_stderr: float | None = None

    @property
    def exact(self) -> bool:
        return self.convention == "exact"
