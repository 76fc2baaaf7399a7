"""The product in a process, a configuration or a file system that is not the usual one."""

import errno
import os
import resource
from contextlib import ExitStack
from pathlib import Path

import pytest
import zarr

import pdifmp
from pdifmp_flows.companion import Companion
from pdifmp_flows.errors import ServiceError
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.writer import Writer
from tests.helpers.support import assert_same_bits, sweep

SMALL = sweep(s0=[36, 40], method="european")


def test_zarr_configured_for_its_older_format(run):
    with zarr.config.set({"default_zarr_format": 2}):
        run(sweep(s0=[36], method="european"))
        ds = run(SMALL)
    assert_same_bits(ds, run(SMALL, "usual.zarr"))
    assert not list(Path("out.zarr").rglob(".z*"))


def test_a_companion_is_heard_with_over_1024_files_open():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        for _ in range(1030):
            stack.enter_context(open(os.devnull))
        companion = stack.enter_context(Companion("it", "os:no_such_starter"))
        with pytest.raises(ServiceError, match="it could not start: AttributeError"):
            companion.reply(120)


def test_a_file_system_without_locks_is_not_called_full(run, monkeypatch):
    """No file system at hand lacks them, so the call fails here as it would there."""

    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("pdifmp_storage.locking.file_lock.fcntl.flock", unsupported)
    with pytest.raises(pdifmp.PdifmpError, match="must support flock") as refusal:
        run(SMALL)
    assert "make room" not in str(refusal.value)


@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o600), (0o002, 0o660)])
def test_only_a_stores_writers_can_open_its_lock(umask, mode):
    usual = os.umask(umask)
    try:
        with Writer(open_medium("out.zarr"), pdifmp.load_spec(SMALL)):
            assert Path("out.zarr/_pdifmp/lock").stat().st_mode & 0o777 == mode
    finally:
        os.umask(usual)


def test_export_writes_through_a_link(run, invoke):
    run(SMALL)
    Path("shared").mkdir()
    Path("shared/prices.csv").write_text("old")
    Path("latest.csv").symlink_to("shared/prices.csv")
    assert invoke("export", "out.zarr", "latest.csv")[0] == 0
    assert Path("latest.csv").is_symlink()
    assert "price" in Path("shared/prices.csv").read_text()
