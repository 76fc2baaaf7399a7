"""Single requests to S3, each repeated with back-off until it is answered or patience runs out.

botocore's own retries are turned off. They count attempts, where we promise a time, and they pass
over a 409, a bare 429 and a body that is cut short. Replies are judged by their HTTP status,
on which servers agree, and not by the words in them.
"""

import random
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from pdifmp_storage.errors import StoreError

Item = TypeVar("Item")
Result = TypeVar("Result")

READ_SECONDS = 20.0
OUTAGE_SECONDS = 120.0
"""How long a request is repeated, once S3 has answered at all."""
BRIEF_SECONDS = 3.0
"""How long before that, as the address may be wrong, and while clearing up after a failure."""

_PAUSE_SECONDS = 0.05, 5.0  # the first between two attempts, and the longest
_CONNECTIONS = 10  # the size of botocore's pool
# These come with a 400, although the same request may well succeed.
_SPOILED_ON_THE_WAY = ("RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch")
_PERMISSIONS = {
    "get_object": "GetObject",
    "head_object": "GetObject",
    "list_objects_v2": "ListBucket",
    "list_multipart_uploads": "ListBucketMultipartUploads",
    "abort_multipart_upload": "AbortMultipartUpload",
    "delete_object": "DeleteObject",
}  # Every other operation that we use needs PutObject.


class RefusedError(StoreError):
    """S3 understood a request, and repeating it would not help."""


class AbsentError(RefusedError):
    """There is no such object, upload, part or bucket."""


class ConditionError(RefusedError):
    """The object is not as `IfMatch` or `IfNoneMatch` demanded."""


class Requests:
    """Credentials and the endpoint come from the usual AWS variables and files.

    A request whose reply is lost may have taken effect, so each must be safe to repeat.
    """

    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise StoreError(f"{url} needs s3fs; install pdifmp with its s3 extra") from None
        self._patience, self._has_answered = BRIEF_SECONDS, False
        self._fs = s3fs.S3FileSystem(
            skip_instance_cache=True,
            max_concurrency=1,  # for each object, or every read would first ask for its size
            config_kwargs={
                "connect_timeout": 5,
                "read_timeout": READ_SECONDS,
                "retries": {"total_max_attempts": 1},
            },
        )
        self._fs.retries = 1
        self._url, self.bucket = url, self._fs.split_path(url)[0]

    def call(self, operation: str, until: threading.Event | None = None, **arguments: Any) -> Any:
        """One of boto3's operations, on our bucket. Once `until` is set, it is not repeated."""
        send = lambda: self._fs.call_s3(operation, Bucket=self.bucket, **arguments)
        return self._repeat(operation, send, until)

    def read(self, path: str) -> bytes:
        return bytes(self._repeat("get_object", lambda: self._fs.cat_file(f"{self.bucket}/{path}")))

    def at_once(self, call: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        with ThreadPoolExecutor(_CONNECTIONS) as threads:
            try:
                return list(threads.map(call, items))
            except KeyboardInterrupt:
                self._patience = BRIEF_SECONDS  # or the threads would sit out a whole outage
                raise

    def _repeat(
        self, operation: str, send: Callable[[], Result], until: threading.Event | None = None
    ) -> Result:
        began, (pause, longest) = time.monotonic(), _PAUSE_SECONDS
        until = until or threading.Event()
        while True:
            try:
                result = send()
            except Exception as error:  # botocore and aiohttp share no base class
                status, code = _reply_to(error)
                is_final = _is_final(status, code)
                if is_final or (status and not self._has_answered):
                    self._patience, self._has_answered = OUTAGE_SECONDS, True
                if is_final:
                    raise self._refusal(operation, status, code, error) from error
                if time.monotonic() - began > self._patience:
                    self._patience = BRIEF_SECONDS
                    raise self._outage(status, error) from error
                # Chance spreads out the requests that were turned away together.
                if until.wait(pause * random.uniform(0.5, 1)):
                    raise self._outage(status, error) from error
                pause = min(2 * pause, longest)
            else:
                self._patience, self._has_answered = OUTAGE_SECONDS, True
                return result

    def _outage(self, status: int, error: Exception) -> StoreError:
        if status:
            mend = "run again when the service has recovered, or is less busy"
            return StoreError(self._message(f"it keeps answering {status} ({_words(error)})", mend))
        mend = "check the network, the credentials and AWS_ENDPOINT_URL, then run again"
        return StoreError(self._message(_words(error), mend))

    def _refusal(self, operation: str, status: int, code: str, error: Exception) -> RefusedError:
        if code == "NoSuchBucket":
            return AbsentError(f"the bucket of {self._url} does not exist; create it")
        mend = "check the credentials, the region and AWS_ENDPOINT_URL, then run again"
        if status == 403:
            permission = _PERMISSIONS.get(operation, "PutObject")
            mend = f"check the credentials, and that they allow s3:{permission}, then run again"
        elif status == 501:
            mend = "choose a service that supports conditional requests and multipart uploads"
        kinds = {404: AbsentError, 412: ConditionError}
        kind = AbsentError if code == "InvalidPart" else kinds.get(status, RefusedError)
        return kind(self._message(f"it answers {status} to {operation} ({_words(error)})", mend))

    def _message(self, problem: str, mend: str) -> str:
        return f"cannot use {self._url}: {problem}; {mend}; stored results are safe"


def _reply_to(error: Exception) -> tuple[int, str]:
    """The HTTP status, 0 if no reply came, and S3's code. s3fs wraps botocore's error."""
    reply = getattr(error.__cause__, "response", None)
    if not isinstance(reply, dict):
        return 0, ""
    status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return status, reply.get("Error", {}).get("Code", "")


def _is_final(status: int, code: str) -> bool:
    """A 409 is a clash with a request still under way.

    A reply to HEAD has no body, so its code is only "400", and the cause may be one that passes.
    """
    may_pass = status in (408, 409, 429) or code in (*_SPOILED_ON_THE_WAY, "400")
    return status == 501 or (300 <= status < 500 and not may_pass)


def _words(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
