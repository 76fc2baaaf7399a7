"""What a location holds already, and whether a spec may be run into it. Nothing here writes."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_storage.attributes import asked, flaws, provenance, releases, specs
from pdifmp_storage.errors import StoreError
from pdifmp_storage.inspection import Damage, whole_cells
from pdifmp_storage.layout import generations
from pdifmp_storage.layout.keys import PRIVATE, ROOT
from pdifmp_storage.layout.replacements import Replacements
from pdifmp_storage.layout.schema import Layout, check_format
from pdifmp_storage.media.medium import Medium
from pdifmp_sweeps.errors import SpecError, shown
from pdifmp_sweeps.extension import cases_of, positions, side_by_side, union
from pdifmp_sweeps.grid import Indices
from pdifmp_sweeps.limits import check_cell_count
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks.parameters import Value
from pdifmp_tasks.results import is_final
from pdifmp_tasks.version import NUMERICS_VERSION

_MOST_NAMED = 8


@dataclass(frozen=True)
class Survey:
    """A spec set against a store."""

    attributes: dict[str, Any]  # of the results that are kept; empty for a fresh start
    old: Layout | None  # likewise
    new: Layout  # the same object as `old` if the store needs no new generation
    moved: Indices  # the cells of `old` in `new`
    wanted: Indices  # the spec's cells in `new`
    status: NDArray[np.int8]  # of every cell of `new`
    numerics: NDArray[np.float64]  # likewise; NaN where it is not finished
    asked: NDArray[np.bool_]  # likewise; by this spec or an earlier one
    refresh: bool
    url: str = ""
    damage: Damage = field(default_factory=Damage)  # which `new` will not have

    @property
    def is_older(self) -> NDArray[np.bool_]:
        return self.numerics < NUMERICS_VERSION

    @property
    def to_do(self) -> Indices:
        due = ~is_final(self.status) | (self.refresh & self.is_older)
        return np.sort(self.wanted[due[self.wanted]])

    def describe(self, spec: Spec) -> dict[str, Any]:
        """The attributes once `spec` has begun."""
        grid, day = self.new.grid, self._day(spec)
        described = provenance.describe_sweep(spec, self.attributes, grid, self.asked, day)
        earlier = specs.specs_of(self.attributes, self.old.grid) if self.old else []
        return described | specs.as_attribute(earlier, spec)

    def _day(self, spec: Spec) -> date | None:
        """The valuation date of every case, or None if they have several."""
        day, stored = spec.dating.valued, provenance.valuation_date_of(self.attributes)
        if self.old and stored:
            adds_cases = cases_of(self.new.grid) != cases_of(self.old.grid)
            return None if adds_cases and day != stored else stored
        return day if len(self.to_do) and not self._absent_cases() else None

    def notices(self, convention: str, foreseen: bool = False) -> list[str]:
        """On damage, on cases that the spec lacks, and on cells of older numerics; if `foreseen`,
        those that `to_do` will leave.
        """
        grid, numerics = self.new.grid, self.numerics.copy()
        if foreseen:
            numerics[self.to_do] = NUMERICS_VERSION
        methods, styles = (
            np.reshape(grid.values_of(name), grid.encoded[name].shape)
            for name in ("method", "exercise")
        )
        found = []
        if self.damage:
            found.append(
                f"{self.url} was found damaged: {self.damage}. This run repairs it, and computes "
                "again what was lost, unless that lies outside the spec"
            )
        if absent := self._absent_cases():
            more = f" and {len(absent) - _MOST_NAMED:,} more" * (len(absent) > _MOST_NAMED)
            found.append(
                f"the store keeps {counted(len(absent), 'case')} that the spec no longer has "
                f"({', '.join(map(shown, absent[:_MOST_NAMED]))}{more}); for a store of "
                "today's cases alone, choose another path with --store"
            )
        if self.refresh and (others := np.delete(self.is_older, self.wanted).sum()):
            found.append(
                f"outside this spec, the store holds {others:,} more "
                f"{'cell' if others == 1 else 'cells'} of older numerics; "
                "to refresh the whole store, widen the spec"
            )
        if faulty := flaws.notice(numerics.reshape(grid.shape), methods, styles, convention):
            found.append(faulty)
        return found

    def _absent_cases(self) -> list[Value]:
        grid = self.new.grid
        if not (cases := grid.axis("case")):
            return []
        present = np.zeros(len(cases.values), bool)
        present[np.unravel_index(self.wanted, grid.shape)[grid.dims.index("case")]] = True
        return [cases.values[n] for n in np.flatnonzero(~present)]


def check_ours(medium: Medium) -> None:
    """Refuse a location that holds anything but a store of ours, finished or not."""
    medium.check_writable()
    names = medium.names()
    if names and PRIVATE not in names:
        raise StoreError(
            f"{medium.url} exists and was not made by pdifmp run, so it is left alone, even with "
            "--overwrite; choose another path with --store"
        )


def survey(medium: Medium, spec: Spec, overwrite: bool, refresh: bool = False) -> Survey:
    if overwrite and refresh:
        raise SpecError("overwrite discards the store's results and refresh keeps them; give one")
    check_ours(medium)
    current = None if overwrite else generations.find(medium, medium.get(ROOT), spec.grid)
    own = spec.request.cells if spec.request else np.arange(spec.grid.size)
    if current is None:
        size, first = spec.grid.size, Layout(spec.grid, _last_generation(medium) + 1)
        ever = np.zeros(size, bool)
        ever[own] = True
        return Survey({}, None, first, own[:0], own, *_unfinished(size), ever, refresh)

    attributes, old = current.attributes, current.layout
    releases.check_not_newer(attributes, medium.url)
    if old is None:
        key = generations.manifest_key(attributes.get("generation"), attributes.get("seal"))
        or_else = "run a spec that spans the whole store, " if attributes.get("seal") else ""
        raise StoreError(f"{medium.url}/{key} is damaged; restore it, {or_else}or use --overwrite")
    settings = provenance.settings_of(attributes, old.grid)
    stored, given, faults = side_by_side(old.grid, settings, spec.grid, spec.settings)
    with faults.at():
        grid = union(stored, given)
        check_cell_count(grid)
    then, today = provenance.valuation_date_of(attributes), spec.dating.valued
    # Swept ex-dates would extend the store's axis, where years from two days cannot be told apart.
    if then and today and then != today and (faults.found or spec.dating.dates_parameters):
        its_file = "its file of cases, and " * bool(cases_of(old.grid))
        faults.found.insert(
            0,
            f"valuation_date is {then} in the store and {today} now (to add to that day's "
            f"results, use {its_file}valuation_date={then})",
        )
    if faults.found:
        raise StoreError(
            f"{medium.url} holds a different sweep, and is untouched:\n  - "
            + "\n  - ".join(faults.found)
            + "\nChoose another path with --store, or replace it with --overwrite."
        )
    status, numerics = _unfinished(grid.size)
    moved = positions(stored, grid)
    cells, damage = whole_cells(medium, current, ["status", "numerics"])
    status[moved], numerics[moved] = cells["status"], cells["numerics"]
    wanted = positions(given, grid)[own]
    ever = np.zeros(grid.size, bool)
    ever[moved] = asked.asked_of(attributes, cells["status"])
    ever[wanted] = True
    found = Survey(
        attributes, old, old, moved, wanted, status, numerics, ever, refresh, medium.url, damage
    )
    migrating = releases.is_outdated(attributes) and (len(found.to_do) or refresh)
    if migrating or damage or grid.axes != old.grid.axes or Replacements(medium, old).keys():
        return replace(found, new=Layout(grid, old.generation + 1))
    return found


def _unfinished(size: int) -> tuple[NDArray[np.int8], NDArray[np.float64]]:
    return np.zeros(size, np.int8), np.full(size, np.nan)


def _last_generation(medium: Medium) -> int:
    """Of a store that is to be replaced, however damaged; but a newer format is left alone."""
    if (attributes := generations.root_attributes(medium.get(ROOT))) is not None:
        check_format(attributes, medium.url)
        with suppress(KeyError, TypeError, ValueError):
            return int(attributes["generation"])
    return -1
