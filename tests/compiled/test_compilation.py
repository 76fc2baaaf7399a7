"""The cache of compiled kernels."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from pathlib import Path

import pytest

import pdifmp
from pdifmp_tasks.compiled import claims, jit, kernel_cache
from tests.helpers.support import Tracked, effort, wait_for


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
@pytest.mark.slow
def test_with_nowhere_to_cache_them_kernels_compile_afresh_to_the_same_bits():
    pdifmp.price(paths=10)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": "/dev/null/cache"
    }
    directory, price = python(NO_CACHE, env=environment).split()
    assert directory == "None"
    assert float(price) == float(python("import pdifmp; print(pdifmp.price(eta=0.1).price)"))


KERNELS_USED = """
import json, sys, pdifmp
from numba.extending import is_jitted
pdifmp.price(paths=10)
ours = [module for name, module in sys.modules.items() if name.startswith("pdifmp_tasks.")]
used = [f for module in ours for f in vars(module).values() if is_jitted(f) and f.signatures]
print(json.dumps({f"{f.__module__}.{f.__name__}": len(f.stats.cache_misses) for f in used}))
"""


def test_a_second_process_compiles_nothing_and_loads_no_other_methods_kernels():
    pdifmp.price(paths=10)
    compiled = json.loads(python(KERNELS_USED))
    assert compiled["pdifmp_tasks.process.stepper.advance"] == 0 == max(compiled.values())
    others = ("hindsight", "innovations", "at_jumps", "in_sample", ".pde.")
    assert [name for name in compiled if any(other in name for other in others)] == []


def double(x):
    return 2 * x


def halve(x):
    return x / 2


@pytest.fixture
def cache(monkeypatch):
    """An empty one, for the kernels that the test declares."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath("kernels"))
    jit.cache_directory.cache_clear()
    kernel_cache._complain.cache_clear()
    monkeypatch.setattr(jit, "KERNELS", defaultdict(list))
    yield jit.cache_directory()
    jit.cache_directory.cache_clear()


def start(function, argument=3):
    """What a new process would get, and whether it would have to compile for it."""
    compiled = jit.kernel(function)
    return compiled(argument), bool(compiled.stats.cache_misses)


def files_in(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "first bit": lambda content: flipped(content, 0),
    "middle bit": lambda content: flipped(content, len(content) // 2),
    "last bit": lambda content: flipped(content, len(content) - 1),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(cache, kind):
    assert start(double) == (6, True)
    for path in files_in(cache):
        path.write_bytes(DAMAGE[kind](path.read_bytes()))
    assert [start(double), start(double)] == [(6, True), (6, False)]


@pytest.mark.parametrize("other", [(halve, 3), (double, 0.25)], ids=["kernel", "types"])
def test_whole_code_under_the_wrong_name_is_not_run(cache, other):
    start(double)
    own = files_in(cache)
    start(*other)
    stray = max(set(files_in(cache)) - set(own), key=os.path.getsize)
    shutil.copy(stray, max(own, key=os.path.getsize))
    assert start(double) == (6, True)


def test_a_full_disk_costs_only_the_saving(cache, caplog):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    kernels = [jit.kernel(double), jit.kernel(halve)]
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        found = [compiled(3) for compiled in kernels]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == [6, 1.5]
    assert files_in(cache) == []
    (said,) = caplog.messages
    assert str(cache) in said and "NUMBA_CACHE_DIR" in said
    assert [start(double), start(double)] == [(6, True), (6, False)]


def test_a_cache_that_is_deleted_meanwhile_is_made_again_in_private(cache):
    compiled = jit.kernel(double)
    shutil.rmtree("kernels")
    assert compiled(3) == 6
    assert start(double) == (6, False)
    assert cache.parent.stat().st_mode & 0o077 == 0


def test_a_cache_that_can_no_longer_be_used_is_done_without(cache):
    compiled = jit.kernel(double)
    shutil.rmtree("kernels")
    Path("kernels").touch()  # permissions would not stop root
    claims.await_release(cache, "double")
    with claims.claim(cache, "double") as is_ours:
        assert (is_ours, compiled(3)) == (True, 6)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")
def test_the_code_of_another_user_is_not_run(cache):
    start(double)
    for path in files_in(cache):
        os.chown(path, 12345, -1)
    assert start(double) == (6, True)


def test_of_two_writers_at_once_each_leaves_its_own_code(cache, monkeypatch):
    """The second does all its work just before the first moves a file into place."""
    replace = os.replace

    def overtaken(*paths):
        monkeypatch.setattr(os, "replace", replace)
        start(double, 0.25)
        replace(*paths)

    monkeypatch.setattr(os, "replace", overtaken)
    start(double)
    assert [start(double), start(double, 0.25)] == [(6, False), (0.5, False)]


ONE_KERNEL = """
from pdifmp_tasks.compiled import jit
@jit.kernel
def double(x):
    return 2 * x
print(double(3), len(double.stats.cache_misses))
"""


@pytest.mark.slow
def test_two_kinds_of_processor_share_no_file(cache):
    Path("one_kernel.py").write_text(ONE_KERNEL)
    assert python("import one_kernel").split() == ["6", "1"]
    own = {path: path.read_bytes() for path in files_in("kernels")}
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    assert python("import one_kernel", env=generic).split() == ["6", "1"]
    assert len(files_in("kernels")) == 2 * len(own)
    assert all(path.read_bytes() == content for path, content in own.items())


HOLDER = """
import sys, time, pathlib
from pdifmp_tasks.compiled.claims import claim
with claim(pathlib.Path("cache"), "slow"):
    print("holding", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def holder(monkeypatch):
    """A process in the middle of compiling, until its input is closed."""
    monkeypatch.setattr(claims, "SILENT_SECONDS", 3.0)
    Path("cache").mkdir()
    with Tracked("-c", HOLDER, stdin=subprocess.PIPE) as process:
        wait_for(lambda: "holding" in process.output)
        yield process


def waiting_for(work):
    thread = threading.Thread(target=claims.await_release, args=(Path("cache"), work), daemon=True)
    thread.start()
    return thread


def is_free(work):
    with claims.claim(Path("cache"), work) as is_ours:
        return is_ours


def test_a_live_compiler_is_waited_for_but_only_for_its_own_kernel(holder):
    assert (is_free("slow"), is_free("other")) == (False, True)
    same, other = waiting_for("slow"), waiting_for("other")
    wait_for(lambda: not other.is_alive())
    same.join(2 * claims.SILENT_SECONDS)
    assert same.is_alive()
    holder.stdin.close()
    wait_for(lambda: not same.is_alive())
    assert is_free("slow")
    assert Path("cache/slow.lock").stat().st_mode & 0o077 == 0


def test_a_stopped_compiler_holds_nobody_up(holder):
    holder.send_signal(signal.SIGSTOP)
    waiter = waiting_for("slow")
    wait_for(lambda: not waiter.is_alive())
    assert not is_free("slow")
