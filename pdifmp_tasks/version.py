"""What identifies the release and its numerics, so that unlike results are never confused."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import NamedTuple

from pdifmp_tasks.parameters import AMERICAN, AT_JUMPS, STYLES

VERSION = "0.2.0"
"""That of the release. The build and everything else read it here."""

NUMERICS_VERSION = 4
"""Raise this with any change that moves a result. A store records it for each cell."""


class Flaw(NamedTuple):
    """Results of a released version that are known to be faulty."""

    numerics: int
    methods: tuple[str, ...]
    styles: tuple[str, ...]
    convention: str
    reason: str


FLAWS = (
    Flaw(
        1,
        ("ls", "ls_pdifmp"),
        STYLES,
        "exact",
        "far from the money its exercise rule loses more than stderr covers, with no warning",
    ),
    Flaw(
        3,
        ("ls", "ls_pdifmp"),
        (AMERICAN, AT_JUMPS),
        "exact",
        "the price can lie far below the value, beyond stderr and shortfall, with no message",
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
