"""The stopping policies, which watch simulated paths and decide when each is paid.

Each is a `Policy`. None moves a path, and each has kernels of its own, so a method compiles only
what it uses.
"""

from typing import Protocol

from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.compiled.random import Stream


class Policy(Protocol):
    outcomes: Array
    """One OUTCOMES record for each holder. Only american exercise has a second."""

    def pay_block(self, stream: Stream) -> None:
        """Simulate the block that has these random numbers, and fill in its outcomes."""
