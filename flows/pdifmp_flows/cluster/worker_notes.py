"""Bring what workers log about their kernels to the user, who does not see a worker's log."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_TOPIC, _LOGGER = "pdifmp-notes", "pdifmp_tasks.compiled"


class _ToTheDriver(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from distributed import get_worker

        with suppress(ValueError):  # this thread is not running a task
            get_worker().log_event(_TOPIC, record.getMessage())


_HANDLER = _ToTheDriver()


def with_notes(work: Callable[[], Any]) -> Any:
    """A worker's side. A logger takes one handler only once."""
    logging.getLogger(_LOGGER).addHandler(_HANDLER)
    return work()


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
