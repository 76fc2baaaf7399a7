"""Where compiled kernels may be kept, and what users are told of it. This loads no numba."""

import os
import tempfile
from contextlib import suppress
from glob import glob
from pathlib import Path

from pdifmp_tasks.version import source_digest

COMPILING = "compiling the pricing kernels; this happens once, and later runs reuse them"
COMPILING_FOR_NOTHING = (
    "compiling the pricing kernels, as every start will, since no folder can keep them; "
    "set NUMBA_CACHE_DIR to one that you can write to"
)


def roots() -> list[Path]:
    """In order of preference. Each has a folder for every source and kind of CPU."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    found = [Path(user_cache, "pdifmp")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        found.insert(0, Path(chosen, "pdifmp"))
    with suppress(OSError):
        found.append(Path(tempfile.gettempdir(), f"pdifmp-{os.getuid()}"))
    return [root.absolute() for root in found]


def are_empty() -> bool:
    """Whether none has a kernel of this source, so that this machine is sure to compile."""
    return not any(glob(f"{source_digest()}-*/*.kernel", root_dir=root) for root in roots())
