"""Real processes and stores for the tests."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr

import pdifmp
from pdifmp_storage.reader import read_store
from tests.independent.references import FOLDER

REPOSITORY = Path(__file__).parents[2]
TIMINGS = ["runtime_s", "alone_s", "setup_s", "shared_by"]


def effort(usual, quick):
    """The size of a sample: `make test-quick` takes a smaller one."""
    return quick if os.environ.get("QUICK_TESTS") else usual


def cli(*arguments, timeout=300, **options):
    command = [sys.executable, "-m", "pdifmp", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


class Tracked(subprocess.Popen):
    """A Python process whose descendants can be found even after they are orphaned."""

    def __init__(self, *arguments, env=None, log=None, **options):
        self.mark = uuid.uuid4().hex
        self.log = Path(log or f"{self.mark}.log").absolute()
        environment = {**os.environ, **(env or {}), "PDIFMP_TEST_MARK": self.mark}
        with self.log.open("w") as output:
            command = [sys.executable, *map(str, arguments)]
            super().__init__(command, env=environment, stdout=output, stderr=output, **options)

    @property
    def output(self):
        return self.log.read_text()

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("PDIFMP_TEST_MARK") == self.mark:
                    found.append(process)
        return found

    def listeners(self):
        found = set()
        for process in self.family():
            with suppress(psutil.Error):
                found |= {c.laddr for c in process.net_connections() if c.status == "LISTEN"}
        return found

    def __exit__(self, *_):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.wait()


def start_cli(*arguments, **options):
    return Tracked("-m", "pdifmp", *arguments, **options)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.1)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def done_count(store):
    time.sleep(0.2)  # it is polled, beside the processes under test
    with suppress(pdifmp.PdifmpError):
        return int((read_store(store, []).status == 1).sum())
    return 0


def assert_same_bits(a, b):
    """Everything but the timings."""
    xr.testing.assert_equal(a.drop_vars(TIMINGS), b.drop_vars(TIMINGS))


def assert_kept(before, after):
    """Finished cells keep even their timings, which a recomputation would change."""
    finished = before.status == 1
    later = after.runtime_s.expand_dims([d for d in before.status.dims if d not in after.dims])
    later = later.sel({d: before[d].values for d in after.status.dims}).transpose(*finished.dims)
    assert (later.values == before.runtime_s.values)[finished.values].all()


def released_store(path="old.zarr", numerics=1):
    """Unpack a store that an earlier release wrote, and return its latest spec."""
    shutil.unpack_archive(FOLDER / f"store-numerics-{numerics}.zip", path)
    return json.loads(read_store(path, []).attrs["spec"])


def edit_attributes(store, **changes):
    root = json.loads(Path(store, "zarr.json").read_text())
    root["attributes"] |= changes
    Path(store, "zarr.json").write_text(json.dumps(root))


@contextmanager
def older_numerics(version=1):
    """What is stored meanwhile passes for results of that version."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("attributes.releases", "survey", "writer"):
            patch.setattr(f"pdifmp_storage.{module}.NUMERICS_VERSION", version)
        yield


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return [warning for warning in caught if warning.category is not ResourceWarning]


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def manifest_of(store):
    (path,) = Path(store, "_pdifmp").glob("manifest-*")
    return path


def sweep(paths=2000, **parameters):
    return {"name": "test", "parameters": parameters, "simulation": {"paths": paths}}


MEDIUM = sweep(50_000, s0=list(range(36, 42)), lambda0=list(range(1, 13)))
ENDLESS = sweep(
    50_000, s0=list(range(36, 42)), lambda0=list(range(1, 13)), strike=list(range(40, 240))
)
"""Minutes of work, for a test to interrupt. It begins with cells of the lowest S0."""


def assert_resumes(run, store="out.zarr"):
    """An interrupted ENDLESS keeps its cells, and a few more come out as if nothing had happened."""
    saved = pdifmp.open(store)
    assert 0 < (saved.status == 1).sum() < saved.status.size
    corner = {"s0": [36, 41], "strike": [40, 41], "lambda0": [1, 12]}
    resumed = run(sweep(50_000, **corner), store)
    assert_kept(saved, resumed)
    assert_same_bits(resumed.sel(corner), run(sweep(50_000, **corner), "undisturbed.zarr"))


def start_sweep(spec, *options, **process_options):
    Path("spec.json").write_text(json.dumps(spec))
    return start_cli("run", "spec.json", "--store", "out.zarr", *options, **process_options)
