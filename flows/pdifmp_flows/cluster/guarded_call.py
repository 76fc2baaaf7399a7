"""Check a worker before it works, in a form that any Python can run, with or without pdifmp.

A function of ours would travel either by name, which the scheduler must then import, or as
bytecode, which crashes another version of Python. So the guard travels as source.
"""

import pickle
import sys
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from pdifmp_flows.errors import ServiceError
from pdifmp_tasks.version import fingerprint

Answer = tuple[str, str, str, bytes]
"""The worker's address, its Python, its numerics, and what the work returned."""

_PYTHON = f"{sys.version_info[0]}.{sys.version_info[1]}"
_GUARD = """
import pickle, sys, zlib
python, reply = "%d.%d" % sys.version_info[:2], b""
try:
    from pdifmp_tasks.version import fingerprint
    numerics = fingerprint()
except (ImportError, SyntaxError):
    numerics = "no pdifmp installed"
address = ""
if work:
    from distributed import get_worker
    address = get_worker().address
    if (python, numerics) == expected:
        reply = pickle.dumps(pickle.loads(zlib.decompress(work))())
answer = address, python, numerics, reply
"""


def guarded(work: Callable[[], Any] | None = None) -> Callable[[], Answer]:
    """With no `work`, only the check.

    Work is compressed because a scheduler that is not ours keeps a log of its messages.
    """
    packed = zlib.compress(pickle.dumps(work), 1) if work else b""
    scope = {"guard": _GUARD, "expected": (_PYTHON, fingerprint()), "work": packed}
    return partial(eval, "exec(guard) or answer", scope)


def check(answer: Answer, worker: str = "") -> None:
    address, python, numerics, _ = answer
    if python != _PYTHON:
        raise ServiceError(
            f"worker {worker or address} runs Python {python}, but this machine runs {_PYTHON}; "
            f"it computed nothing. Start every worker with Python {_PYTHON}, then run again"
        )
    if numerics != fingerprint():
        raise ServiceError(
            f"worker {worker or address} has {numerics}, but this machine has {fingerprint()}; "
            "nothing it computed was stored. Install the same pdifmp and numba on every worker, "
            "then run again"
        )


def unpack(answer: Answer) -> Any:
    check(answer)
    return pickle.loads(answer[-1])
