"""The dataset's attributes. All are numbers or text, so that every export format can hold them."""

import json
import platform
import socket
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_storage.attributes import asked, spec_warnings
from pdifmp_storage.layout.schema import LOOKAHEAD, NOT_RISK_NEUTRAL
from pdifmp_sweeps.grid import SAMPLING, Grid
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.version import VERSION, source_digest

_PACKAGES = ("numpy", "numba", "xarray", "zarr", "dask", "distributed", "prefect")
_RUNS_KEPT = 200


VALUATION_DATE, SCHEDULED, SPECS = "valuation_date", "scheduled", "specs"
_OPTIONAL = VALUATION_DATE, SCHEDULED, asked.NAME  # each is left out where it has no value


def moment_text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def now() -> str:
    return moment_text(datetime.now(UTC))


def _build() -> dict[str, str]:
    """The digest of the engine's source tells apart two builds of one version."""
    return {"pdifmp": VERSION, "engine": source_digest()}


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), **_build()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def describe_sweep(
    spec: Spec,
    earlier: Mapping[str, Any],
    grid: Grid,
    cells: NDArray[np.bool_],
    valued: date | None,
) -> dict[str, Any]:
    """`cells` says which of the store's `grid` have been asked for, and `valued` is the day of
    every case. A setting that the grid sweeps is no attribute.
    """
    settings = {n: v for n, v in spec.settings._asdict().items() if n not in grid.dims}
    outdated = (*_OPTIONAL, *grid.dims)
    scheduled = moment_text(spec.scheduled) if spec.scheduled else earlier.get(SCHEDULED)
    optional = valued and valued.isoformat(), scheduled, asked.as_attribute(cells)
    return {
        **{name: value for name, value in earlier.items() if name not in outdated},
        **{name: value for name, value in zip(_OPTIONAL, optional, strict=True) if value},
        "name": spec.name,
        "spec": spec.to_json(),
        **spec_warnings.as_attribute(spec.warnings),
        **{name: value for name, value in settings.items() if value is not None},
        "versions": json.dumps(versions()),
        "host": socket.gethostname(),
        "created": earlier.get("created", now()),
        "updated": now(),
        "runs": earlier.get("runs", "[]"),
        "note_selecting": 'Write sel(pricer="ls"): as a keyword, method is xarray\'s own.',
        **({"left_out": spec.left_out} if spec.left_out or "left_out" in earlier else {}),
        "note_lookahead": LOOKAHEAD,
        "note_measure": NOT_RISK_NEUTRAL,
    }


def is_news(attributes: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    """Whether they differ in what must be stored even if the run is killed, or computes nothing."""
    recorded = [SPECS] * (SPECS in stored)  # an older store's grid already says what it lacks
    differs = any(attributes.get(name) != stored.get(name) for name in (*_OPTIONAL, *recorded))
    return differs or spec_warnings.warnings_of(attributes) != spec_warnings.warnings_of(stored)


def settings_of(attributes: Mapping[str, Any], grid: Grid) -> Settings:
    """As a spec has them: with the largest value of those that the grid sweeps."""
    swept = {name: grid.values_of(name)[-1] for name in SAMPLING if name in grid.dims}
    return Settings._make(swept.get(name, attributes.get(name)) for name in Settings._fields)


def valuation_date_of(attributes: Mapping[str, Any]) -> date | None:
    with suppress(KeyError, TypeError, ValueError):
        return date.fromisoformat(attributes[VALUATION_DATE])
    return None


def runs_of(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """It is only a record, so a damaged one counts as empty."""
    with suppress(KeyError, TypeError, ValueError):
        return [dict(run) for run in json.loads(attributes["runs"])]
    return []


def with_run(attributes: Mapping[str, Any], run: Mapping[str, Any]) -> dict[str, Any]:
    runs = [*runs_of(attributes), {"host": socket.gethostname(), **_build(), **run}]
    return {**attributes, "runs": json.dumps(runs[-_RUNS_KEPT:]), "updated": now()}
