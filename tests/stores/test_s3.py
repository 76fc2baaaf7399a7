"""Stores on S3, against moto's server on loopback."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import s3fs
import xarray as xr

import pdifmp
from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.run import run_sweep
from pdifmp_flows.stages import Listener
from pdifmp_storage.locking.holder import Progress
from pdifmp_storage.locking.lease import Lease
from pdifmp_storage.locking.liveness import signature
from pdifmp_storage.media.bucket import Bucket
from pdifmp_storage.writer import Writer
from pdifmp_tasks.heartbeat import Heartbeat
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.support import (
    ENDLESS,
    MEDIUM,
    Tracked,
    assert_kept,
    assert_resumes,
    assert_same_bits,
    released_store,
    snapshot,
    sweep,
    wait_for,
)
from tests.stores.test_store import BASE, HOLDER, RELEASED_HOLDER, RELEASED_WORDING

pytestmark = pytest.mark.services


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
@pytest.mark.slow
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


def test_a_released_writers_lease_holds_until_it_is_no_longer_renewed(store, monkeypatch):
    monkeypatch.setattr("pdifmp_storage.locking.lease.RENEW_SECONDS", 0.1)
    theirs = RELEASED_HOLDER | {"token": "5f1c", "space": "node7 1798125600 pid:[4026531836]"}
    bucket, lease, renewals = Bucket(store), Lease(Bucket(store)), count()

    def renew():
        content = json.dumps(theirs | {"renewals": next(renewals)})
        bucket.put_unguarded("_pdifmp/lease-4", content.encode())

    renew()
    with (
        Heartbeat(renew, 0.1, patience=None),
        pytest.raises(pdifmp.PdifmpError, match="process 4242 of ana on node7, since 2026-12-24"),
    ):
        lease.acquire()
    monkeypatch.setattr("pdifmp_storage.locking.lease.LEASE_SECONDS", 0.5)
    began = time.monotonic()
    lease.acquire()
    waited, ours = time.monotonic() - began, json.loads(bucket.get("_pdifmp/lease-5"))
    described = lease.holder().description
    lease.release()
    assert waited > 0.5
    assert RELEASED_WORDING.format(**ours) == described


def test_a_lease_that_a_living_process_left_behind_is_taken_over(store, monkeypatch):
    monkeypatch.setattr("pdifmp_storage.locking.lease.LEASE_SECONDS", 0.1)
    Bucket(store).create("_pdifmp/lease-1", json.dumps(signature()).encode())
    lease = Lease(Bucket(store))
    lease.acquire()
    lease.release()
    assert Bucket(store).names("_pdifmp") == ["lease-2"]


def contents(store):
    """But for the lease, which changes hands."""
    found = s3fs.S3FileSystem(skip_instance_cache=True).cat(store, recursive=True, on_error="omit")
    return {key: content for key, content in found.items() if "/lease-" not in key}


@pytest.mark.parametrize(
    ("operation", "key"),
    [
        pytest.param("create_multipart_upload", "zarr.json", marks=pytest.mark.slow),
        pytest.param("upload_part", "zarr.json", marks=pytest.mark.slow),
        ("complete_multipart_upload", "zarr.json"),
        pytest.param("complete_multipart_upload", "price/0.0", marks=pytest.mark.slow),
        pytest.param("delete_object", "price/c.0.0", marks=pytest.mark.slow),
    ],
)
def test_a_displaced_writer_cannot_change_the_store(
    run, service, store, monkeypatch, operation, key
):
    """One request of its extension is held up, and arrives when another writer has long finished."""
    monkeypatch.setattr("pdifmp_storage.locking.lease.LEASE_SECONDS", 0.1)
    held, released = threading.Event(), threading.Event()

    class Delayed(Bucket):
        def _call(self, *request, **arguments):
            if request == (operation, key):
                held.set()
                released.wait()
            return super()._call(*request, **arguments)

    def extend():
        with Writer(Delayed(store), pdifmp.load_spec(BASE, {"s0": [30, 36, 40]})) as writer:
            writer._lock._heartbeat.stop()  # it renews no more, as if it were cut off
            writer.begin()

    first = run(BASE, store)
    with ThreadPoolExecutor(1) as threads:
        displaced = threads.submit(extend)
        try:
            wait_for(lambda: held.is_set() or displaced.done())
            run(sweep(s0=[36, 38, 40], lambda0=[1, 3]), store)
            left = contents(store)
        finally:
            released.set()
        with pytest.raises(pdifmp.PdifmpError, match="another writer took over"):
            displaced.result()
    assert held.is_set()
    assert contents(store) == left
    assert service.open_uploads(store) == []
    assert_kept(first, pdifmp.open(store))


def test_only_one_contender_creates_a_lease(store):
    assert [Bucket(store).create("lease", name) for name in (b"a", b"b")] == [True, False]


@pytest.mark.slow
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


def test_status_shows_the_progress_in_the_lease(store, invoke):
    with Writer(Bucket(store), pdifmp.load_spec(BASE)) as writer:
        writer.begin()
        writer.report(Progress(0.42, 8, 300, time.time() - 600))
        wait_for(lambda: Lease(Bucket(store)).holder().progress)
        assert "42% done, 8 workers, 5.0 min left, as of 10." in invoke("status", store)[1]


@pytest.mark.slow
def test_a_long_outage_gives_an_error_and_a_store_that_resumes(
    run, client, service, store, monkeypatch
):
    # The wait for a reply stays as it is, or a slow one would count as the outage.
    monkeypatch.setattr("pdifmp_storage.media.s3_requests.OUTAGE_SECONDS", 1.0)
    monkeypatch.setattr("pdifmp_storage.media.s3_requests.BRIEF_SECONDS", 0.1)
    watcher = Bucket(store)

    class Outage(Listener):
        begun = False

        def progress(self, snapshot):
            if not self.begun and watcher.get("status/c.0.0.0"):
                self.begun = True
                service.stop()

    outage = Outage()
    with pytest.raises(pdifmp.PdifmpError, match=r"cannot use s3://.*results are safe") as error:
        run_sweep(pdifmp.load_spec(ENDLESS), store, Compute(client=client), outage, False, False)
    assert outage.begun, error.value
    service.start()
    assert_resumes(run, store)
