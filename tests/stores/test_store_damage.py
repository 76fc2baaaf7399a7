"""Stale readers, mixed copies and damage: the true value, nothing or an error, and then a repair."""

import itertools
import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

import pdifmp
from pdifmp_storage.layout import checkpoints, seal
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.reader import read_store
from pdifmp_storage.writer import Writer
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.made_up import (
    assert_true_or_nothing,
    cells,
    label_at,
    made_up,
    open_plainly,
    readable_cells,
    write,
)
from tests.helpers.support import (
    assert_same_bits,
    edit_attributes,
    effort,
    manifest_of,
    older_numerics,
    released_store,
    snapshot,
    sweep,
)

SPOTS = [40, 41, 42, 43]


def spec_of(spots=SPOTS, **more):
    return pdifmp.load_spec(sweep(method="ls", s0=spots, lambda0=[1, 2], **more))


@pytest.fixture
def truth(monkeypatch):
    """The cells of a finished store of two tiles."""
    monkeypatch.setattr("pdifmp_storage.layout.schema.TILE_CELLS", 4)
    write(Directory("out.zarr"), spec_of())
    return cells(read_store("out.zarr"))


def flip(path, bit):
    content = bytearray(Path(path).read_bytes())
    content[bit // 8 % len(content)] ^= 1 << bit % 8
    Path(path).write_bytes(content)


def assert_repaired(truth, computed):
    assert len(write(Directory("out.zarr"), spec_of())) == computed
    assert "damage" not in read_store("out.zarr").attrs
    for consolidated in (True, False):
        assert cells(open_plainly("out.zarr", consolidated=consolidated).load()) == truth


def test_zarr_reads_a_chunk_under_its_own_seal_and_under_no_other():
    """Seals that differ in one or two layers, or have them in another order, are the hardest."""
    values, rng = np.random.default_rng(1).random(50), random.Random(1)
    for _ in range(12):
        digits = [rng.randrange(3) for _ in range(12)]
        at = rng.randrange(11)
        pairs = itertools.product(range(3), repeat=2)
        words = [[*digits[:at], *pair, *digits[at + 2 :]] for pair in pairs]
        seals = ["", *(f"{sum(d * 3**n for n, d in enumerate(word)):x}" for word in words)]
        for reading in rng.sample(seals, 2):
            memory = {}
            array = zarr.create_array(
                MemoryStore(memory), shape=50, dtype="f8", compressors=seal.codecs(reading)
            )
            for written in seals:
                content = seal.wrap(written, values.tobytes())
                memory["c/0"] = Buffer.from_bytes(content)
                if written == reading:
                    assert (array[:] == values).all()
                else:
                    with pytest.raises((ValueError, RuntimeError, OSError)):
                        array[:]


SHORT_OF_MEMORY = """
import resource, psutil
from pdifmp_storage.layout import seal
whole = seal.wrap("5ea1", bytes(200 << 20))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (50 << 20),) * 2)
seal.unwrap("5ea1", whole)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other kernels ignore the limit")
def test_a_lack_of_memory_is_not_taken_for_damage():
    ended = subprocess.run([sys.executable, "-c", SHORT_OF_MEMORY], capture_output=True, text=True)
    assert "in unwrap" in ended.stderr
    assert ended.stderr.splitlines()[-1] == "MemoryError"


def test_a_tile_of_format_1_that_states_an_impossible_size_is_damaged():
    magic, long_size, empty_block = bytes.fromhex("28b52ffd"), b"\xe0", b"\x01\0\0"
    with pytest.raises(ValueError, match="impossible size"):
        seal.unwrap("", magic + long_size + (1 << 60).to_bytes(8, "little") + empty_block)


def test_no_flipped_bit_gives_another_number(truth):
    chunk, ds = Path("out.zarr/price/c.0.0"), read_store("out.zarr")
    for bit in range(8 * chunk.stat().st_size):
        flip(chunk, bit)
        with pytest.raises(ValueError, match="checksum"):
            seal.unwrap(ds.attrs["seal"], chunk.read_bytes())
        flip(chunk, bit)
    flip(chunk, 999)
    with pytest.raises(ValueError, match="checksum"):
        open_plainly("out.zarr").price.load()
    with pytest.warns(
        UserWarning, match="price/c.0.0 cannot be read, and 4 finished cells are not"
    ):
        assert cells(pdifmp.open("out.zarr")) == {k: v for k, v in truth.items() if k[1] > 41}


@pytest.mark.parametrize(
    "harm",
    [*effort(["flipped", "deleted"], ["flipped"]), pytest.param("emptied", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    ("key", "computed"),
    [
        ("status/c.1.0", 4),
        ("message/c.0.0", 4),
        ("batch_deviation/c.1.0.0", 4),
        ("_pdifmp/checks/c.0.0", 4),
        ("s0/c.0", 0),
        ("n_exercise/c", 0),
        ("price/zarr.json", 0),
        ("zarr.json", 0),
        ("_pdifmp/manifest-0.json.gz", 0),
    ][:: effort(1, 4)],
)
def test_running_again_repairs_any_object_and_computes_only_what_was_lost(
    truth, key, computed, harm
):
    path = Path("out.zarr", key)
    if harm == "flipped":
        flip(path, 4 * path.stat().st_size)
    else:
        path.write_bytes(b"") if harm == "emptied" else path.unlink()
    found = cells(read_store("out.zarr"))
    assert found.items() <= truth.items()
    assert len(found) == len(truth) - computed
    assert_repaired(truth, computed)


@pytest.mark.parametrize(
    "change", [{"seed": 3}, {"arrays": "premiul"}, {"arrays": None}, {"format_version": 1}], ids=str
)
def test_a_root_that_contradicts_the_manifest_is_damaged(truth, change):
    edit_attributes("out.zarr", **change)
    assert "zarr.json cannot be read" in read_store("out.zarr").attrs["damage"]
    assert_repaired(truth, 0)


def test_a_damaged_record_of_runs_and_a_users_own_files_do_no_harm(truth, invoke):
    edit_attributes("out.zarr", runs="Z{}]")
    Path("out.zarr/price/.ipynb_checkpoints").mkdir()
    Path("out.zarr/price/copy of c.0.0").write_text("mine")
    assert invoke("status", "out.zarr")[0] == 0
    assert pdifmp.open("*.zarr").attrs["runs"] == "[]"
    for spots in ([38], [39]):
        write(Directory("out.zarr"), spec_of(spots))
    assert cells(read_store("out.zarr")).items() > truth.items()
    assert Path("out.zarr/price/copy of c.0.0").exists()


@pytest.mark.parametrize(("old", "new"), [("36.0", "37.0"), ('"ls"', '"lr"')])
def test_a_damaged_grid_of_format_1_relabels_nothing(old, new):
    spec, grid = pdifmp.load_spec(released_store()), Path("old.zarr/_pdifmp/grid-1.json")
    whole = cells(read_store("old.zarr"))
    grid.write_text(grid.read_text().replace(old, new))
    assert cells(read_store("old.zarr")) == whole
    with pytest.raises(pdifmp.PdifmpError, match=r"grid-1.json is damaged; restore it"):
        write(Directory("old.zarr"), spec)


def test_a_lost_manifest_needs_the_whole_spec(truth):
    manifest_of("out.zarr").unlink()
    before = snapshot("out.zarr")
    with pytest.raises(pdifmp.PdifmpError, match=r"manifest-0.*spec that spans the whole store"):
        write(Directory("out.zarr"), spec_of([40]))
    assert snapshot("out.zarr") == before
    Path("out.zarr/zarr.json").write_text("junk")
    with pytest.raises(pdifmp.PdifmpError, match=r"zarr.json is damaged; restore it"):
        write(Directory("out.zarr"), spec_of())
    write(Directory("out.zarr"), spec_of(), overwrite=True)
    assert cells(read_store("out.zarr")) == truth


@pytest.mark.parametrize("seed", range(effort(6, 2)))
def test_a_copy_that_takes_each_object_at_another_time(monkeypatch, seed):
    """During a run, or across extensions. It takes the manifests that it meets."""
    monkeypatch.setattr("pdifmp_storage.layout.schema.TILE_CELLS", 4)
    rng, moments = random.Random(seed), []
    for spots in [SPOTS[2:], SPOTS[1:], SPOTS] if seed % 2 else [SPOTS]:
        for halves in (1, 2):
            write(Directory("out.zarr"), spec_of(spots), halves=halves)
            moments.append(snapshot("out.zarr"))
    truth = cells(read_store("out.zarr"))
    shutil.rmtree("out.zarr")
    for path in sorted({path for moment in moments for path in moment}):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(rng.choice([moment[path] for moment in moments if path in moment]))
    found = cells(read_store("out.zarr"))
    assert found.items() < truth.items()
    if not seed % 2:
        assert_true_or_nothing(readable_cells(open_plainly("out.zarr")), truth)
    assert_repaired(truth, len(truth) - len(found))


@pytest.mark.parametrize(
    "change", ["extended twice", "overwritten twice", "made anew"][:: effort(1, 3)]
)
def test_a_dataset_opened_lazily_and_a_refreshed_backup_never_show_another_cell(truth, change):
    stale, medium = open_plainly("out.zarr"), Directory("out.zarr")
    shutil.copytree("out.zarr", "backup.zarr")
    if change == "extended twice":
        specs, options = [spec_of([39]), spec_of([38])], {}
    else:
        specs, options = [spec_of(strike=41), spec_of(strike=42, n_exercise=9)], {"overwrite": True}
    if change == "made anew":
        shutil.rmtree("out.zarr")
        specs = specs[1:]
    for spec in specs:
        write(Directory(medium.url), spec, halves=0 if spec is specs[-1] else 2, **options)
    shutil.copytree("out.zarr", "backup.zarr", dirs_exist_ok=True)
    write(medium, specs[-1])
    later = cells(read_store("out.zarr"))

    with pytest.raises((ValueError, RuntimeError, OSError)):
        stale.price.load()
    assert_true_or_nothing(readable_cells(open_plainly("backup.zarr")), later)
    assert cells(read_store("backup.zarr")).items() < later.items()
    write(Directory("backup.zarr"), specs[-1])
    assert cells(open_plainly("backup.zarr").load()) == later


def test_a_stale_reader_meets_no_false_integer(truth):
    stale = open_plainly("out.zarr")
    write(Directory("out.zarr"), spec_of([39]))
    assert stale.n_exercise == 50
    assert stale.price.isnull().all()


def test_the_commands_name_damage_and_a_run_mends_it(run, invoke):
    spec = sweep(s0=[36, 40], method=["ls_pdifmp", "pde"])
    first = run(spec, "a::b.zarr")
    Path("a::b.zarr/mean_jumps/c.0.0").unlink()  # which pde never had
    for command in ("status", "show", "export"):
        assert "2 finished cells are not whole" in invoke(command, "a::b.zarr")[2]
    with pytest.warns(UserWarning, match="was found damaged: 2 finished cells"):
        repaired = run(spec, "a::b.zarr")
    assert_same_bits(repaired, first)
    assert [r["cells"] for r in json.loads(repaired.attrs["runs"])] == [4, 2]


def test_a_copy_made_by_xarray_opens(truth):
    with pytest.warns(UserWarning, match="Consolidated"):
        open_plainly("out.zarr").to_zarr("copy.zarr")
    assert cells(read_store("copy.zarr")) == truth


@pytest.mark.parametrize(("name", "lost"), [("stderr", 12), ("premium", 12), ("mean_jumps", 8)])
def test_format_1_is_repaired_too_where_a_variable_is_missing(name, lost):
    spec = pdifmp.load_spec(released_store())
    whole = cells(read_store("old.zarr"))
    Path("old.zarr", name, "0.0.0").unlink()
    found = cells(read_store("old.zarr"))
    assert (found.items() <= whole.items(), len(whole) - len(found)) == (True, lost)
    assert len(write(Directory("old.zarr"), spec)) == 4 + lost


def test_a_damaged_checkpoint_is_dropped():
    saved = {"a": {"chunks": 3, "sums": [2.3139]}, "b": {"chunks": 1, "sums": [float("inf")]}}
    content = checkpoints.encode(saved)
    assert checkpoints.decode(content) == saved
    assert checkpoints.decode(content.replace(b"2.3", b"2.8")) == {"b": saved["b"]}


def interrupted_refresh(spec):
    """Returns the label of the one cell that it refreshed, and the object that holds it."""
    with Writer(Directory("old.zarr"), spec, refresh=True) as writer:
        writer.begin()
        label = label_at(writer.survey.new.grid, 0)
        writer.add(np.array([0]), made_up(label)[None], np.ones(1, int))
        writer.flush()
    (kept_aside,) = Path("old.zarr/_pdifmp").glob("refreshed-*")
    return label, kept_aside


def test_a_store_of_one_cell_shows_its_replacement():
    spec = pdifmp.load_spec(sweep())
    with older_numerics():
        write(Directory("old.zarr"), spec)
    assert read_store("old.zarr").numerics == open_plainly("old.zarr").numerics == 1
    interrupted_refresh(spec)
    assert read_store("old.zarr").numerics == NUMERICS_VERSION


def test_a_damaged_replacement_leaves_the_earlier_result():
    spec = pdifmp.load_spec(released_store())
    old, (label, kept_aside) = cells(read_store("old.zarr")), interrupted_refresh(spec)
    assert cells(read_store("old.zarr"))[label] != old[label]
    flip(kept_aside, 4 * kept_aside.stat().st_size)
    assert cells(read_store("old.zarr")) == old
    assert label in write(Directory("old.zarr"), spec, refresh=True)
    assert not kept_aside.exists()


def test_replacements_follow_their_cells_through_an_extension_and_end_with_an_overwrite():
    spec = released_store()
    interrupted_refresh(pdifmp.load_spec(spec))
    refreshed = cells(read_store("old.zarr"))
    shutil.copytree("old.zarr", "replaced.zarr")
    wider = pdifmp.load_spec(spec, {"s0": [30, 36, 70]})
    for store, overwrite in (("old.zarr", False), ("replaced.zarr", True)):
        write(Directory(store), wider, halves=0, overwrite=overwrite)
    assert cells(open_plainly("old.zarr").load()) == refreshed
    assert cells(read_store("replaced.zarr")) == {}
