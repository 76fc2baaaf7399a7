"""Dask's dashboard, which is served only on request."""

import re
import sys

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import pdifmp
from tests.clusters.test_clusters import Cluster
from tests.helpers.support import ENDLESS, start_sweep, sweep, wait_for

pytestmark = pytest.mark.services

QUEUE = {
    "class": "dask_jobqueue.local.LocalCluster",
    "options": {"cores": 1, "memory": "2GB", "shared_temp_directory": "."},
}


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (ENDLESS, ["--workers", 1]),
        pytest.param(ENDLESS | {"cluster": QUEUE}, [], marks=pytest.mark.slow),
    ],
)
def test_it_is_served_on_loopback_and_only_shows(spec, options):
    from bokeh.util.token import generate_jwt_token, generate_session_id

    with start_sweep(spec, "--dashboard", "--no-prefect", *options) as driver:
        wait_for(lambda: "1 worker" in driver.output or driver.poll() is not None)
        (port,) = re.findall(r"no password: http://127.0.0.1:(\d+)/status", driver.output)
        assert {address.ip for address in driver.listeners()} == {"127.0.0.1"}

        def status(page):
            return httpx.get(f"http://127.0.0.1:{port}/{page}", timeout=60).status_code

        assert status("status") == status("statics/css/base.css") == 200
        others = [f"proxy/{port}/127.0.0.1/status", "jupyter/api", "api/v1", "info/main/logs.html"]
        assert set(map(status, others)) == {404}

        def listen(origin):
            protocols = ["bokeh", generate_jwt_token(generate_session_id())]
            address = f"ws://127.0.0.1:{port}/status/ws"
            with connect(address, origin=origin, subprotocols=protocols, proxy=None) as socket:
                return socket.recv(60)

        assert "ACK" in listen("http://localhost:8787")  # as through a tunnel
        with pytest.raises(InvalidStatus):
            listen("http://elsewhere.example")


def test_a_joined_cluster_gives_its_own_address_if_it_has_one(client, capsys):
    pdifmp.run(sweep(), "out.zarr", client=client, dashboard=True, prefect=False)
    assert f"dashboard: {client.dashboard_link}" in capsys.readouterr().err
    address = client.scheduler.address
    pdifmp.run(sweep(), "again.zarr", scheduler=address, dashboard=True, prefect=False)
    assert f"dashboard: {client.dashboard_link}" in capsys.readouterr().err
    with Cluster() as cluster, pytest.raises(pdifmp.PdifmpError, match="no workers"):
        options = {"scheduler": cluster.address, "wait": 1, "prefect": False}
        pdifmp.run(sweep(), "none.zarr", dashboard=True, **options)
    assert "serves no dashboard" in capsys.readouterr().err


def test_without_bokeh_the_mend_is_named(monkeypatch, invoke):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    status, _, err = invoke("run", "demo", "--dashboard", "--no-prefect")
    assert status == 2
    assert "pip install bokeh" in err
