"""Dask's dashboard: what it may serve, and where to find it."""

import importlib.util
import os
import urllib.error
import urllib.request
from typing import Any

from pdifmp_flows.cluster import dask_private
from pdifmp_flows.cluster.connection import Connection
from pdifmp_flows.companion import LOOPBACK
from pdifmp_flows.errors import ServiceError


def confine() -> None:
    """Call this in the scheduler's process, before it starts."""
    import dask.config

    # Of Dask's usual pages this leaves out, above all, a proxy to other ports.
    dask.config.set({"distributed.scheduler.http.routes": ["distributed.http.statics"]})
    # Dask lets any site that is open in the owner's browser connect. Its own setting needs a port.
    os.environ.setdefault("BOKEH_ALLOW_WS_ORIGIN", f"{LOOPBACK},localhost")


def require_bokeh() -> None:
    if importlib.util.find_spec("bokeh") is None:
        raise ServiceError(
            "dashboard: it needs bokeh; install pdifmp's extra dashboard, or: pip install bokeh"
        )


def link_of_own(cluster: Any) -> str:
    """Dask's own link names the scheduler's interface, where the dashboard may not listen."""
    address = dask_private.http_address(cluster)
    if address and address[0] == LOOPBACK:
        return f"http://{LOOPBACK}:{address[1]}/status"
    return str(cluster.dashboard_link)


def link_of_joined(connection: Connection) -> str:
    """Every scheduler lists a port for it, so only a request shows that there is none."""
    from distributed.comm.addressing import get_address_host
    from distributed.utils import format_dashboard_link

    client = connection.client
    if client.cluster is not None:
        link = str(client.cluster.dashboard_link)
    elif port := connection.ask(dask_private.http_port):
        link = format_dashboard_link(get_address_host(client.scheduler.address), port)
    else:
        return ""
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link, timeout=3).close()
    except (OSError, ValueError) as error:  # it may still be in reach of the user's browser
        if isinstance(error, urllib.error.HTTPError) and error.code == 404:
            return ""
    return link
