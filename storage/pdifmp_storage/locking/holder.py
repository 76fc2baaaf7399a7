"""What a store's lock tells others of the run that holds it."""

from contextlib import suppress
from typing import NamedTuple, Self

from pdifmp_storage.errors import StoreError
from pdifmp_storage.locking.liveness import Signature, describe


class Progress(NamedTuple):
    """How far the holder's run has got."""

    share: float
    workers: int
    seconds_left: float | None
    reported: float  # as time.time() gives it


class Holder(NamedTuple):
    description: str
    progress: Progress | None

    @classmethod
    def of(cls, signed: Signature) -> Self:
        with suppress(KeyError, TypeError):
            return cls(describe(signed), Progress(*signed["progress"]))
        return cls(describe(signed), None)


def refusal(url: str, holder: Signature) -> StoreError:
    return StoreError(
        f"{url} is being written by {describe(holder)}; "
        "wait for it, stop it, or choose another store"
    )
