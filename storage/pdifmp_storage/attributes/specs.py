"""The attribute `specs`: each distinct spec that ran into a store, resolved, oldest first."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pdifmp_storage.attributes import provenance
from pdifmp_sweeps.extension import without_residue
from pdifmp_sweeps.grid import Grid
from pdifmp_sweeps.resolved import resolved
from pdifmp_sweeps.spec import Spec


def specs_of(attributes: Mapping[str, Any], grid: Grid) -> list[Any]:
    """Where the record is missing, as in a store of an earlier release, the whole grid is one."""
    return _parsed(attributes, provenance.SPECS, list) or [whole_grid(attributes, grid)]


def whole_grid(attributes: Mapping[str, Any], grid: Grid) -> dict[str, Any]:
    """A spec of every cell of a store, asked for or not."""
    settings, day = (
        provenance.settings_of(attributes, grid),
        provenance.valuation_date_of(attributes),
    )
    name, latest = attributes.get("name", "sweep"), latest_spec(attributes)
    return resolved(name, without_residue(grid), settings, day, latest)


def latest_spec(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """As it was written. Empty if the record is damaged."""
    return dict(_parsed(attributes, "spec", dict))


def as_attribute(earlier: list[Any], spec: Spec) -> dict[str, str]:
    """A spec that was read from a store stands for all of that store's."""
    if spec.request:
        own = spec.request.specs
    else:
        written = json.loads(spec.to_json()) if spec.grid.axis("sample") else {}
        own = [resolved(spec.name, spec.grid, spec.settings, spec.dating.valued, written)]
    texts = (json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in earlier + own)
    return {provenance.SPECS: f"[{','.join(dict.fromkeys(texts))}]"}


def _parsed(attributes: Mapping[str, Any], name: str, kind: type) -> Any:
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        if isinstance(found := json.loads(attributes[name]), kind):
            return found
    return kind()
