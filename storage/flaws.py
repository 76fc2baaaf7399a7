"""The notice for cells whose numerics are known to be faulty."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp_tasks.version import FLAWS
from storage.releases import cell_numerics

if TYPE_CHECKING:
    import xarray as xr


def notice(numerics: ArrayLike, method: ArrayLike, convention: ArrayLike) -> str | None:
    """For cells whose three descriptions broadcast together. None if none is faulty."""
    found = []
    for flaw in FLAWS:
        suspect = np.equal(numerics, flaw.numerics) & np.equal(convention, flaw.convention)
        counts = {m: np.count_nonzero(suspect & np.equal(method, m)) for m in flaw.methods}
        if total := sum(counts.values()):
            methods = " and ".join(name for name, count in counts.items() if count)
            found.append(
                f"{total:,} {'cell' if total == 1 else 'cells'} of {methods} came from version "
                f"{flaw.numerics} of the numerics, which is faulty: {flaw.reason}"
            )
    if not found:
        return None
    mend = "To compute such cells again, repeat the run with --refresh (refresh=True in Python)."
    return ". ".join([*found, mend])


def dataset_notice(ds: "xr.Dataset") -> str | None:
    """With that of any damage: for a store, a slice or a join, opened by us or by plain xarray."""
    status = ds["status"].variable

    def spread(name: str, otherwise: Any) -> Any:
        if name not in ds.variables:
            return np.asarray(otherwise)
        variable: Any = ds[name].variable
        return variable.set_dims(status.dims).values

    numerics = cell_numerics(spread("numerics", np.nan), status.values, ds.attrs)
    convention = spread("convention", ds.attrs.get("convention", ""))
    found = (ds.attrs.get("damage"), notice(numerics, spread("method", ""), convention))
    return " ".join(filter(None, found)) or None
