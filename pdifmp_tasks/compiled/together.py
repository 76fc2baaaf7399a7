"""Compile kernels before they are called, on several cores at once.

numba compiles on one core, and mostly in Python. So each process that needs some kernels goes
through them, compiles those that nobody else has claimed, and then loads the rest from the cache.
The workers of a cluster do that for each other. A process that is alone starts helpers.
"""

import importlib
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType

from pdifmp_tasks import cores
from pdifmp_tasks.collector import collecting_seldom
from pdifmp_tasks.compiled.arguments import types_of
from pdifmp_tasks.compiled.claims import await_release, claim
from pdifmp_tasks.compiled.jit import KERNELS, Kernel, cache_directory
from pdifmp_tasks.compiled.places import COMPILING, COMPILING_FOR_NOTHING

_MOST_HELPERS = 3  # More would only wait for the two longest kernels.
_one_thread = threading.Lock()  # A second thread would claim work, and then wait for numba's lock.


def make_ready(modules: Sequence[ModuleType], helped: bool = False) -> None:
    """Compile or load the kernels of these modules. Those that take longest should come first."""
    kernels = [each for each in kernels_of(modules) if not _is_loaded(each)]
    with collecting_seldom(), ExitStack() as stack:
        if missing := [each for each in kernels if not is_cached(each)]:
            notice = COMPILING if cache_directory() else COMPILING_FOR_NOTHING
            logging.getLogger(__name__).warning(notice)
            stack.enter_context(_one_thread)
            if helped and cache_directory():
                usable = cores.within_allocation(cores.of_machine())
                stack.enter_context(_helpers(modules, min(len(missing), usable) - 1))
            _compile_unclaimed(missing)
        for each in kernels:
            if not (_is_loaded(each) or is_cached(each)):
                await_release(cache_directory(), each.files.name)
            each.compiled.compile(types_of(each.function))


def kernels_of(modules: Iterable[ModuleType]) -> list[Kernel]:
    return [each for module in dict.fromkeys(modules) for each in KERNELS[module.__name__]]


def is_cached(kernel: Kernel) -> bool:
    return kernel.files.get(str(types_of(kernel.function))) is not None


def _is_loaded(kernel: Kernel) -> bool:
    return types_of(kernel.function) in kernel.compiled.signatures


def _compile_unclaimed(kernels: list[Kernel]) -> None:
    for each in kernels:
        with claim(cache_directory(), each.files.name) as is_ours:
            if is_ours and not is_cached(each):
                each.compiled.compile(types_of(each.function))


@contextmanager
def _helpers(modules: Sequence[ModuleType], count: int) -> Iterator[None]:
    """Of many processes that start at once, as in a pool, only one gets any."""
    # -P keeps the working directory off the path, since a user's file there could hide a library.
    program = f"import sys; sys.path.append(sys.argv[1]); import {__name__} as m; m.help_out()"
    arguments = [str(Path(__file__).parents[2]), *(module.__name__ for module in modules)]
    with claim(cache_directory(), "helpers") as is_ours, ExitStack() as stack:
        for _ in range(min(count, _MOST_HELPERS) if is_ours else 0):
            with suppress(OSError):  # Whatever a helper leaves undone, this process does.
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", program, *arguments],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield


def help_out() -> None:
    """A helper's side. Its input closes if its parent dies."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with collecting_seldom():
        _compile_unclaimed(kernels_of(map(importlib.import_module, sys.argv[2:])))
        os._exit(0)
