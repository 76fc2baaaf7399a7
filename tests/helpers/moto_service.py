"""S3, as moto's server on loopback, behind a front that counts requests and can spoil replies."""

import random
import socket
import threading
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server
from werkzeug.test import run_wsgi_app

from tests.helpers.support import free_port


class Fault(NamedTuple):
    """What the client gets in place of the true reply. Without a status, the connection breaks."""

    status: int | None = None
    code: str = ""
    applied: bool = False  # the request takes effect all the same

    def response(self):
        body = f"<Error><Code>{self.code}</Code><Message>{self.code}</Message></Error>"
        return Response(body if self.code else "", self.status, content_type="application/xml")


SLOW_DOWN = Fault(503, "SlowDown")


def at_random(share, faults, seed):
    """A rule that spoils a share of the replies.

    Each draw follows from the seed, the request and how often that has been made, so it does not
    depend on the order in which threads arrive.
    """
    made = Counter()

    def rule(operation, key):
        made[operation, key] += 1
        draws = random.Random(f"{seed} {operation} {key} {made[operation, key]}")
        return draws.choice(faults) if draws.random() < share else None

    return rule


def first(faults, operation, key=""):
    """A rule that answers the first requests of one kind with these faults, in turn."""
    left = iter(faults)
    return lambda *seen: next(left, None) if seen[0] == operation and key in seen[1] else None


def _operation(request):
    if "uploads" in request.args:
        return "list uploads" if request.method == "GET" else "begin"
    if "uploadId" in request.args:
        return {"PUT": "send", "POST": "complete", "DELETE": "abort"}[request.method]
    return "list" if "list-type" in request.args else request.method.lower()


class Service:
    """Its objects outlast an outage, because they live in this process."""

    def __init__(self):
        self.port, self.server = free_port(), None
        self._rule, self._seen, self._one_at_a_time = None, [], threading.Lock()
        # Moto's whole server would spend half of each request finding out that it is for S3.
        self._moto = create_backend_app("s3")

    def start(self):
        self.server = make_server("127.0.0.1", self.port, self._front, threaded=True)
        self._serving = threading.Thread(target=self.server.serve_forever, daemon=True)
        self._serving.start()

    def stop(self):
        self.server.shutdown()
        self._serving.join()
        self.server.server_close()

    @contextmanager
    def answering(self, rule=None):
        """`rule(operation, key)` gives a fault or None. Yields each request's three, as a list."""
        self._rule, self._seen = rule, []
        try:
            yield self._seen
        finally:
            self._rule, self._seen = None, []

    def open_uploads(self, store):
        """Their keys, in order."""
        start = store.removeprefix("s3://prices/")
        keys = (upload.key_name for upload in list(self._uploads().values()))
        return sorted(key.removeprefix(start) for key in keys if key.startswith(start))

    def _uploads(self):
        return s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_bucket("prices").multiparts

    def _front(self, environ, start_response):
        request = Request(environ, populate_request=False)
        asked = _operation(request), request.path.partition(".zarr/")[2]
        with self._one_at_a_time:
            fault = self._rule and self._rule(*asked)
            self._seen.append((*asked, fault))
        if not fault:
            return self._true_reply(request)(environ, start_response)
        if fault.applied:
            run_wsgi_app(self._true_reply(request), environ, buffered=True)
        else:
            request.get_data()
        if fault.status:
            return fault.response()(environ, start_response)
        environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return Response()(environ, start_response)

    def _true_reply(self, request):
        """To an upload that has ended, S3 answers 404, where moto would answer 500."""
        if "uploadId" in request.args and request.args["uploadId"] not in self._uploads():
            request.get_data()
            return Fault(404, "NoSuchUpload").response()
        return self._moto
