"""How many cores this process may use."""

import os
import sys

# Of SLURM, PBS Pro, Torque, Grid Engine and LSF.
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)


def of_machine() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def within_allocation(cores: int) -> int:
    """No more than a batch job was given here. Not every queue confines its jobs to that."""
    counts = (os.environ.get(name, "") for name in _ALLOCATIONS)
    given = (int(count) for count in counts if count.isdecimal() and int(count))
    return min(cores, next(given, cores))
