"""Compiling ahead: which kernels, by whom, and what the user is told."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from pdifmp_tasks.compiled.places import COMPILING, COMPILING_FOR_NOTHING
from tests.helpers.support import Tracked, wait_for

# Each call is made in a child of its own, which begins with no kernel loaded.
EVERY_KIND = """
import itertools, os, traceback, warnings, pdifmp, xarray
from pdifmp_tasks import pricing
from pdifmp_tasks.compiled import together
from pdifmp_tasks.compiled.jit import KERNELS
warnings.simplefilter("ignore")
pricing.pricer_of("ls"), pricing.pricer_of("pde")

def loaded():
    return {(k.function, s) for ks in KERNELS.values() for k in ks for s in k.compiled.signatures}

def watched(*arguments, make_ready=together.make_ready):
    before = loaded()
    make_ready(*arguments)
    declared.update(loaded() - before)

def check(call, **arguments):
    if os.fork():
        return os.wait()
    try:
        call(**arguments)
        print(sorted(loaded() - declared) or "as declared", arguments, flush=True)
    except BaseException:
        print(traceback.format_exc(), flush=True)
    os._exit(0)

declared, together.make_ready, pricing.make_ready = set(), watched, watched
plain = {"paths": 100, "maturity": 0.5}
for kind in [
    *({"method": m, "convention": c} for m in ("european", "pdifmp", "ls_pdifmp") for c in ("exact", "paper")),
    *({"method": m, "exercise": e} for m in ("ls", "pde") for e in ("bermudan", "american", "jumps")),
    *({"method": m, "lambda0": 0} for m in ("european", "pdifmp")),
    {"n_exercise": 1},
]:
    check(pdifmp.price, **plain, **kind)
    check(pdifmp.price, **plain, **kind, option="call", cash_dividend=1, ex_dividend=0.2)
for convention in ("exact", "paper"):
    check(pdifmp.price, paths=100, option="call", maturity=3, convention=convention)  # It diverges.
check(pdifmp.simulate)
check(pdifmp.boundary, exercise="american", option="call", cash_dividend=1, maturity=0.3)
"""


def test_a_call_needs_no_kernel_and_no_types_but_those_declared(invoke):
    assert invoke("compile")[:2] == (0, "all 23 kernels are compiled\n")
    done = subprocess.run([sys.executable, "-c", EVERY_KIND], capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert [line for line in lines if not line.startswith("as declared")] == []
    assert (len(lines), done.stderr) == (34, "")


TOYS = """
import os, sys, time
from pdifmp_tasks.compiled.jit import kernel
if "help_out" in " ".join(sys.orig_argv):
    open("helping", "w").close()
    time.sleep(float(os.environ.get("DAWDLE", 0)))
@kernel
def double(x: int):
    return 2 * x
@kernel
def halve(x: float):
    return x / 2
"""
USER = """
import os, time, toys
from pdifmp_tasks.compiled import together
together.cores.of_machine = lambda: 2
def when_told(kernels, compile_unclaimed=together._compile_unclaimed):
    open("waiting", "w").close()
    while not os.path.exists("go"):
        time.sleep(0.05)
    compile_unclaimed(kernels)
together._compile_unclaimed = when_told
together.make_ready([toys], helped=True)
print(toys.double(3), toys.halve(3.0), len(toys.double.stats.cache_misses | toys.halve.stats.cache_misses))
"""


def user(**environment):
    """It starts a helper, and does nothing itself until the file `go` is there."""
    Path("toys.py").write_text(TOYS)
    here = os.getcwd()
    places = dict.fromkeys(["PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], here)
    return Tracked("-c", USER, env=places | environment)


def test_what_a_helper_compiles_is_only_loaded_and_the_user_is_told_once():
    with user() as first:
        wait_for(lambda: len(list(Path().rglob("*.kernel"))) == 2)
        Path("go").touch()
        assert (first.wait(), first.output) == (0, f"{COMPILING}\n6 1.5 0\n")
    with user() as second:
        assert (second.wait(), second.output) == (0, "6 1.5 0\n")


def test_a_batch_job_of_one_core_starts_no_helper():
    with user(SLURM_CPUS_PER_TASK="1") as process:
        wait_for(Path("waiting").exists)
        assert not psutil.Process(process.pid).children()


@pytest.mark.parametrize("end", [None, signal.SIGKILL, signal.SIGINT])
def test_a_stuck_helper_holds_nobody_up_and_never_outlives_its_parent(end):
    with user(DAWDLE="3600") as process:
        wait_for(Path("helping").exists)
        process.send_signal(end) if end else Path("go").touch()
        process.wait()
        wait_for(lambda: not process.family())
        assert end or process.output.endswith("6 1.5 2\n")


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a folder away")
def test_a_cache_that_root_made_is_read_where_it_cannot_be_written():
    Path("go").touch()
    with user(NUMBA_CACHE_DIR="image") as builder:
        assert builder.wait() == 0
    os.chown("image/pdifmp", 12345, -1)  # Permissions would not stop root from writing.
    with user(NUMBA_CACHE_DIR="image") as reader:
        assert (reader.wait(), reader.output) == (0, "6 1.5 0\n")


def test_with_nowhere_to_keep_them_nobody_is_told_that_it_happens_once():
    nowhere = "import tempfile; tempfile.tempdir = '/dev/null/tmp'\n"
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], "/dev/null/cache")
    Path("go").touch()
    Path("toys.py").write_text(TOYS)
    with Tracked("-c", nowhere + USER, env=places) as process:
        assert (process.wait(), process.output) == (0, f"{COMPILING_FOR_NOTHING}\n6 1.5 2\n")
    with Tracked("-c", nowhere + "import pdifmp.cli as c; c.main()", "compile", env=places) as cli:
        assert (cli.wait(), "set NUMBA_CACHE_DIR" in cli.output) == (2, True)


# It connects only once its workers have compiled, as it may while Prefect starts.
LATE_DRIVER = """
import pathlib, time, pdifmp.cli
from pdifmp_flows.stages import Sweep
def connect(self, at_once=Sweep.connect):
    while not list(pathlib.Path().rglob("*_interpolate*.kernel")):
        time.sleep(0.1)
    at_once(self)
Sweep.connect = connect
pdifmp.cli.main()
"""


@pytest.mark.services
def test_a_run_says_once_that_its_workers_compile():
    """The driver foresees it in an empty cache. In one that is partly filled, its workers say so."""
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], os.getcwd())
    Path("spec.toml").write_text("[parameters]\nmethod = 'pde'\nsigma = [0.2, 0.3]")

    def notices(*program):
        options = "run", "spec.toml", "--overwrite", "--no-prefect", "--workers", 2
        with Tracked(*program or ("-m", "pdifmp"), *options, env=places) as process:
            assert process.wait() == 0
            return process.output.count(COMPILING)

    assert notices() == 1
    for program in ((), ("-c", LATE_DRIVER)):
        next(Path().rglob("*_interpolate*.kernel")).unlink()
        assert notices(*program) == 1
    assert notices() == 0
