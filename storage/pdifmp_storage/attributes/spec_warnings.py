"""The attribute `warnings`: those of the latest spec, kept so that they outlast the terminal."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from pdifmp_sweeps.errors import places, shown

UNREADABLE = "the spec's warnings are damaged in the store; repeat the run to restore them"


def as_attribute(warnings: Iterable[str]) -> dict[str, str]:
    return {"warnings": json.dumps(list(warnings))}


def warnings_of(attributes: Mapping[str, Any]) -> list[str]:
    """A store without the attribute has none. Damage is a warning itself, as it may hide some."""
    with suppress(TypeError, ValueError, RecursionError):
        found = json.loads(attributes.get("warnings", "[]"))
        if isinstance(found, list) and all(isinstance(each, str) for each in found):
            return found
    return [UNREADABLE]


def of_joined_runs(attributes: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """From each run's attributes, by its label. A warning names its runs, unless all have it."""
    runs: dict[str, list[str]] = {}
    for label, own in attributes.items():
        for warning in dict.fromkeys(warnings_of(own)):
            runs.setdefault(warning, []).append(shown(label))
    return [
        warning if len(labels) == len(attributes) else f"run {places(labels)}: {warning}"
        for warning, labels in runs.items()
    ]
