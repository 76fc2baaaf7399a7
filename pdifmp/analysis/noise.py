"""The sampling error of any linear combination of cells.

Cells share their random numbers, so their errors are correlated. Batch b of every cell comes from
the same paths, and batches are independent of each other: apply a combination to each batch, and
the spread of the outcomes gives its error.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr


class Noise(NamedTuple):
    """Scaled so that a combination w has variance sum_b (w . shared_b)^2 + sum_c w_c^2 own_c."""

    shared: Any  # (..., batch)
    own: Any  # the variance of cells without batches, such as those of pde, taken as independent


def noise_of(ds: xr.Dataset, dims: list[str]) -> Noise:
    """As arrays with `dims` in that order."""
    price = ds["price"].transpose(*dims)
    own = np.zeros(price.shape)
    if "stderr" in ds:
        own = np.nan_to_num(ds["stderr"].broadcast_like(price).transpose(*dims).values) ** 2
    if "batch_deviation" not in ds:
        return Noise(np.zeros((*price.shape, 1), np.float32), own)
    deviations = ds["batch_deviation"].transpose(*dims, ...).values
    count = deviations.shape[-1]
    usable = np.isfinite(deviations).all(axis=-1) & (deviations != 0).any(axis=-1)
    centred = deviations - deviations.mean(axis=-1, keepdims=True)
    shared = np.where(usable[..., None], centred, 0) / np.float32(np.sqrt(count * (count - 1)))
    return Noise(shared, np.where(usable, 0.0, own))
