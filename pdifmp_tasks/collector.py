"""Keep Python's garbage collector out of work that is timed, or that makes very many objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """A full collection goes through all of numba's objects, which takes a tenth of a second.

    Of several threads, the one that paused it starts it again, so it is never off for good.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
