"""What identifies the numerics, so that results of different code are never confused."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import NamedTuple

NUMERICS_VERSION = 3
"""Raise this with any change that moves a result. A store records it for each cell."""


class Flaw(NamedTuple):
    """Results of a released version that are known to be faulty."""

    numerics: int
    methods: tuple[str, ...]
    convention: str
    reason: str


FLAWS = (
    Flaw(
        1,
        ("ls", "ls_pdifmp"),
        "exact",
        "far from the money its exercise rule loses more than stderr covers, with no warning",
    ),
)


@cache
def source_digest() -> str:
    """A hash of this package's source, which tells apart two builds of one version."""
    digest = hashlib.sha256()
    for name, source in sorted(_sources(files("pdifmp_tasks"))):
        digest.update(name.encode() + b"\0" + source)
    return digest.hexdigest()[:16]


def _sources(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir() and entry.name.isidentifier():  # not an editor's hidden copies
            yield from _sources(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(".py") and entry.name.removesuffix(".py").isidentifier():
            yield prefix + entry.name, entry.read_bytes()


@cache
def fingerprint() -> str:
    """What must agree between a sweep's driver and its workers."""
    return f"numerics {NUMERICS_VERSION} (source {source_digest()}, numba {version('numba')})"
