"""Paths of the model, to look at."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pdifmp_sweeps.errors import Faults, PdifmpError, SpecError
from pdifmp_sweeps.spec import read_call
from pdifmp_sweeps.values import SETTING_NAMES, fold, read_value
from pdifmp_tasks.cells import to_cells
from pdifmp_tasks.cost import expected_candidates
from pdifmp_tasks.parameters import Parameter

MAX_POINTS = 50_000_000
_PATHS = Parameter("paths", "", None, "", bounds=(1, MAX_POINTS), integer=True)
_STEPS = Parameter("steps", "", None, "", bounds=(1, 100_000), integer=True)


def simulate(*, paths: int = 5, steps: int = 250, **arguments: Any) -> xr.Dataset:
    """Independent paths, sampled exactly at `steps` equal steps and at every jump.

    Takes the model's parameters and `seed` by name; `method="ls"` gives geometric Brownian motion.
    Calls with equal `seed`, `steps` and ex-dates share their Brownian motion, whatever the other
    parameters. On an ex-date the price is that after the dividend.

    Returns `price` and `drift` on (path, time), `n_jumps` on (path), and `jump_time`,
    `jump_price` and `jump_drift` on (path, jump), padded with NaN. A path that runs away is NaN
    from then on.
    """
    from pdifmp_tasks.compiled.together import make_ready
    from pdifmp_tasks.process import stepper
    from pdifmp_tasks.process.thinning import TooManyJumpsError
    from pdifmp_tasks.process.traces import trace

    faults = Faults()
    with faults.at("paths"):
        paths = int(read_value(_PATHS, paths))
    with faults.at("steps"):
        steps = int(read_value(_STEPS, steps))
    for name in arguments:
        if SETTING_NAMES.get(fold(name)) in ("paths", "target_stderr"):
            faults.add(f"{name}: does not apply here; give the number of paths as paths=")
    with faults.at():
        spec = read_call(arguments, paths_only=True)
    faults.raise_any()
    for message in spec.warnings:
        warnings.warn(message, stacklevel=2)
    columns = spec.grid.cells(np.arange(1))
    if paths * (steps + expected_candidates(columns, spec.settings)[0]) > MAX_POINTS:
        raise SpecError(
            f"paths: with their steps and jumps they exceed {MAX_POINTS:,} points; use fewer"
        )

    make_ready([stepper])
    try:
        found = trace(to_cells(columns)[0], spec.settings.seed, paths, steps)
    except TooManyJumpsError as error:
        raise PdifmpError(str(error)) from None
    counts = np.bincount(found.jump_path, minlength=paths)
    filled = np.arange(counts.max()) < counts[:, None]

    def padded(values: Any, description: str, unit: str) -> Any:
        table = np.full(filled.shape, np.nan)
        table[filled] = values
        return ("path", "jump"), table, {"long_name": description, "units": unit}

    return xr.Dataset(
        {
            "price": (
                ("path", "time"),
                found.prices,
                {"long_name": "stock price", "units": "currency"},
            ),
            "drift": (("path", "time"), found.drifts, {"long_name": "drift", "units": "1/year"}),
            "n_jumps": ("path", counts, {"long_name": "jumps up to maturity"}),
            "jump_time": padded(found.jump_time, "time of the jump", "year"),
            "jump_price": padded(found.jump_price, "stock price at the jump", "currency"),
            "jump_drift": padded(found.jump_drift, "drift from the jump on", "1/year"),
        },
        coords={
            "path": np.arange(paths),
            "time": ("time", found.times, {"units": "year"}),
            **spec.grid.fixed,
            "mu0": columns["mu0"][0],
        },
        attrs={"seed": spec.settings.seed},
    )
