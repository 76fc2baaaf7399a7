"""Random sequences of run, interrupt, extend, upgrade and refresh, checked against a plain dict.

The writer is real, on a real directory that can fail at any write. Results are made up from a
cell's coordinates and a serial number, so a misplaced or a recomputed cell shows.
"""

import itertools
import shutil
import tempfile
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

import pdifmp
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.writer import Writer
from pdifmp_tasks.results import Status, failure, result
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.helpers.support import effort

VALUES = {"s0": [36.0, 30.0, 33.0, 40.0], "eta": [0.0, 0.5, 0.1], "delta": ["s0", 38.0, "strike"]}
PARAMETERS = st.fixed_dictionaries(
    {
        name: st.just(values[0]) | st.lists(st.sampled_from(values), min_size=1, unique=True)
        for name, values in VALUES.items()
    }
)
LIVES = st.integers(0, 400) | st.just(10**9)


class Killed(BaseException):
    pass


class Mortal(Directory):
    """Dies before its nth write or deletion of a single object."""

    def __init__(self, path, lives):
        super().__init__(path)
        self.lives = lives

    def spend(self):
        self.lives -= 1
        if self.lives < 0:
            raise Killed

    def _commit(self, key, written):
        self.spend()
        return super()._commit(key, written)

    def _remove(self, key):
        self.spend()
        super()._remove(key)


def key_of(values):
    return tuple(str(values[name]).removesuffix(".0") for name in VALUES)


def key_at(grid, index):
    position = np.unravel_index(index, grid.shape) if grid.axes else ()
    swept = {axis.name: axis.values[n] for axis, n in zip(grid.axes, position, strict=True)}
    return key_of({**grid.fixed, **swept})


def read(ds):
    """Each finished cell's price and numerics, by its key."""
    cells = (
        ds[["price", "stderr", "numerics", "status"]]
        .expand_dims("row")
        .to_dataframe()
        .reset_index()
    )
    done = cells[cells.status == Status.DONE]
    assert (done.stderr == -done.price).all()
    return {key_of(row): (row["price"], row["numerics"]) for row in done.to_dict("records")}


class Store(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.path, self.serial = tempfile.mkdtemp(), itertools.count(1)
        self.known, self.last, self.ever = {}, None, set()
        self.version, self.patch = NUMERICS_VERSION, pytest.MonkeyPatch()

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.path, ignore_errors=True)

    @rule(lives=LIVES, failing=st.booleans())
    def upgrade_and_refresh(self, lives, failing):
        self.version += 1
        for module in ("attributes.releases", "survey", "writer"):
            self.patch.setattr(f"pdifmp_storage.{module}.NUMERICS_VERSION", self.version)
        if self.last:
            self.run(self.last, lives, failing, refresh=True)

    @rule(parameters=PARAMETERS, lives=LIVES, failing=st.booleans(), refresh=st.booleans())
    def run(self, parameters, lives, failing, refresh):
        self.last, in_flight, ended = parameters, {}, False
        spec = pdifmp.load_spec({"parameters": parameters})
        with suppress(Killed), Writer(Mortal(self.path, lives), spec, refresh=refresh) as writer:
            writer.begin()
            grid, to_do = writer.survey.new.grid, writer.survey.to_do
            keys = [key_at(grid, index) for index in to_do]
            wanted = {key_at(spec.grid, n) for n in range(spec.grid.size)}
            kept = {k for k, (_, v) in self.known.items() if v == self.version or not refresh}
            assert set(keys) == wanted - kept
            for half in (slice(0, None, 2), slice(1, None, 2)):
                for n, (index, key) in enumerate(zip(to_do[half], keys[half], strict=True)):
                    row = failure("no luck")
                    if not failing or n % 3:
                        price = next(self.serial)
                        in_flight[key] = price, self.version
                        row = result(Status.DONE, price=price, stderr=-price)
                    writer.add(np.array([index]), row[None], np.ones(1, int))
                writer.flush()
                self.known |= in_flight
            writer.finish()
            ended = True
        self.check(in_flight, ended)

    @rule(refresh=st.booleans())
    def resume(self, refresh):
        if self.last:
            self.run(self.last, 10**9, failing=False, refresh=refresh)

    def check(self, in_flight, ended):
        try:
            ds = pdifmp.open(self.path)
        except pdifmp.PdifmpError:
            assert not self.known  # killed before it was first created
            return
        found = read(ds)
        assert self.known.keys() <= found.keys()
        assert found.items() <= self.known.items() | in_flight.items()
        self.known = found
        self.ever |= found.items()
        plain = xr.open_zarr(self.path, chunks=None)
        seen = read(plain)  # it shows the earlier results until a refresh has ended
        assert seen.keys() == found.keys()
        assert seen.items() <= (found.items() if ended else self.ever)
        assert all(plain.indexes[dim].is_monotonic_increasing for dim in plain.indexes)


@pytest.mark.parametrize("examples", [effort(12, 3), pytest.param(150, marks=pytest.mark.slow)])
def test_the_store_is_a_dict_that_only_grows(monkeypatch, examples):
    monkeypatch.setattr(
        "pdifmp_storage.layout.schema.TILE_CELLS", 10
    )  # several chunks, and ragged ones
    monkeypatch.setattr("pdifmp_storage.layout.replacements.TILE_CELLS", 3)
    chosen = settings(
        max_examples=examples,
        stateful_step_count=6,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Store, settings=chosen)
