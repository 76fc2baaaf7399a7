"""Stores on S3, against moto's server on loopback."""

import json
import logging
import threading

import boto3
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import pdifmp
from flows.clusters import Compute
from flows.run import run_sweep
from flows.stages import Listener
from pdifmp_tasks.version import NUMERICS_VERSION
from storage.medium import Bucket
from storage.writer import Writer
from tests.support import (
    ENDLESS,
    MEDIUM,
    Tracked,
    assert_kept,
    assert_resumes,
    assert_same_bits,
    free_port,
    released_store,
    snapshot,
    sweep,
    wait_for,
)
from tests.test_store import BASE, HOLDER


class Service:
    """Its objects outlast an outage, because they live in this process."""

    def __init__(self):
        self.port, self.server = free_port(), None

    def start(self):
        self.server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.server.start()

    def stop(self):
        self.server.stop()
        self.server._server.server_close()


@pytest.fixture(scope="module")
def service():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    started = Service()
    started.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{started.port}")
        boto3.client("s3").create_bucket(Bucket="prices")
        yield started
    started.stop()


@pytest.fixture
def store(service, tmp_path):
    return f"s3://prices/{tmp_path.name}/out.zarr"


def test_resume_extension_and_refusals(run, store):
    first = run(BASE, store)
    wider = sweep(s0=[36, 38, 40], lambda0=[1, 3], eta=[0, 0.1])
    extended = run(wider, store)
    assert_kept(first, extended)
    assert_same_bits(extended, run(wider, "local.zarr"))
    assert (xr.open_zarr(store).price.values == extended.price.values).all()
    assert pdifmp.open(store.replace("out", "*")).run.values.tolist() == ["out"]
    with pytest.raises(pdifmp.PdifmpError, match="seed is 1 in the store"):
        run(pdifmp.load_spec(BASE, {"seed": 2}), store)
    with pytest.raises(pdifmp.PdifmpError, match="was not made by pdifmp"):
        run(BASE, store.removesuffix("/out.zarr"), overwrite=True)
    with pytest.raises(pdifmp.PdifmpError, match="does not exist; create it"):
        run(BASE, "s3://no-such-bucket/out.zarr")


@pytest.mark.filterwarnings("ignore:.*(--refresh|outside this spec)")
def test_a_released_store_is_migrated_and_refreshed(run, store):
    spec = pdifmp.load_spec(released_store(), {"lambda0": [5]})
    files = snapshot("old.zarr").items()
    Bucket(store).put({str(path.relative_to("old.zarr")): content for path, content in files})
    refreshed = run(spec, store, refresh=True)
    assert (refreshed.numerics.sel(lambda0=5) == NUMERICS_VERSION).all()
    assert_same_bits(refreshed, run(spec, "old.zarr", refresh=True))
    xr.testing.assert_equal(xr.open_zarr(store).runtime_s, refreshed.runtime_s)
    assert not [name for name in Bucket(store).names("_pdifmp") if "refreshed" in name]


def test_a_live_holder_is_named_and_a_dead_one_does_not_block(run, store):
    with Tracked("-c", HOLDER.replace("out.zarr", store) % BASE) as holder:
        wait_for(lambda: "holding" in holder.output)
        with pytest.raises(pdifmp.PdifmpError, match=f"being written by process {holder.pid}"):
            run(BASE, store)
    assert (run(BASE, store).status == 1).all()


def test_a_silent_holder_on_another_host_is_replaced_and_fenced_off(run, store, monkeypatch):
    monkeypatch.setattr("storage.lock.LEASE_SECONDS", 1.0)
    with Writer(Bucket(store), pdifmp.load_spec(BASE)) as paused:
        paused._lock._stop.set()  # as if its machine were suspended
        Bucket(store).put(
            {"_pdifmp/lease-1": json.dumps({"pid": 1, "space": "elsewhere"}).encode()}
        )
        assert (run(BASE, store).status == 1).all()
        with pytest.raises(pdifmp.PdifmpError, match="another writer took over"):
            paused.begin()


def test_only_one_contender_creates_a_lease(store):
    assert [Bucket(store).create("lease", name) for name in (b"a", b"b")] == [True, False]


def test_a_short_outage_is_waited_out(run, service, store):
    class Outage(Listener):
        timer = None

        def progress(self, snapshot):  # the first call comes before the last write
            if not self.timer:
                service.stop()
                self.timer = threading.Timer(4, service.start)
                self.timer.start()

    outage = Outage()
    run_sweep(pdifmp.load_spec(MEDIUM), store, Compute(1), outage, overwrite=False, prefect=False)
    outage.timer.join()
    assert_same_bits(pdifmp.open(store), run(MEDIUM, "local.zarr"))


def test_a_long_outage_gives_an_error_and_a_store_that_resumes(
    run, client, service, store, monkeypatch
):
    monkeypatch.setattr("storage.medium.OUTAGE_SECONDS", 1.0)
    monkeypatch.setattr("storage.medium.READ_SECONDS", 2.0)
    watcher = Bucket(store)

    class Outage(Listener):
        begun = False

        def progress(self, snapshot):
            if not self.begun and watcher.get("status/c.0.0.0"):
                self.begun = True
                service.stop()

    with pytest.raises(pdifmp.PdifmpError, match=r"cannot use s3://.*stored results are safe"):
        run_sweep(pdifmp.load_spec(ENDLESS), store, Compute(client=client), Outage(), False, False)
    service.start()
    assert_resumes(run, store)
