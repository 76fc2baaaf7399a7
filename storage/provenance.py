"""The dataset's attributes. All are numbers or text, so that every export format can hold them."""

import json
import platform
import socket
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from storage import spec_warnings
from storage.schema import LOOKAHEAD, NOT_RISK_NEUTRAL
from sweeps.spec import Spec

_PACKAGES = ("pdifmp", "numpy", "numba", "xarray", "zarr", "dask", "distributed", "prefect")
_RUNS_KEPT = 200


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def describe_sweep(spec: Spec, earlier: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **earlier,
        "name": spec.name,
        "spec": spec.to_json(),
        **spec_warnings.as_attribute(spec.warnings),
        **{name: value for name, value in spec.settings._asdict().items() if value is not None},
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


def runs_of(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """It is only a record, so a damaged one counts as empty."""
    with suppress(KeyError, TypeError, ValueError):
        return [dict(run) for run in json.loads(attributes["runs"])]
    return []


def with_run(attributes: Mapping[str, Any], run: Mapping[str, Any]) -> dict[str, Any]:
    runs = [*runs_of(attributes), {"host": socket.gethostname(), **run}]
    return {**attributes, "runs": json.dumps(runs[-_RUNS_KEPT:]), "updated": now()}
