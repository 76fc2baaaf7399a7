"""Numbers as a person reads them."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt

from pdifmp.display.tables import slice_table
from pdifmp.display.wording import percent, two_digits, with_error
from pdifmp_sweeps.phrases import describe_progress

# (value, stderr, shortfall): text. The report's script is held to the same.
WRITTEN = {
    (4.47781, 0.00123, 0): "4.4778 ± 0.0012",
    (4.47781, 0.00123, 0.0006): "4.4778 ± 0.0012",
    (4.47781, 0.00123, 0.0031): "4.4778 ± 0.0012 (+0.0031)",
    (4.47781, 0.00123, np.nan): "4.4778 ± 0.0012",
    (4.47781, 1e-10, 1e-9): "4.477810 ± 0.000000",
    (8, 0, 0): "8.0000 ± 0.0000",
    (8, 0, 0.00021): "8.00000 ± 0.00000 (+0.00021)",
    (0.000234, 0, 0): "0.0002340 ± 0.0000000",
    (85512.3, 230, 0): "85512 ± 230",
    (-0.0, 0, 0): "0.0000 ± 0.0000",
    (-1e-17, 0, 0): "0.0000 ± 0.0000",
    (-1e-6, 0.00123, 0): "0.0000 ± 0.0012",
    (-0.0002, 0.00123, 0): "-0.0002 ± 0.0012",
    (1.234e-7, 1.2e-9, 0): "1.234e-7 ± 0.012e-7",
    (1.234e-7, 1.2e-9, 4e-9): "1.234e-7 ± 0.012e-7 (+0.040e-7)",
    (1.234e-7, 0, 0): "1.234e-7 ± 0.000e-7",
    (-1e-12, 2.5e-6, 0): "0.0e-6 ± 2.5e-6",
}


@pytest.mark.parametrize(("numbers", "text"), WRITTEN.items())
def test_a_value_with_its_errors(numbers, text):
    assert with_error(*numbers) == text


def test_a_difference_has_an_allowance_on_each_side():
    assert with_error(0.1, 0.002, 0.003, 0.004) == "0.1000 ± 0.0020 (-0.0040, +0.0030)"
    assert with_error(0.1, 0.002, 0.0001, 0.004) == "0.1000 ± 0.0020 (-0.0040)"


def test_two_digits():
    numbers = [-0.0, 1.23e-9, 0.000123, 0.5, 1234.0]
    assert list(map(two_digits, numbers)) == ["0", "1.2e-09", "0.00012", "0.5", "1,200"]


def test_zero_has_no_sign(invoke):
    assert percent(-1e-5) == "0.0%"
    out = invoke("price", "--s0", 100, "--strike", 100, "--maturity", 0)[1]
    assert out.startswith("0.0000 ± 0.0000")
    assert "-0" not in out

    values = xr.DataArray([[-0.0, -1e-9], [0.5, 1]], {"s0": [1, 2], "eta": [0, 1]})
    ds = xr.Dataset({"price": values, "status": xr.ones_like(values, int)})
    assert slice_table(ds).splitlines()[1].split() == ["1", "0", "0"]
    labels = [text.get_text() for text in ds.pdifmp.plot_heatmap("eta", "s0").texts]
    plt.close("all")
    assert labels == ["0.00", "0.00", "0.50", "1.00"]


def test_progress():
    assert describe_progress(0.42, 8, 210) == "42% done, 8 workers, 3.5 min left"
    assert describe_progress(0.999, 1, 0.2) == "99% done, 1 worker, 1.0 s left"
    assert describe_progress(0.5, 0, 60) == "50% done, waiting for workers"
    assert describe_progress(1, 2, 0) == "100% done, 2 workers"
