"""A real writer with made-up results. Every figure depends on the cell, so a misplaced one shows."""

import warnings
import zlib

import numpy as np
import xarray as xr

from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.writer import Writer
from pdifmp_tasks.results import VARIABLES, Status, failure, pending, result

FIGURES = [v.name for v in VARIABLES if v.dtype.startswith("f") and v.name != "numerics"]
LABELS = ("s0", "lambda0", "strike", "n_exercise")
FAILING = (70, 5, 40, 50)  # some of these cells are finished in the released store
NOTHING = {v.name: repr(np.ravel(pending(())[v.name]).tolist()) for v in VARIABLES}


def label_at(grid, index):
    position = np.unravel_index(index, grid.shape) if grid.axes else ()
    values = {
        **grid.fixed,
        **{a.name: a.values[n] for a, n in zip(grid.axes, position, strict=True)},
    }
    return values["method"], *(float(values[name]) for name in LABELS)


def made_up(label):
    if label == ("ls", *FAILING):
        return failure("no luck")
    number = zlib.crc32(repr(label).encode()) % 10**6
    figures = {name: number + n / 32 for n, name in enumerate(FIGURES)}
    return result(Status.CAPPED, message=f"cell {number}", **figures)


def write(medium, spec, flushed=None, halves=2, **options):
    """Returns the labels of the cells that it had to compute."""
    with Writer(medium, spec, **options) as writer:
        writer.begin()
        to_do = {n: label_at(writer.survey.new.grid, n) for n in writer.survey.to_do}
        for half in range(halves):
            part = list(to_do)[half::2]
            for n in part:
                writer.add(np.array([n]), made_up(to_do[n])[None], np.ones(1, int))
            writer.flush()
            if flushed is not None:
                flushed += [to_do[n] for n in part]
        writer.record_run({})
        writer.finish()
    return set(to_do.values())


def cells(ds):
    """The bits of each cell that holds anything, by its label."""
    status = ds.status.variable
    spread = [ds[n].variable.set_dims(status.sizes).values.ravel() for n in ("method", *LABELS)]
    flat = {name: ds[name].values.reshape(status.size, -1) for name in ds}
    found = {}
    for n, (method, *numbers) in enumerate(zip(*spread, strict=True)):
        cell = {name: repr(values[n].tolist()) for name, values in flat.items()}
        if any(bits != NOTHING[name] for name, bits in cell.items()):
            found[str(method), *map(float, numbers)] = cell
    return found


def open_plainly(store, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(store, chunks=None, **options)


def readable_cells(ds):
    """As `cells`, of the variables that give no error. Without its label, a number says nothing."""
    try:
        for name in ("method", *LABELS):
            ds[name].load()
    except (ValueError, RuntimeError, OSError):
        return {}
    for name in list(ds):
        try:
            ds[name].load()
        except (ValueError, RuntimeError, OSError):
            blank = np.zeros(ds[name].shape, np.int8)
            ds = (
                ds.assign(status=ds.status.copy(data=blank))
                if name == "status"
                else ds.drop_vars(name)
            )
    return {k: cell for k, cell in cells(ds).items() if k[0] and np.isfinite(k[1:]).all()}


def assert_true_or_nothing(found, *truths):
    for label, cell in found.items():
        for name, bits in cell.items():
            known = [truth[label][name] for truth in truths if label in truth]
            assert bits in (NOTHING[name], *known), (label, name)


def begin(spec, store, done=0, status=Status.DONE):
    """As a run that is killed after so many of its cells. Their prices are made up."""
    with Writer(open_medium(store), spec) as writer:
        writer.begin()
        if len(cells := writer.survey.to_do[:done]):
            row = result(status, price=1.0, stderr=0.1, message="why" * (status != Status.DONE))
            writer.add(cells, np.array([row], row.dtype).reshape(1), np.array([len(cells)]))
            writer.flush()
