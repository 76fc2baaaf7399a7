"""Price with an earlier release and with the present code, each in a process of its own."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "ffd8f76"
ROOT = Path(__file__).parents[1]

_SERVE = """
import json, sys, time, warnings
import pdifmp
warnings.simplefilter("ignore")
for line in sys.stdin:
    started = time.process_time()
    r = pdifmp.price(**json.loads(line))
    print(json.dumps([r.price, r.stderr, time.process_time() - started]), flush=True)
"""


@contextmanager
def released_source():
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "source.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
        with tarfile.open(archive) as source:
            source.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def pricing_with(source, **environment):
    """A function from the arguments of `pdifmp.price` to (price, stderr, CPU seconds)."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _SERVE]  # which imports from its working directory
    with subprocess.Popen(command, cwd=source, env=environment, **pipes) as process:

        def price(**arguments):
            print(json.dumps(arguments), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield price
