"""A run's progress, in words."""

from collections.abc import Iterator
from contextlib import contextmanager

from pdifmp.display.meter import Meter, meter
from pdifmp.display.wording import counted, duration
from pdifmp_flows.cluster.dispatch import Snapshot
from pdifmp_flows.stages import Listener


@contextmanager
def progress_display(shown: bool = True) -> Iterator[Listener]:
    if not shown:
        yield Listener()
    else:
        with meter() as display:
            yield _Metered(display)


def _describe(now: Snapshot) -> str:
    parts = [f"{now.share:4.0%}  {now.done:,}/{now.cells:,} cells"]
    if now.failed:
        parts.append(f"{now.failed:,} failed")
    parts.append(counted(now.threads, "worker") if now.threads else "waiting for workers")
    if now.done == now.cells:
        parts.append(f"took {duration(now.seconds)}")
    elif now.seconds_left is not None:
        parts.append(f"{duration(max(now.seconds_left, 1))} left")
    return ", ".join(parts)


class _Metered(Listener):
    def __init__(self, display: Meter) -> None:
        self._display = display

    def note(self, message: str) -> None:
        self._display.note(message)

    def progress(self, snapshot: Snapshot) -> None:
        finished = snapshot.done == snapshot.cells
        self._display.show(snapshot.share, _describe(snapshot), snapshot.seconds, finished)
