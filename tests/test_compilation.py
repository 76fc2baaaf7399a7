"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pdifmp
from tests.support import REPOSITORY


def python(script, **options):
    return subprocess.check_output([sys.executable, "-c", script], text=True, **options)


NO_CACHE = """
import tempfile
tempfile.tempdir = "/dev/null/tmp"
import pdifmp
from pdifmp_tasks.jit import cache_directory
print(cache_directory(), pdifmp.price(eta=0.1).price)
"""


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
        "import pdifmp; pdifmp.price(paths=10); from pdifmp_tasks.induction import induct\n"
        "print(len(induct.stats.cache_hits), len(induct.stats.cache_misses))"
    )
    assert python(script).split() == ["1", "0"]
