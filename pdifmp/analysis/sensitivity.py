"""Which parameters move the price: split the dataset into groups, and decompose each."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pdifmp.analysis import anova, sobol
from pdifmp.analysis.noise import noise_of
from pdifmp.analysis.precision import best
from pdifmp.analysis.selection import cell_dims, dimension_names, present, warn_of_missing
from pdifmp.analysis.variables import note_on_errors, why_missing, with_errors
from pdifmp_sweeps.errors import SpecError

_DESCRIPTIONS = {
    "first_order": "share of the variance due to the parameter alone",
    "total": "share of the variance due to the parameter, its interactions included",
    "pair": "share of the variance due to the interaction of the two parameters alone",
    "noise": "share of the variance that is sampling error or uneven shortfall",
    "total_noise": "the part of total that is sampling error or uneven shortfall",
    "variance": "variance over the cells used",
    "cells": "cells that the shares should rest on",
    "cells_used": "cells that the shares rest on; fewer than all if some have no value",
}


def sensitivity(ds: xr.Dataset, per: str | Sequence[str], variable: str) -> xr.Dataset:
    apart = {"run", "method", "seed", *dimension_names(ds, per)}
    ds = ds if "paths" in apart else best(ds)
    dims, quantity = cell_dims(ds), with_errors(ds, variable)
    sampled = "sample" in dims and "sample" not in apart
    inner = ["sample"] if sampled else [dim for dim in dims if dim not in apart]
    outer = [dim for dim in dims if dim not in inner]
    if not inner:
        raise SpecError("no swept parameter is left to explain the variance; keep at least one")

    values = quantity["value"].transpose(*outer, *inner).values.astype(float)
    # What the rules lose varies from cell to cell as one more batch's error would.
    noise = noise_of(ds, outer + inner, variable)
    losses = quantity["shortfall"].transpose(*outer, *inner).values.astype(noise.shared.dtype)
    noise = noise._replace(shared=np.concatenate([noise.shared, losses[..., None]], axis=-1))
    shape, groups = values.shape[: len(outer)], []
    for at in np.ndindex(shape):
        # Joined runs may each have sampled other points.
        design = sobol.Design.of(ds.isel(dict(zip(outer, at, strict=True)))) if sampled else None
        decompose = design.indices if design else anova.shares
        groups.append(decompose(values[at], noise.at(at)))

    cells = present(ds).sum(inner).transpose(*outer).values.ravel().tolist()
    groups = [group | {"cells": count} for group, count in zip(groups, cells, strict=True)]
    reason = f"since {why_missing(ds, variable)}; the shares describe only those"
    used = sum(group["cells_used"] for group in groups)
    warn_of_missing(used, sum(cells), f"shares of the variance, {reason}")
    found = {}
    for name in groups[0]:
        stacked = np.array([group[name] for group in groups])
        own_dims = ["parameter", "other"][: stacked.ndim - 1]
        description = _DESCRIPTIONS.get(name, "an end of the 95% interval")
        found[name] = (
            outer + own_dims,
            stacked.reshape(shape + stacked.shape[1:]),
            {"long_name": description},
        )
    kept = {name: coord for name, coord in ds.coords.items() if set(coord.dims) <= set(outer)}
    labels = {"parameter": design.parameters} if design else {"parameter": inner, "other": inner}
    note = note_on_errors(ds, variable)
    return xr.Dataset(found, {**kept, **labels}, {"note": note} if note else {})
