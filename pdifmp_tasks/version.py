"""What identifies the numerics, so that results of different code are never confused."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import NamedTuple

NUMERICS_VERSION = 2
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
    for source in sorted(files("pdifmp_tasks").iterdir(), key=lambda entry: entry.name):
        if source.name.endswith(".py"):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def fingerprint() -> str:
    """What must agree between a sweep's driver and its workers."""
    return f"numerics {NUMERICS_VERSION} (source {source_digest()}, numba {version('numba')})"
