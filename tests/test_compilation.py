"""The cache of compiled kernels."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import pdifmp
from pdifmp_tasks.compiled import compile_lock
from tests.support import REPOSITORY, Tracked, effort, wait_for


def python(script, **options):
    return subprocess.check_output([sys.executable, "-c", script], text=True, **options)


NO_CACHE = """
import tempfile
tempfile.tempdir = "/dev/null/tmp"
import pdifmp
from pdifmp_tasks.compiled.jit import cache_directory
print(cache_directory(), pdifmp.price(eta=0.1).price)
"""


@pytest.mark.skipif(effort(False, True), reason="it compiles every kernel afresh")
def test_with_nowhere_to_cache_them_kernels_compile_afresh_to_the_same_bits():
    pdifmp.price(paths=10)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": "/dev/null/cache"
    }
    directory, price = python(NO_CACHE, env=environment).split()
    assert directory == "None"
    assert float(price) == float(python("import pdifmp; print(pdifmp.price(eta=0.1).price)"))
    assert not list((REPOSITORY / "pdifmp_tasks").rglob("*.nbi"))


def test_a_second_process_compiles_nothing():
    pdifmp.price(paths=10)
    script = (
        "import pdifmp; pdifmp.price(paths=10); from pdifmp_tasks.monte_carlo.rule.induction import induct\n"
        "print(len(induct.stats.cache_hits), len(induct.stats.cache_misses))"
    )
    assert python(script).split() == ["1", "0"]


HOLDER = """
import sys, time, pathlib
from pdifmp_tasks.compiled.compile_lock import compiling_alone
with compiling_alone(pathlib.Path("cache"), "slow"):
    print("holding", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def holder(monkeypatch):
    """A process in the middle of compiling, until its input is closed."""
    monkeypatch.setattr(compile_lock, "SILENT_SECONDS", 3.0)
    Path("cache").mkdir()
    with Tracked("-c", HOLDER, stdin=subprocess.PIPE) as process:
        wait_for(lambda: "holding" in process.output)
        yield process


def compile_beside(what):
    """A thread that ends once it has been let through."""

    def enter():
        with compile_lock.compiling_alone(Path("cache"), what):
            pass

    thread = threading.Thread(target=enter, daemon=True)
    thread.start()
    return thread


def test_a_live_compiler_is_waited_for_but_not_by_a_warm_process(holder):
    Path("cache/warm.compiled").touch()
    cold, warm = compile_beside("slow"), compile_beside("warm")
    wait_for(lambda: not warm.is_alive())
    cold.join(2 * compile_lock.SILENT_SECONDS)
    assert cold.is_alive()
    holder.stdin.close()
    wait_for(lambda: not cold.is_alive())
    assert Path("cache/lock").stat().st_mode & 0o077 == 0


def test_a_stopped_compiler_holds_nobody_up(holder):
    holder.send_signal(signal.SIGSTOP)
    waiter = compile_beside("slow")
    wait_for(lambda: not waiter.is_alive())
    assert Path("cache/slow.compiled").exists()
