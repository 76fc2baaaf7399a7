"""The notice for cells whose numerics are known to be faulty."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp_storage.attributes.releases import cell_numerics
from pdifmp_sweeps.phrases import counted
from pdifmp_tasks.parameters import BERMUDAN, STYLES
from pdifmp_tasks.version import FLAWS

if TYPE_CHECKING:
    import xarray as xr


def notice(
    numerics: ArrayLike, method: ArrayLike, exercise: ArrayLike, convention: ArrayLike
) -> str | None:
    """For cells whose four descriptions broadcast together. None if none is faulty."""
    found = []
    for flaw in FLAWS:
        suspect = np.equal(numerics, flaw.numerics) & np.equal(convention, flaw.convention)
        counts = {
            (name, style): int(np.sum(suspect & np.equal(method, name) & np.equal(exercise, style)))
            for name, style in product(flaw.methods, flaw.styles)
        }
        if faulty := [kind for kind, count in counts.items() if count]:
            methods, styles = map(dict.fromkeys, zip(*faulty, strict=True))
            cells = f"{counted(sum(counts.values()), 'cell')} of {' and '.join(methods)}"
            if flaw.styles != STYLES:
                cells += f" with exercise {' or '.join(map(repr, styles))}"
            found.append(
                f"{cells} came from version {flaw.numerics} of the numerics, which is faulty: "
                f"{flaw.reason}"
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
    faulty = notice(numerics, spread("method", ""), spread("exercise", BERMUDAN), convention)
    return " ".join(filter(None, (ds.attrs.get("damage"), faulty))) or None
