"""Variables other than the price, and their errors."""

import numpy as np
import pytest

from pdifmp.analysis.variables import ERRORS, has_error, with_errors
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.results import VARIABLES
from tests.analysis.test_noise import priced


def spread(batches):
    return batches.astype(float).std("batch", ddof=1) / np.sqrt(batches.sizes["batch"])


def test_every_standard_error_and_set_of_batches_belongs_to_a_variable():
    held = {v.name for v in VARIABLES if v.name.endswith("stderr") or "batch" in v.dims}
    assert {name for e in ERRORS.values() for name in (e.stderr, e.batches) if name} == held


def test_a_variable_comes_with_its_own_errors_or_with_none():
    ds = priced(4096, s0=[36, 40])
    premium, jumps, time = (
        with_errors(ds, name) for name in ("premium", "mean_jumps", "mean_exercise_time")
    )
    assert premium.value.equals(ds.premium) and premium.stderr.equals(ds.premium_stderr)
    assert premium.shortfall.equals(ds.shortfall)
    assert jumps.stderr.equals(ds.mean_jumps_stderr) and (jumps.shortfall == 0).all()
    assert time.stderr.isnull().all() and time.shortfall.isnull().all()
    assert has_error(ds, "premium") and not has_error(ds, "mean_exercise_time")
    assert not has_error(ds.drop_vars("premium_stderr"), "premium")
    for name in ("premum", "message", "batch_deviation", ["price"]):
        with pytest.raises(SpecError, match=r"variable: .* will not do"):
            with_errors(ds, name)


def test_the_premiums_batches_give_its_standard_error():
    ds = priced(4096, method=["ls", "ls_pdifmp", "pdifmp"], s0=[38, 42])
    np.testing.assert_allclose(spread(ds.premium_batch_deviation), ds.premium_stderr, rtol=1e-5)
