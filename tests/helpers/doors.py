"""Call on each listener of a process that a test has started, as a client with no credentials."""

import asyncio
import socket
import ssl
from contextlib import suppress

import httpx
import pytest
from distributed.core import rpc
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

DASK_PAGES = ["info/main/workers.html", "json/identity.json", "metrics", "status"]


def assert_closed_to_strangers(process):
    """Returns the kinds of listener that were found."""
    kinds = set()
    for host, port in process.listeners():
        assert host == "127.0.0.1"
        with suppress(ConnectionRefusedError, httpx.ConnectError):  # it has ended meanwhile
            kinds.add(_call_on(host, port))
    return kinds


def _call_on(host, port):
    try:
        answer = httpx.post(f"http://{host}:{port}/api/block_documents/filter", timeout=60)
    except (httpx.ReadError, httpx.RemoteProtocolError):
        _assert_wants_a_certificate(host, port)
        return "dask"
    if answer.status_code == 401:
        with pytest.raises(WebSocketException):
            connect(f"ws://{host}:{port}/api/events/out", proxy=None).recv(60)
        return "prefect"
    assert answer.status_code == 404
    assert {httpx.get(f"http://{host}:{port}/{page}").status_code for page in DASK_PAGES} == {404}
    return "empty"


def _assert_wants_a_certificate(host, port):
    async def identify():
        async with rpc(f"tcp://{host}:{port}", timeout=0.5) as remote:
            return await remote.identity()

    with pytest.raises(OSError):
        asyncio.run(identify())
    trusting = ssl.create_default_context()
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    with (
        socket.create_connection((host, port), 60) as plain,
        suppress(ssl.SSLError, ConnectionResetError),
        trusting.wrap_socket(plain) as encrypted,
    ):
        assert encrypted.recv(1) == b""  # Dask greets a client that it has let in
