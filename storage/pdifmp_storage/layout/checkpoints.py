"""The finished chunks of long cells. They only save time, so any in doubt are dropped."""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pdifmp_storage.layout.keys import PRIVATE
from pdifmp_tasks.version import NUMERICS_VERSION

KEY = f"{PRIVATE}/checkpoints.json"


def encode(checkpoints: Mapping[str, Any]) -> bytes:
    labelled = {name: own | {"check": _check(name, own)} for name, own in checkpoints.items()}
    return json.dumps(labelled).encode()


def decode(content: bytes) -> dict[str, Any]:
    with suppress(ValueError, AttributeError, TypeError):
        saved = json.loads(content).items()
        return {name: own for name, own in saved if own.pop("check", None) == _check(name, own)}
    return {}


def _check(name: str, checkpoint: Mapping[str, Any]) -> int:
    """It fails for other numerics too."""
    return zlib.crc32(json.dumps([NUMERICS_VERSION, name, checkpoint], sort_keys=True).encode())
