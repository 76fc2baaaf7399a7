"""Find a store's current generation, from its root and its manifest, or from either alone.

The manifest holds what the writer needs and Zarr's metadata does not say: the grid as it was
declared. It repeats the root's attributes, so that each of the two can be rebuilt.
"""

import gzip
import json
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pdifmp_storage.attributes import releases
from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.keys import PRIVATE, ROOT
from pdifmp_storage.layout.schema import Layout, check_format, grid_digest, to_bytes
from pdifmp_storage.layout.tiles import stored_coordinates
from pdifmp_storage.media.medium import Medium
from pdifmp_sweeps.grid import Grid
from pdifmp_tasks.parameters import SETTINGS

_MANIFEST = re.compile(r"manifest-(\d+)\.json\.gz")

# The attributes that a generation never changes.
_LASTING = ("seal", "generation", "format_version", "arrays", "created", *SETTINGS)


class Generation(NamedTuple):
    attributes: dict[str, Any]
    layout: Layout | None  # None without a manifest, or if a later release declared more
    broken: tuple[str, ...] = ()  # the root or the manifest, if the other has to stand in


def manifest_key(generation: Any, seal: Any) -> str:
    """In format 1, which has no seal, it is the grid alone."""
    name = f"manifest-{generation}.json.gz" if seal else f"grid-{generation}.json"
    return f"{PRIVATE}/{name}"


def manifest(layout: Layout, attributes: Mapping[str, Any]) -> dict[str, bytes]:
    content = pack({"grid": layout.grid.to_json(), "attributes": attributes})
    return {manifest_key(layout.generation, layout.seal): content}


def other_manifests(medium: Medium, layout: Layout) -> list[str]:
    names = (n for n in medium.names(PRIVATE) if n.startswith(("manifest-", "grid-")))
    own = manifest_key(layout.generation, layout.seal)
    return [key for name in names if (key := f"{PRIVATE}/{name}") != own]


def carried_in(medium: Medium, manifests: list[str]) -> set[str]:
    """The names of the columns that those generations carried along their cases."""
    saved = filter(None, map(unpack, medium.get_all(manifests)))
    axes = (axis for each in saved for axis in each["grid"]["axes"])
    return {name for axis in axes for name in axis.get("carried", ()) if name.isidentifier()}


def pack(content: Any) -> bytes:
    """Python's JSON keeps every bit of a number, and gzip adds a checksum."""
    return gzip.compress(json.dumps(content).encode(), 1)


def unpack(content: bytes | None) -> Any:
    """None for what is missing or damaged."""
    with suppress(OSError, EOFError, ValueError, zlib.error):
        return json.loads(gzip.decompress(content or b""))
    return None


def root_attributes(content: bytes | None) -> dict[str, Any] | None:
    """Likewise."""
    with suppress(ValueError, TypeError, AttributeError):
        return dict(json.loads(content or b"").get("attributes", {}))
    return None


def find(medium: Medium, content: bytes | None, likely: Grid | None = None) -> Generation | None:
    """None if nothing was ever stored.

    `content` is the root's. `likely` stands in for a lost manifest, if it is right.
    """
    root = root_attributes(content)
    if content is None and not set(medium.names("status")) - {ROOT}:
        return None
    if root is None or root.get("generator") != "pdifmp" or "format_version" not in root:
        for saved in _manifests(medium):
            check_format(saved["attributes"], medium.url)
            return _generation(saved["attributes"], saved["grid"], ROOT)
    if root is None:
        problem = f"/{ROOT} is damaged" if content else f" has results but no {ROOT}"
        raise StoreError(f"{medium.url}{problem}; restore it, or run with --overwrite")

    check_format(root, medium.url)
    key = manifest_key(root.get("generation"), root.get("seal"))
    if root["format_version"] == 1 and "seal" not in root:
        with suppress(ValueError, KeyError, TypeError):
            found = _generation(root, json.loads(medium.get(key) or b""))
            if found.layout and _agrees_with_coordinates(medium, found.layout):
                return found
        return Generation(root, None)
    own = unpack(medium.get(key))
    if own and all(own["attributes"].get(name) == root.get(name) for name in _LASTING):
        return _generation(root, own["grid"])
    for saved in _manifests(medium):  # a copy can take the root before a change, and these after
        attributes = saved["attributes"]
        if attributes["seal"] == root.get("seal") or not _is_later(root, attributes):
            check_format(attributes, medium.url)
            return _generation(attributes, saved["grid"], ROOT)
    if likely and grid_digest(likely, releases.added_since(root)) == root.get("grid_digest"):
        return _generation(root, likely.to_json(), key)
    return Generation(root, None)


def _agrees_with_coordinates(medium: Medium, layout: Layout) -> bool:
    """Format 1's grid has no checksum, and a wrong digit in it would relabel cells."""
    stored = stored_coordinates(medium, layout)
    return all(stored[name] in (None, to_bytes(c.values)) for name, c in layout.coordinates.items())


def _is_later(root: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return isinstance(own := root.get("generation"), int) and own > other["generation"]


def _manifests(medium: Medium) -> Iterator[dict[str, Any]]:
    """The latest first. Each was written when its generation was complete."""
    matches = filter(None, map(_MANIFEST.fullmatch, medium.names(PRIVATE)))
    for match in sorted(matches, key=lambda match: -int(match[1])):
        if saved := unpack(medium.get(f"{PRIVATE}/{match[0]}")):
            yield saved


def _generation(attributes: dict[str, Any], grid: Mapping[str, Any], *broken: str) -> Generation:
    if releases.unknown_arrays(attributes):
        return Generation(attributes, None)
    absent, seal = releases.added_since(attributes), attributes.get("seal", "")
    number, version = attributes["generation"], attributes["format_version"]
    layout = Layout(Grid.from_json(grid), number, seal, absent, version)
    return Generation(attributes, layout, broken)
