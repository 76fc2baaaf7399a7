"""A crash at every write of each thing that a writer does, on a disk and on S3.

`make test` examines a few of those points. `make chaos` examines all, except that most variables and
scalar coordinates are written alike, by one loop: of those it takes a sample that CHAOS_SEED picks.
"""

import gc
import json
import os
import random
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

import pdifmp
from pdifmp_storage.media.bucket import Bucket
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.reader import read_store
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import VARIABLES
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.made_up import (
    FAILING,
    assert_true_or_nothing,
    cells,
    open_plainly,
    readable_cells,
    write,
)
from tests.helpers.support import effort, released_store, sweep

OPERATIONS = ["create", "resume", "extend", "migrate", "refresh", "overwrite"]
UNLIKE = {"stderr", "batch_deviation", "message", "price", "status", "method", "s0", "strike"}
ALIKE = {*PARAMETERS, *(variable.name for variable in VARIABLES)} - UNLIKE


class Points(NamedTuple):
    """Which crashes to examine: one in `every`, and perhaps each write that is unlike the rest."""

    every: int
    all_unlike: bool = False


CHAOS = Points(25, all_unlike=True)


class OnDisk:
    medium = Directory

    def url(self, name):
        return name

    def copy(self, name):
        files = (path for path in Path(name).rglob("*") if path.is_file())
        return {str(path.relative_to(name)): path.read_bytes() for path in files}

    def lay(self, name, objects):
        for key, content in objects.items():
            Path(name, key).parent.mkdir(parents=True, exist_ok=True)
            Path(name, key).write_bytes(content)

    def remove(self, name):
        shutil.rmtree(name, ignore_errors=True)


class OnS3:
    """The copies go past the server, to where it keeps its objects."""

    medium = Bucket

    def __init__(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        self.backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

    def url(self, name):
        return f"s3://prices/{name}"

    def copy(self, name):
        stored = self.backend.get_bucket("prices").keys
        own = {key: stored.get(key) for key in list(stored) if key.startswith(f"{name}/")}
        return {key.removeprefix(f"{name}/"): held.value for key, held in own.items() if held}

    def lay(self, name, objects):
        for key, content in objects.items():
            if "/lease-" in key:  # its holder has crashed
                content = json.dumps(json.loads(content) | {"pid": 2**30}).encode()
                content = content if b"space" in content else b"{}"
            self.backend.put_object("prices", f"{name}/{key}", content)

    def remove(self, name):
        for key in self.copy(name):
            self.backend.delete_object("prices", f"{name}/{key}")


def film(place, name, spec, options):
    """The store as a kill would leave it after each write or deletion, with what was flushed and
    the key that had just changed.
    """
    frames, flushed, one_at_a_time = [], [], threading.Lock()

    def filmed(change):
        def changed(self, key, *arguments):
            with one_at_a_time:
                answer, frame = change(self, key, *arguments), place.copy(name)
                if not frames or frame != frames[-1][0]:
                    frames.append((frame, list(flushed), key))
            return answer

        return changed

    class Filmed(place.medium):
        _commit, _remove = filmed(place.medium._commit), filmed(place.medium._remove)

    return write(Filmed(place.url(name)), spec, flushed, **options), frames


def set_the_scene(operation, monkeypatch):
    """Returns the spec and the options, and copies of the store so far, the present one last."""
    disk = OnDisk()
    if operation in ("migrate", "refresh"):
        spec = pdifmp.load_spec(released_store("scene"))
        return spec, {"refresh": operation == "refresh"}, [disk.copy("scene")]

    def spec_of(spots, **more):
        return pdifmp.load_spec(sweep(method="ls", s0=spots, lambda0=[1, 5], **more))

    monkeypatch.setattr("pdifmp_storage.layout.schema.TILE_CELLS", 6)  # two tiles, and a ragged one
    write(Directory("scene"), spec_of([10, 20, 30, 40, 45], strike=39), halves=2)
    copies = [disk.copy("scene")]  # of another store, that lay here before
    disk.remove("scene")
    spots = [40, 50, 60, 70, 80]
    earlier = {"create": [], "resume": [spots], "overwrite": [spots[1:], spots]}
    for values in earlier.get(operation, [spots[2:], spots[1:]]):
        write(Directory("scene"), spec_of(values), halves=1 if operation == "resume" else 2)
        copies.append(disk.copy("scene"))
    if operation == "overwrite":
        return spec_of(spots, n_exercise=7), {"overwrite": True}, copies
    return spec_of(spots), {}, [*copies, {}] if operation == "create" else copies


def cells_in(place, objects):
    place.lay("seen", objects)
    try:
        return cells(read_store(place.url("seen"))) if "zarr.json" in objects else {}
    finally:
        place.remove("seen")


def examine(place, operation, sample, monkeypatch):
    every = sample.every
    spec, options, copies = set_the_scene(operation, monkeypatch)
    disk, name = OnDisk(), f"{operation}-{every}"
    rng = random.Random(operation + os.environ.get("CHAOS_SEED", ""))
    place.lay(name, copies[-1])
    computed, frames = film(place, name, spec, options)
    final = place.copy(name)
    old, new = cells_in(disk, copies[-1]), cells_in(disk, final)
    failing = computed & {("ls", *FAILING)}
    assert {label for label in new if new[label] != old.get(label)} >= computed - failing != set()
    assert len(frames) > 40
    points = set(range(rng.randrange(min(every, len(frames))), len(frames), every))
    if sample.all_unlike:
        points |= {n for n, (*_, key) in enumerate(frames) if key.split("/")[0] not in ALIKE}
    print(f"\n{operation}: {len(points)} of {len(frames)} points")

    for frame, flushed, _ in (frames[n] for n in sorted(points)):
        found = cells_in(disk, frame)
        replaced = operation == "overwrite" and found != old
        assert replaced or found.keys() >= old.keys()
        assert all(cell in (old.get(label), new.get(label)) for label, cell in found.items())
        assert all(found[label] == new[label] for label in flushed)

        place.lay("crashed", frame)
        url = place.url("crashed")
        if "zarr.json" in frame and place.medium is Directory:
            ds = read_store(url)
            assert "damage" not in ds.attrs
            if (ds.numerics == NUMERICS_VERSION).any():  # the first release would write into it
                assert ds.attrs["numerics_version"] != 1
            assert_true_or_nothing(cells(open_plainly(url).load()), old, new)
            assert_never_wrong_over(rng.choice(copies), frame, old, new)

        switched = frame.get("zarr.json") != copies[-1].get("zarr.json")
        again = {} if operation == "overwrite" and switched else options
        left = {label for label in computed if found.get(label) != new[label]}
        assert write(open_medium(url), spec, **again) == left | failing
        resumed = place.copy("crashed")
        assert cells_in(disk, resumed) == new
        assert len(without_locks(resumed)) == len(without_locks(final))
        if place.medium is Directory:
            assert cells(open_plainly(url, consolidated=False).load()) == new
        place.remove("crashed")
        gc.collect()  # moto keeps what it has served, and going over that would be half the time
        gc.freeze()


def without_locks(objects):
    return [key for key in objects if "/lease-" not in key and "checkpoints" not in key]


def assert_never_wrong_over(backup, frame, *truths):
    """As `cp -a` refreshes a backup. Nor does a dataset go wrong that was opened before that."""
    disk = OnDisk()
    truths = (*truths, cells_in(disk, backup))
    disk.lay("mixed", backup)
    stale = [open_plainly("mixed")] if backup else []
    disk.lay("mixed", frame)
    for label, cell in cells(read_store("mixed")).items():
        assert cell in [truth.get(label) for truth in truths]
    with suppress(ValueError, RuntimeError, OSError):
        stale.append(open_plainly("mixed"))
    for ds in stale:
        assert_true_or_nothing(readable_cells(ds), *truths)
    disk.remove("mixed")


@pytest.mark.parametrize(
    "sample", [Points(effort(100, 150)), pytest.param(CHAOS, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("operation", effort(OPERATIONS, ["extend", "migrate"]))
@pytest.mark.timeout(3600)
def test_a_crash_at_every_write_on_a_disk(operation, sample, monkeypatch):
    examine(OnDisk(), operation, sample, monkeypatch)


@pytest.mark.parametrize(
    ("operation", "sample"),
    [
        ("resume", Points(40)),
        *(pytest.param(name, CHAOS, marks=pytest.mark.slow) for name in OPERATIONS),
    ],
)
@pytest.mark.timeout(3600)
@pytest.mark.usefixtures("service")
def test_a_crash_at_every_write_on_s3(operation, sample, monkeypatch):
    examine(OnS3(), operation, sample, monkeypatch)
