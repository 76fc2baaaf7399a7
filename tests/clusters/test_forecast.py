"""What a dry run foresees."""

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp_flows.forecast import forecast
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.writer import Writer
from tests.helpers.support import snapshot


def test_the_forecast_counts_carried_columns():
    plain = pd.DataFrame({"label": range(2000), "strike": 40})
    wide = plain.assign(**{f"note_{n}": np.random.default_rng(n).random(2000) for n in range(10)})
    foreseen, sizes = [], []
    for name, book in (("plain.zarr", plain), ("wide.zarr", wide)):
        spec = pdifmp.load_spec({"cases": book})
        with Writer(Directory(name), spec) as writer:
            writer.begin()
        sizes.append(sum(map(len, snapshot(name).values())))
        with pytest.MonkeyPatch.context() as patch:  # the trial would compile every kernel
            patch.setattr("pdifmp_flows.forecast._trial", lambda _: (0.0, 0.0, 0.0))
            foreseen.append(forecast(spec, "new.zarr", 1, overwrite=False))
    without, carrying = foreseen
    assert carrying.store_bytes - without.store_bytes == pytest.approx(sizes[1] - sizes[0], rel=0.3)
    assert carrying.driver_bytes - without.driver_bytes > wide.memory_usage().sum()


@pytest.mark.services
@pytest.mark.parametrize("cells", [2, 1000])
def test_the_forecast_size_is_near_that_of_the_store(run, cells):
    spots = {"start": 30, "stop": 39, "num": cells}
    spec = {"parameters": {"s0": spots, "n_exercise": 4}, "simulation": {"paths": 1000}}
    foreseen = forecast(pdifmp.load_spec(spec), "out.zarr", 1, overwrite=False)
    run(spec)
    size = sum(map(len, snapshot("out.zarr").values()))
    assert foreseen.store_bytes == pytest.approx(size, rel=0.3)
