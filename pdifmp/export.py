"""Write a dataset as CSV, Parquet or netCDF, or one variable of it as a LaTeX table."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import cell_dims, unused_parameters
from pdifmp.analysis.stacking import ABSENT
from pdifmp.display.latex_table import latex_table
from pdifmp_sweeps.errors import PdifmpError, SpecError
from pdifmp_sweeps.grid import PRICER
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import OWN_DIMS

FORMATS = {
    "csv": (".csv",),
    "parquet": (".parquet", ".pq"),
    "netcdf": (".nc", ".nc4", ".netcdf"),
    "latex": (".tex",),
}
_NEEDS = {"parquet": ("pyarrow",), "netcdf": ("h5netcdf", "h5py")}
_WHOLE_NUMBERS = ("n_paths", "bound_breaches", "shared_by", "numerics")


def format_of(output: Path) -> str:
    for name, suffixes in FORMATS.items():
        if output.suffix.lower() in suffixes:
            return name
    raise SpecError(
        f"{output}: cannot tell the format; end it in .csv, .parquet or .nc, "
        "or in .tex for a table, or give --format"
    )


def export(ds: xr.Dataset, output: Path | None, kind: str) -> None:
    """CSV and Parquet have a row for each cell; netCDF holds the whole dataset."""
    if missing := [package for package in _NEEDS.get(kind, ()) if find_spec(package) is None]:
        raise PdifmpError(
            f"{kind} needs {' and '.join(missing)}; install pdifmp with its export extra"
        )
    if output is None:
        _as_spreadsheet_text(_rows(ds)).to_csv(sys.stdout, index=False)
        return
    with replacing(output) as partial:
        if kind == "csv":
            _as_spreadsheet_text(_rows(ds)).to_csv(partial, index=False, encoding="utf-8")
        elif kind == "parquet":
            _rows(ds).to_parquet(partial, index=False)
        else:
            ds.to_netcdf(partial, engine="h5netcdf")


def export_table(ds: xr.Dataset, output: Path | None, variable: str) -> None:
    """The table that `pdifmp show` prints, in LaTeX."""
    text = latex_table(ds, variable)
    if output is None:
        sys.stdout.write(text)
        return
    with replacing(output) as partial:
        partial.write_text(text, encoding="ascii")


@contextmanager
def replacing(output: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `output` only once it is complete."""
    if output.exists() and not output.is_file() and not output.is_dir():  # a pipe or a device
        yield output
        return
    target = Path(os.path.realpath(output))  # a link stays, and leads to the new file
    partial = target.parent / f".{target.name}.{os.getpid()}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise PdifmpError(
            f"cannot write {output}: {error.strerror or error}; choose another path"
        ) from None


def _rows(ds: xr.Dataset) -> Any:
    """A run at a time, since the gaps of joined runs can far outnumber their cells."""
    ds = ds.drop_vars(unused_parameters(ds), errors="ignore")
    runs = (ds.isel(run=[n]) for n in range(ds.sizes["run"])) if "run" in ds.dims else [ds]
    frame = pd.concat(map(_rows_of_run, runs))
    frame.attrs = dict(ds.attrs)
    return frame


def _rows_of_run(ds: xr.Dataset) -> Any:
    cells = ds.drop_dims(OWN_DIMS, errors="ignore").drop_vars(PRICER, errors="ignore")
    dims = cell_dims(ds)
    frame = (
        cells.to_dataframe(dims).reset_index() if dims else cells.expand_dims("row").to_dataframe()
    )
    inputs = [name for name in dict.fromkeys([*dims, *PARAMETERS, *cells.coords]) if name in frame]
    counts = {name: "Int64" for name in _WHOLE_NUMBERS if name in frame}
    frame = frame[frame["message"] != ABSENT] if "message" in frame else frame
    return frame[[*inputs, *cells.data_vars]].astype(counts)


def _as_spreadsheet_text(frame: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    for name in frame:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = (
                frame[name].astype(str).str.replace(r"^(\s*[=+\-@]|[\t\r])", r"'\1", regex=True)
            )
    return frame
