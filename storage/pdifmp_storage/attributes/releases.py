"""What a store's attributes say about the releases that wrote it.

`arrays` names the variables and parameters that its last writer knew. `numerics_version` is a
number while the store has one version, and text such as "1, 2" once it has more. Every release
compares that attribute before it writes, and the first, which knows nothing of the variable
`numerics`, also shows it as the version of all cells; no single number would be true there.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.schema import FORMAT_VERSION
from pdifmp_sweeps.grid import PRICER
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import VARIABLES, is_final
from pdifmp_tasks.version import NUMERICS_VERSION

DECLARED = (*PARAMETERS, PRICER, *(variable.name for variable in VARIABLES))
_FIRST_RELEASE = (
    "method option s0 strike maturity rate dividend sigma mu0 lambda0 eta alpha delta beta b "
    "n_exercise stderr n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway "
    "bound_breaches premium premium_stderr early_exercise_probability mean_exercise_time "
    "runtime_s shared_by batch_deviation message price status"
)
"""The `arrays` of a store that has no such attribute."""


def _arrays(attributes: Mapping[str, Any]) -> set[str]:
    return set(str(attributes.get("arrays", _FIRST_RELEASE)).split())


def _versions(attributes: Mapping[str, Any]) -> list[int]:
    return [int(n) for n in re.findall(r"\d+", str(attributes.get("numerics_version", "")))]


def added_since(attributes: Mapping[str, Any]) -> frozenset[str]:
    """The variables and parameters that the store lacks."""
    return frozenset(DECLARED) - _arrays(attributes)


def unknown_arrays(attributes: Mapping[str, Any]) -> set[str]:
    """Those that a later release declared."""
    return _arrays(attributes) - set(DECLARED)


def is_mixed(attributes: Mapping[str, Any]) -> bool:
    """Whether the store has several versions of the numerics, as it does during any refresh."""
    return len(_versions(attributes)) > 1


def has_older_numerics(attributes: Mapping[str, Any]) -> bool:
    return any(version < NUMERICS_VERSION for version in _versions(attributes))


def is_outdated(attributes: Mapping[str, Any]) -> bool:
    """Whether the store must be migrated before it can take a result of ours."""
    return (
        attributes["format_version"] < FORMAT_VERSION
        or bool(added_since(attributes))
        or NUMERICS_VERSION not in _versions(attributes)
    )


def check_not_newer(attributes: Mapping[str, Any], url: str) -> None:
    """To write such a store would drop what we do not know, or add worse cells to better."""
    if (newest := max(_versions(attributes), default=0)) > NUMERICS_VERSION:
        found = f"has numerics_version {newest} and this pdifmp has {NUMERICS_VERSION}"
    elif unknown := unknown_arrays(attributes):
        found = f"holds {', '.join(sorted(unknown))}, which this pdifmp does not know"
    else:
        return
    raise StoreError(
        f"{url} {found}, so it is untouched; upgrade pdifmp, or choose another path with --store"
    )


def cell_numerics(
    stored: NDArray[Any], status: NDArray[Any], attributes: Mapping[str, Any]
) -> NDArray[np.float64]:
    """A finished cell that has no record of its own counts as the store's oldest version."""
    oldest = min(_versions(attributes), default=np.nan)
    return np.where(is_final(status), np.where(np.isnan(stored), oldest, stored), np.nan)


def describe_release(numerics: NDArray[np.float64]) -> dict[str, Any]:
    """The attributes of a store that has cells of these `numerics`, and is to take ours."""
    older = np.unique(numerics[numerics < NUMERICS_VERSION]).astype(int).tolist()
    versions = ", ".join(map(str, [*older, NUMERICS_VERSION])) if older else NUMERICS_VERSION
    return {"numerics_version": versions, "arrays": " ".join(DECLARED)}
