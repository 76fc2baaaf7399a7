"""Keep Python's garbage collector out of work that is timed, or that makes very many objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_SELDOM = 100_000  # New objects between collections; Python's default is a few hundred.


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


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """For compiling, which would hold on to 100 MB more if the collector were paused."""
    usual = gc.get_threshold()
    if usual[0] >= _SELDOM:
        yield
        return
    gc.set_threshold(_SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
