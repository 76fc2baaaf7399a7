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

from pdifmp_tasks.results import Status

NAME = "unasked"
UNASKED = "no spec asked for this cell"
"""The message that the reader gives such a cell, so that it outlasts a selection."""


def as_attribute(asked: NDArray[np.bool_]) -> str:
    """One bit for each cell, in C order, compressed and in base 64. Empty if there is none."""
    return "" if asked.all() else b64encode(zlib.compress(np.packbits(~asked).tobytes())).decode()


def asked_of(attributes: Mapping[str, Any], status: NDArray[Any]) -> NDArray[np.bool_]:
    """Without a record all cells count, so that an unfinished store never passes for whole.

    So does any cell that is not pending, since a damaged root is restored from an earlier record.
    """
    size = status.size
    with suppress(KeyError, TypeError, ValueError, zlib.error):
        packed = np.frombuffer(zlib.decompress(b64decode(attributes[NAME])), np.uint8)
        if len(packed) == -(-size // 8):
            unasked = np.unpackbits(packed, count=size).reshape(status.shape) == 1
            return np.asarray(~unasked | (status != Status.PENDING))
    return np.ones(status.shape, bool)
