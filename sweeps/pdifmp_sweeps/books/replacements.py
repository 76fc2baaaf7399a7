"""The second rule, for what the spec puts in place of a book's own values: the reading says so."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pdifmp_sweeps.errors import shown
from pdifmp_sweeps.ex_dates import read_undated
from pdifmp_sweeps.values import is_sweep, label
from pdifmp_tasks.parameters import PARAMETERS


def describe(
    unread: Collection[str],
    parameters: Mapping[str, Any],
    origins: Mapping[str, Sequence[str]],
    notes: list[str],
) -> Iterator[str]:
    """`origins` name the book's sources of each parameter, and `unread` are those it is not to
    give. `parameters` are the spec's, and are valid.
    """
    for name in [name for name in PARAMETERS if name in unread and name in origins]:
        raw = parameters.get(name, PARAMETERS[name].default)
        value = "swept" if is_sweep(raw) else label(read_undated(name, raw))
        how = "by the spec" if name in parameters else "its default"
        reading = (
            f"{name} is {value} in every case, {how}, in place of {' and '.join(origins[name])}"
        )
        if name == "s0" and _follows_s0(unread, parameters, origins):
            reading += "; delta is s0 by default, so the model's reference price moves with it"
        if isinstance(raw, str) and raw.lstrip().startswith("+"):
            notes.append(f"{name} = {shown(raw)} is a value, not a shift: {reading}")
        yield reading


def _follows_s0(
    unread: Collection[str], parameters: Mapping[str, Any], origins: Mapping[str, Any]
) -> bool:
    return "delta" not in parameters and ("delta" in unread or "delta" not in origins)
