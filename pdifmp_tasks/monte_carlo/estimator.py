"""All that is settled once for a cell, and then serves each of its chunks. NumPy only."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.monte_carlo.samples import CONTROLS, PAYOFFS
from pdifmp_tasks.process.dynamics import Process
from pdifmp_tasks.results import Tail


class Calibration(NamedTuple):
    """What the calibration paths show. Each array has a row for each of PAYOFFS."""

    weights: NDArray[Any] = np.zeros((len(PAYOFFS), len(CONTROLS)))  # Of each control variate.
    means: NDArray[Any] = np.zeros(
        len(PAYOFFS)
    )  # Sums are taken about these, to keep their digits.
    deviations: NDArray[Any] = np.zeros(len(PAYOFFS))  # Of one sample, with the controls taken off.
    batch_deviation: float = 0.0  # The same for the value, as the spread of the batches implies it.
    correction: float = 0.0  # The mean of that of `richardson`, for american exercise.


class Estimator(NamedTuple):
    """By default it holds to maturity, and uses no control variates."""

    process: Process
    rule: NDArray[Any] | None = None  # The exercise rule, as one KNOT record for each knot.
    calibration: Calibration = Calibration()
    shortfall: float = 0.0  # What the rule may lose, in strikes.
    tail: Tail = Tail.ORDINARY  # With any other, one chunk is run, for the statistics of its paths.
    training_paths: float = np.nan  # Those of the rule, if there is one.
    dates: float = np.nan  # The number chosen for american exercise, before dividends add theirs.
