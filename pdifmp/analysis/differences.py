"""Differences between cells, along an axis or between methods, with their errors."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.computations import net_weights
from pdifmp.analysis.noise import noise_of, standard_error
from pdifmp.analysis.precision import best
from pdifmp.analysis.selection import (
    LeftOutWarning,
    cell_dims,
    dimension_name,
    present,
    select,
    warn_of_missing,
)
from pdifmp.analysis.shortfall import bounds
from pdifmp.analysis.variables import (
    has_error,
    methods_lacking,
    note_on_errors,
    why_missing,
    with_errors,
)
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.grid import PRICER, SAMPLING
from pdifmp_sweeps.values import SETTING_NAMES, as_meant, fold, is_sweep
from pdifmp_tasks.parameters import PARAMETERS, STYLES

_MOVING_REFERENCE = (
    'Where delta is "s0", the reference price moves with S0 and is part of the slope; '
    "hedge_ratio holds it fixed."
)
_TOO_LOW = "most by which the exercise rules can have lowered the"
_TOO_HIGH = "most by which the exercise rules can have raised the"


def compare(ds: xr.Dataset, method: str, baseline: str, variable: str = "price") -> xr.Dataset:
    if is_sweep(method) or is_sweep(baseline):
        raise SpecError("method and baseline: give one method for each")
    along = dimension_name(ds, "exercise" if fold(str(method)) in STYLES else "method")
    if along == "exercise" and fold(str(baseline)) not in STYLES:
        raise SpecError(f'baseline: {method} is an exercise style, so give another, as "bermudan"')
    first, second = sides = [best(select(ds, {along: name})) for name in (method, baseline)]
    dims, quantities = cell_dims(first), [with_errors(each, variable) for each in sides]
    for name in dict.fromkeys(name for each in sides for name in methods_lacking(each, variable)):
        lack = f"cells of {name} have no {variable}, so the difference is NaN there"
        warnings.warn(lack, LeftOutWarning, stacklevel=3)
    noises = [noise_of(each, dims, variable) for each in sides]
    weights = net_weights((1.0, -1.0), [noise.computation for noise in noises])
    labels = [along, PRICER] if along == "method" else [along]
    if "paths" in ds.coords and {"paths", along} & set(ds["paths"].dims):
        labels.append("paths")  # each side has its own
    one, other = (each["value"].drop_vars(labels, errors="ignore") for each in quantities)
    difference = one - other
    allowances = bounds(weights, [each["shortfall"].values for each in quantities])
    stderr, shortfall, excess = (
        difference.copy(data=data).where(difference.notnull())
        for data in (standard_error(weights, noises), *allowances)
    )
    unexplained = difference - difference.clip(-shortfall, excess)
    names = f"{first[along].item()} less {second[along].item()}"
    names = names if variable == "price" else f"{variable} of {names}"
    return xr.Dataset(
        {
            "difference": _described(difference, names),
            "stderr": _described(stderr, "standard error of the difference"),
            "shortfall": _described(shortfall, f"{_TOO_LOW} difference"),
            "excess": _described(excess, f"{_TOO_HIGH} difference"),
            "z": _described(
                (unexplained / stderr.where(stderr > 0)).where(unexplained != 0, 0.0),
                "what the exercise rules cannot explain of the difference, in standard errors",
            ),
        },
        attrs=_noted(sides, variable),
    )


def _noted(parts: list[xr.Dataset], variable: str, *others: str) -> dict[str, str]:
    """The attribute `note` of a result, if it needs one. To have no errors at all also warns."""
    of_errors = max(note_on_errors(part, variable) for part in parts)
    if not has_error(parts[0], variable):
        warnings.warn(of_errors, stacklevel=4)
    note = " ".join(filter(None, (of_errors, *others)))
    return {"note": note} if note else {}


def _described(values: xr.DataArray, description: str) -> xr.DataArray:
    return values.drop_attrs(deep=False).assign_attrs(long_name=description)


def gradient(ds: xr.Dataset, param: str, variable: str = "price") -> xr.Dataset:
    """Of the parabola through each cell and its two nearest finished neighbours."""
    if (setting := SETTING_NAMES.get(fold(str(param)))) in SAMPLING:
        raise SpecError(
            f"{setting} is no parameter of the model, so nothing has a slope along it; "
            "plot_convergence shows how the error falls with paths"
        )
    dim = dimension_name(ds, param)
    ds = _numeric_along(best(ds), dim)
    dims = [*(other for other in cell_dims(ds) if other != dim), dim]
    quantity = with_errors(ds, variable).transpose(*dims)
    values, x = quantity["value"], ds[dim].values.astype(float)
    noise, known = noise_of(ds, dims, variable), values.notnull().values
    count = known.sum(axis=-1, keepdims=True)
    reason = f"gradient, since {why_missing(ds, variable)}; it reaches across those"
    warn_of_missing(int(known.sum()), int(present(ds).sum()), reason)

    # Three consecutive finished cells about each one; with only two, the third repeats the second.
    in_order = np.argsort(~known, axis=-1, kind="stable")
    first = np.clip(known.cumsum(axis=-1) - 2, 0, np.maximum(count - 3, 0))
    points = [
        np.take_along_axis(in_order, np.minimum(first + n, np.maximum(count - 1, 0)), -1)
        for n in range(3)
    ]
    slopes, curvatures = _lagrange_weights(x, [x[point] for point in points], count)

    neighbours = [(*np.indices(values.shape, sparse=True)[:-1], point) for point in points]
    losses, noises = quantity["shortfall"].values, list(map(noise.at, neighbours))

    found = {}
    for name, weights, defined in (
        ("slope", slopes, count >= 2),
        ("curvature", curvatures, count >= 3),
    ):
        net = net_weights(weights, [each.computation for each in noises])
        value = sum(weight * values.values[at] for weight, at in zip(net, neighbours, strict=True))
        shortfall, excess = bounds(net, [losses[at] for at in neighbours])
        for suffix, data, text in (
            ("", value, ""),
            ("_stderr", standard_error(net, noises), "standard error of the "),
            ("_shortfall", shortfall, f"{_TOO_LOW} "),
            ("_excess", excess, f"{_TOO_HIGH} "),
        ):
            array = values.copy(data=np.where(known & defined, data, np.nan))
            description = f"{text}{name} of {variable} along {dim}"
            found[name + suffix] = _described(array.transpose(*cell_dims(ds)), description)
    moving = dim == "s0" and "delta" in ds.coords and "s0" in ds["delta"].values.ravel().tolist()
    return xr.Dataset(found, attrs=_noted([ds], variable, _MOVING_REFERENCE * moving))


def _lagrange_weights(x: Any, nodes: list[Any], count: Any) -> tuple[list[Any], list[Any]]:
    slopes, curvatures = [], []
    with np.errstate(divide="ignore", invalid="ignore"):
        chord = np.where(count == 2, 1 / (nodes[1] - nodes[0]), 0.0)
        for n, on_chord in enumerate((-chord, chord, 0.0)):
            a, b = (nodes[other] for other in range(3) if other != n)
            scale = np.where(count >= 3, 1 / ((nodes[n] - a) * (nodes[n] - b)), 0.0)
            slopes.append(scale * (2 * x - a - b) + on_chord)
            curvatures.append(2 * scale)
    return slopes, curvatures


def _numeric_along(ds: xr.Dataset, dim: str) -> xr.Dataset:
    if dim in PARAMETERS and ds[dim].dtype.kind not in "fi" and (words := PARAMETERS[dim].choices):
        numbers = [n for n, value in enumerate(ds[dim].values) if value not in words]
        ds = ds.isel({dim: numbers})
        ds = ds.assign_coords({dim: np.array([float(value) for value in ds[dim].values])})
    if ds[dim].dtype.kind not in "fi" or ds.sizes[dim] < 2 or dim == "sample":
        raise SpecError(f"{dim}: a slope needs a parameter with at least two numeric values")
    ds = ds.sortby(dim)
    meant = as_meant(ds[dim].values.astype(float).tolist())
    if len(set(meant)) == len(meant):
        return ds
    # An older store may hold both 0 and the 6.9e-18 that rounding made of it. They are one point.
    priced = ds["price"].count([other for other in cell_dims(ds) if other != dim]).values
    kept = {meant[n]: n for n in sorted(range(len(meant)), key=lambda n: priced[n])}
    return ds.isel({dim: sorted(kept.values())}).assign_coords({dim: sorted(kept)})
