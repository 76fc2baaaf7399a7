"""When a process counts as dead, and the heartbeat by which it shows that it is not."""

import contextvars
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from pdifmp_storage.locking.liveness import Watch, describe, is_running, parse, signature
from pdifmp_tasks.heartbeat import Heartbeat
from tests.helpers.support import Tracked, wait_for

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def signature_of_the_dead(before="pass", launcher=()):
    """That of a process which ran the statement `before`, signed and ended."""
    program = (
        "import json, os; from pdifmp_storage.locking.liveness import signature; "
        f"signature(); {before}; print(json.dumps(signature()))"
    )
    return json.loads(subprocess.check_output([*launcher, sys.executable, "-c", program]))


def test_a_process_is_dead_as_soon_as_it_is_killed():
    with Tracked("-c", "input()", stdin=subprocess.PIPE) as child:
        signed = signature(child.pid)
        assert is_running(signed) is True
        child.kill()
        wait_for(lambda: psutil.Process(child.pid).status() == psutil.STATUS_ZOMBIE)
        assert is_running(signed) is False
    assert is_running(signed) is False


def test_a_reused_id_does_not_keep_the_dead_alive():
    reused, watch = signature_of_the_dead() | {"pid": os.getpid()}, Watch(0)
    assert [watch.is_alive(reused, time.monotonic()) for _ in range(2)] == [None, False]


@pytest.mark.skipif(os.getuid() != 0, reason="only root can become another user")
def test_a_process_of_another_user_may_only_be_hidden():
    assert is_running(signature_of_the_dead("os.setuid(65534)")) is None


def test_a_process_in_a_container_is_not_looked_up_outside_it():
    launcher = ["unshare", "--pid", "--fork", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run([*launcher, "true"]).returncode:
        pytest.skip("no process namespace can be made here")
    inside = signature_of_the_dead(launcher=launcher)
    assert is_running(signature_of_the_dead() | {"space": inside["space"]}) is None


@pytest.mark.skipif(not BOOT_ID.exists(), reason="only Linux has these")
def test_an_id_means_nothing_in_another_boot_or_namespace():
    dead = signature_of_the_dead()
    assert is_running(dead) is False
    for ours in (BOOT_ID.read_text().strip(), os.readlink("/proc/self/ns/pid")):
        assert is_running(dead | {"space": dead["space"].replace(ours, "another")}) is None


@pytest.mark.parametrize("pid", [None, "many", -1, [1]])
def test_a_damaged_signature_proves_nothing(pid):
    assert is_running(signature() | {"pid": pid}) is None


@pytest.mark.parametrize("content", [None, b"", b'{"pid": 1', b"[1]", b"\xff"])
def test_an_unreadable_signature_is_of_another_process(content):
    assert describe(parse(content)) == "another process"


def test_a_heartbeat_outlasts_failures_and_ends_with_its_block():
    failures = []
    with Heartbeat(lambda: 1 / 0, 0.001, failed=failures.append, patience=None):
        wait_for(lambda: len(failures) > 2)
    count = len(failures)
    time.sleep(0.05)
    assert len(failures) == count
    assert isinstance(failures[-1], ZeroDivisionError)


def test_a_heartbeat_at_both_ends_knows_its_last_beat_and_the_starters_context():
    setting, beats = contextvars.ContextVar("setting"), []
    setting.set("ours")

    def beat():
        beats.append((setting.get(), heartbeat.stopped.is_set()))

    heartbeat = Heartbeat(beat, 3600, at_both_ends=True, patience=None)
    with heartbeat:
        wait_for(lambda: beats)
    assert beats == [("ours", False), ("ours", True)]
