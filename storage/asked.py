"""The attribute `unasked`: the cells that are in a store only to make its grid whole.

A store spans every value that it has been given, so after two specs it may have corners that
neither had. They stay pending, although nothing is missing.
"""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

NAME = "unasked"


def as_attribute(asked: NDArray[np.bool_]) -> dict[str, str]:
    """One bit for each cell, in C order, compressed and in base 64. Empty if there is none."""
    packed = b"" if asked.all() else zlib.compress(np.packbits(~asked).tobytes())
    return {NAME: b64encode(packed).decode()}


def recorded(attributes: Mapping[str, Any], size: int) -> NDArray[np.bool_] | None:
    """Which cells were asked for. None in a store of an earlier release, or after damage."""
    with suppress(KeyError, TypeError, ValueError, zlib.error):
        if attributes[NAME] == "":
            return np.ones(size, bool)
        packed = np.frombuffer(zlib.decompress(b64decode(attributes[NAME])), np.uint8)
        if len(packed) == -(-size // 8):
            return np.asarray(np.unpackbits(packed, count=size) == 0)
    return None


def asked_of(attributes: Mapping[str, Any], size: int) -> NDArray[np.bool_]:
    """Without a record all cells count, so that an unfinished store never passes for whole."""
    found = recorded(attributes, size)
    return np.ones(size, bool) if found is None else found
