"""S3 as it really answers: it throttles, refuses, loses replies and leaves uploads open."""

from collections import Counter
from itertools import chain, repeat

import boto3
import pytest

import pdifmp
from pdifmp_storage.locking.lease import Lease
from pdifmp_storage.media.bucket import Bucket
from tests.helpers.moto_service import SLOW_DOWN, Fault, at_random, first
from tests.helpers.support import assert_same_bits, sweep

pytestmark = pytest.mark.services

SMALL = sweep(s0=[36, 40], lambda0=[1, 3])
DENIED = Fault(403, "AccessDenied")
UNMET = Fault(412, "PreconditionFailed")  # without the element "Condition" that AWS adds
LOST = Fault(applied=True)
PASSING = [
    SLOW_DOWN,
    Fault(500, "InternalError"),
    Fault(502),
    Fault(429),
    Fault(409, "ConditionalRequestConflict"),
    Fault(400, "RequestTimeout"),
    Fault(),
    Fault(503, "ServiceUnavailable", applied=True),
    LOST,
]
MORE_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6)]


@pytest.fixture
def store(service, tmp_path):
    return f"s3://prices/{tmp_path.name}/out.zarr"


@pytest.fixture
def held(store):
    """The store's bucket, under its lease."""
    bucket = Bucket(store)
    lease = Lease(bucket)
    lease.acquire()
    yield bucket
    lease.release()


@pytest.fixture(scope="module")
def bucket(service):
    """Shared by the tests that leave it empty, since a new client takes longer than they do."""
    return Bucket("s3://prices/shared.zarr")


@pytest.fixture(scope="module")
def usual(run, service):
    """The results of an undisturbed sweep, and how many requests it made."""
    with service.answering() as seen:
        return run(SMALL, "s3://prices/usual.zarr"), len(seen)


def begin_upload(address):
    key = address.removeprefix("s3://prices/")
    boto3.client("s3").create_multipart_upload(Bucket="prices", Key=key)


def always(fault, operation, key=""):
    return first(repeat(fault), operation, key)


@pytest.mark.parametrize("seed", [0, *MORE_SEEDS])
@pytest.mark.slow
def test_a_sweep_gets_through_when_a_quarter_of_replies_are_503(run, service, store, usual, seed):
    with service.answering(at_random(0.25, [SLOW_DOWN], seed)) as seen:
        ds = run(SMALL, store)
    refused = sum(fault is not None for *_, fault in seen)
    print(f"\nseed {seed}: {len(seen)} requests, {refused} refused; usually {usual[1]}")
    assert_same_bits(ds, usual[0])
    assert service.open_uploads(store) == []
    assert refused > len(seen) / 6
    assert len(seen) <= 2 * usual[1]


@pytest.mark.parametrize("seed", MORE_SEEDS[:3])
def test_a_sweep_and_its_extension_get_through_every_passing_fault(
    run, service, store, usual, seed
):
    with service.answering(at_random(0.25, PASSING, seed)):
        run(sweep(s0=36, lambda0=[1, 3]), store)
        ds = run(SMALL, store)
    assert_same_bits(ds.transpose(*usual[0].dims), usual[0])
    assert service.open_uploads(store) == []


@pytest.mark.parametrize("fault", PASSING, ids=lambda fault: "-".join(map(str, fault)))
def test_only_the_request_that_failed_is_repeated(service, bucket, fault):
    """Each request for `a/0` fails twice, in a write, a read and a deletion."""
    spoiled = Counter()

    def rule(*request):
        if request[1] == "a/0" and spoiled[request] < 2:
            spoiled[request] += 1
            return fault
        return None

    with service.answering(rule) as seen:
        bucket.put({"a/0": b"a", "b/0": b"b"})
        assert bucket.get_all(["a/0", "b/0"]) == [b"a", b"b"]
        bucket.delete(["a/0", "b/0"])
    assert bucket.keys_in("ab") == []
    others = Counter(operation for operation, key, _ in seen if key == "b/0")
    assert others == dict.fromkeys(["begin", "send", "complete", "get", "head", "delete"], 1)
    assert len(spoiled) == len(others)


def test_the_pauses_between_attempts_grow(service, bucket):
    pauses = []

    class Unhurried:
        wait = pauses.append

    with service.answering(first([SLOW_DOWN] * 9, "put")):
        bucket.put_unguarded("lease", b"", until=Unhurried())
    bucket.delete_unguarded(["lease"])
    assert len(pauses) == 9
    assert pauses[:7] == sorted(pauses[:7])
    assert pauses[0] < 0.1 < 2 < pauses[-1] <= 5


def test_a_long_listing_goes_on_from_the_page_that_failed(service, store, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    bucket, keys = Bucket(store), [f"a/{n}" for n in range(5)]
    bucket.put(dict.fromkeys(keys, b""))
    with service.answering(first([None, SLOW_DOWN, SLOW_DOWN], "list")) as seen:
        assert bucket.keys_in(["a"]) == keys
    assert len(seen) == 3 + 2


@pytest.mark.parametrize(
    "faults", [[], [Fault(409, "ConditionalRequestConflict")]], ids=["412", "409"]
)
def test_the_loser_of_a_race_is_told_who_won(service, store, held, faults):
    """The loser looked before the winner wrote, and the server's 412 names no condition."""

    class Late(Bucket):
        def names(self, folder=""):
            return super().names(folder) if seen else []

        def get(self, key):
            return super().get(key) if seen else None

    with (
        service.answering(first(chain(faults, repeat(UNMET)), "put")) as seen,
        pytest.raises(pdifmp.PdifmpError, match=r"is being written by process \d+"),
    ):
        Lease(Late(store)).acquire()


def test_a_lease_whose_reply_was_lost_is_held(service, store):
    with service.answering(first(chain([LOST], repeat(UNMET)), "put")):
        assert Bucket(store).create("lease", b"ours")


def test_a_deletion_whose_reply_was_lost_is_told_from_one_that_was_refused(service, bucket):
    bucket.put({"a/0": b"a"})
    with service.answering(always(UNMET, "delete")), pytest.raises(OSError, match="412"):
        bucket.delete(["a/0"])
    with service.answering(first([LOST, UNMET], "delete")):
        bucket.delete(["a/0"])
    assert bucket.get("a/0") is None


def test_the_next_writer_clears_the_stores_open_uploads_and_no_others(service, store):
    ours = ["/zarr.json", "/price/c.0.0", "/price/c.0.0", "/s0/0", "/_pdifmp/checks/0.0"]
    others = ["/inner.zarr/zarr.json", "/notes.tar", "2/zarr.json"]
    for key in ours + others:
        begin_upload(store + key)
    lease = Lease(Bucket(store))
    lease.acquire()
    left = service.open_uploads(store)
    lease.release()
    assert left == others


def test_an_upload_whose_id_was_lost_is_cleared_at_the_end(service, store):
    lease = Lease(bucket := Bucket(store))
    lease.acquire()
    with service.answering(first([LOST], "begin")):
        bucket.put({"a/0": b"a"})
    assert service.open_uploads(store) == ["/a/0"]
    lease.release()
    assert service.open_uploads(store) == []


def test_a_displaced_writer_leaves_its_successors_uploads_alone(service, store):
    lease = Lease(bucket := Bucket(store))
    lease.acquire()
    bucket.create("_pdifmp/lease-2", b"{}")
    begin_upload(f"{store}/price/0.0")
    lease.release()
    assert service.open_uploads(store) == ["/price/0.0"]


def test_a_write_that_fails_leaves_no_upload_even_where_none_can_be_listed(
    service, store, monkeypatch
):
    monkeypatch.setattr("pdifmp_storage.media.s3_requests.OUTAGE_SECONDS", 0.2)
    faults = {("begin", "b/0"): SLOW_DOWN, ("list uploads", ""): DENIED}
    lease = Lease(bucket := Bucket(store))
    with service.answering(lambda *request: faults.get(request)):
        lease.acquire()
        with pytest.raises(pdifmp.PdifmpError, match=r"keeps answering 503.*less busy"):
            bucket.put({"a/0": b"a", "b/0": b"b"})
        lease.release()
    assert service.open_uploads(store) == []
    assert lease.holder() is None


def test_an_upload_that_somebody_cancels_is_made_again(service, held):
    gone = Fault(404, "NoSuchUpload")
    with service.answering(first([gone, Fault(400, "InvalidPart")], "complete")):
        held.put({"a/0": b"first"})
    with (
        service.answering(always(gone, "complete")),
        pytest.raises(pdifmp.PdifmpError, match="keeps cancelling the uploads"),
    ):
        held.put({"a/0": b"second"})
    assert held.get("a/0") == b"first"


@pytest.mark.parametrize(
    ("operation", "fault", "mend"),
    [
        ("abort", DENIED, "allow s3:AbortMultipartUpload"),
        ("put", DENIED, "allow s3:PutObject"),
        ("put", Fault(501, "NotImplemented"), "supports conditional requests"),
    ],
)
def test_a_refusal_is_not_repeated_and_names_its_mend(service, store, operation, fault, mend):
    """The store is as a killed writer leaves it."""
    bucket = Bucket(store)
    bucket.put_unguarded("_pdifmp/uploads-0", b'{"zarr.json": "an-id"}')
    with (
        service.answering(always(fault, operation)) as seen,
        pytest.raises(pdifmp.PdifmpError, match=mend),
    ):
        Lease(bucket).acquire()
    assert sum(given is not None for *_, given in seen) == 1


def test_an_object_is_not_taken_for_an_empty_store(run, store):
    Bucket(store).put_unguarded("notes.csv", b"a user's")
    with pytest.raises(pdifmp.PdifmpError, match="is a file, not a store"):
        run(SMALL, f"{store}/notes.csv")
