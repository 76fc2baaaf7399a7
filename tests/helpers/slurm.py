"""A real SLURM of one node, on loopback, that shares nothing with any other on this machine."""

import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.helpers.support import free_port, wait_for

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "squeue", "scancel", "scontrol", "sinfo")


def _loopback_address():
    """Skips the test where this SLURM cannot run. CI must not pass by lacking it."""
    unable = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    if not all(map(shutil.which, PROGRAMS)):
        unable("needs SLURM: apt-get install slurmctld slurmd slurm-client munge")
    if os.geteuid():
        unable("needs root, to start SLURM")
    # The daemons listen either everywhere or at the address of the host's name.
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        pytest.skip("needs a host name that resolves, to keep SLURM on loopback")
    if not ipaddress.ip_address(address).is_loopback:
        pytest.skip(
            f"SLURM would listen on {address}; map the host name to 127.0.0.1 in /etc/hosts"
        )
    return address


def _configuration(folder, address):
    node = socket.gethostname().partition(".")[0]
    settings = {
        "ClusterName": "pdifmp",
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/socket",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmctldHost": f"{node}({address})",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "MailProg": shutil.which("true"),
        "ProctrackType": "proctrack/linuxproc",  # a container may have no cgroups to offer
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "SlurmdParameters": "config_overrides",  # the node is as big as it is said to be
        "KillWait": 2,
        "NodeName": f"{node} NodeAddr={address} CPUs=8 RealMemory=64000",
    }
    lines = [f"{key}={value}" for key, value in settings.items()]
    partitions = [
        "PartitionName=open Nodes=ALL Default=YES",
        "PartitionName=shut Nodes=ALL State=DOWN",
    ]
    return "\n".join([*lines, *partitions, ""])


class Slurm:
    def __init__(self, configuration):
        self.environment = {"SLURM_CONF": str(configuration)}

    def call(self, *command):
        options = {"capture_output": True, "text": True, "timeout": 120}
        return subprocess.run(command, env=os.environ | self.environment, **options).stdout

    def jobs(self, states="PENDING,RUNNING"):
        return set(self.call("squeue", "-h", "-o", "%i", "-t", states).split())

    def cancel_all(self):
        if jobs := self.jobs():
            self.call("scancel", *jobs)
        return jobs

    def empty(self):
        self.cancel_all()
        wait_for(lambda: not self.jobs("PENDING,RUNNING,COMPLETING"))


@contextmanager
def running_slurm():
    address = _loopback_address()
    with ExitStack() as stack:
        # Not pytest's folder, whose path may be too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pdifmp-slurm-")))
        (folder / "slurm.conf").write_text(_configuration(folder, address))
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))
        slurm, log = Slurm(folder / "slurm.conf"), folder / "daemons.log"
        output, daemons = stack.enter_context(log.open("w")), []

        def start(*command):
            environment = os.environ | slurm.environment
            daemons.append(subprocess.Popen(command, env=environment, stdout=output, stderr=output))
            stack.callback(daemons[-1].wait)
            stack.callback(daemons[-1].kill)

        def until(condition):
            wait_for(lambda: any(daemon.poll() is not None for daemon in daemons) or condition())
            assert all(daemon.poll() is None for daemon in daemons), log.read_text()

        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        # --force, because munge objects to a socket that only its owner can reach.
        start("munged", "-F", "--force", *(f"--{o}={folder / name}" for o, name in files.items()))
        until((folder / "socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        until(lambda: slurm.call("sinfo", "-h", "-p", "open", "-o", "%t").strip() == "idle")
        sockets = [s for daemon in daemons for s in psutil.Process(daemon.pid).net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {address}
        stack.callback(slurm.empty)
        yield slurm
