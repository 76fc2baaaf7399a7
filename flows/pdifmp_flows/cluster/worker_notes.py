"""Bring what workers log about their kernels to the user, who does not see a worker's log."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_TOPIC, _LOGGER = "pdifmp-notes", "pdifmp_tasks.compiled"


class _ToTheDriver(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.worker: Any = None
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.said.add(message := record.getMessage())
        self.worker.log_event(_TOPIC, message)


_HANDLER = _ToTheDriver()


def send_from(worker: Any) -> None:
    """A worker's side. A logger takes one handler only once."""
    _HANDLER.worker = worker
    logging.getLogger(_LOGGER).addHandler(_HANDLER)


def with_notes(work: Callable[[], Any]) -> Any:
    from distributed import get_worker

    send_from(get_worker())
    return work()


def said_so_far() -> list[str]:
    """Our own workers begin to compile before the driver listens, so it asks them for this."""
    return sorted(_HANDLER.said)


@contextmanager
def listening(client: Any) -> Iterator[deque[str]]:
    """The driver's side: the messages, as they arrive."""
    messages: deque[str] = deque(maxlen=100)
    client.subscribe_topic(_TOPIC, lambda event: messages.append(str(event[1])))
    try:
        yield messages
    finally:
        with suppress(Exception):  # the client may have lost its scheduler
            client.unsubscribe_topic(_TOPIC)
