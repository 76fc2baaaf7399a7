"""What a store says that it was asked for, before any spec is set against it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_storage.attributes import asked, provenance, releases, specs
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_storage.errors import StoreError
from pdifmp_storage.inspection import whole_cells
from pdifmp_storage.layout import generations
from pdifmp_storage.layout.keys import PRIVATE, ROOT
from pdifmp_storage.media.medium import Medium, open_medium
from pdifmp_sweeps.dating import Dating
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.extension import with_todays_names, without_residue
from pdifmp_sweeps.grid import Grid, Indices
from pdifmp_sweeps.spec import Request, Spec, load_spec
from pdifmp_sweeps.spec_source import SpecSource
from pdifmp_tasks.results import is_final

_OF_A_DAY = "valuation_date", "expiry_time"


class Begun(NamedTuple):
    medium: Medium
    generation: generations.Generation
    grid: Grid

    @property
    def valued(self) -> date | None:
        return provenance.valuation_date_of(self.generation.attributes)

    def is_finished(self) -> bool:
        return bool(is_final(self._cells_asked_for()[1]).all())

    def _cells_asked_for(self) -> tuple[Indices, NDArray[np.int8]]:
        """Their numbers, and their statuses."""
        status = whole_cells(self.medium, self.generation, ["status"])[0]["status"]
        cells = np.flatnonzero(asked.asked_of(self.generation.attributes, status))
        return cells, status[cells]

    def spec_of_run(self, due: datetime) -> Spec | None:
        """The whole store as a spec, if the scheduled run of `due` asked for all of it."""
        found = self.generation.attributes
        is_its_own = found.get(provenance.SCHEDULED) == provenance.moment_text(due)
        return self.spec() if is_its_own and asked.NAME not in found else None

    def spec(self) -> Spec:
        """All that the store was asked for. Its grid has every parameter of every cell."""
        found, (cells, _) = self.generation.attributes, self._cells_asked_for()
        return Spec(
            str(found.get("name", "sweep")),
            without_residue(self.grid),
            provenance.settings_of(found, self.grid),
            warnings=tuple(warnings_of(found)),
            document=specs.latest_spec(found),
            left_out=found.get("left_out", ""),
            dating=Dating(self.valued),
            request=Request(cells, specs.specs_of(found, self.grid)),
        )

    def spec_with(self, overrides: Mapping[str, Any]) -> Spec:
        """The store's whole grid, with other values for some parameters or settings."""
        if dates := SpecSource(overrides).keeping(_OF_A_DAY).document:
            raise SpecError(
                f"{', '.join(map(str, dates))}: a store holds maturities and ex-dates in years, "
                "and cannot count them again; run the spec that made it, with this value"
            )
        found = self.generation.attributes
        spec = load_spec(specs.whole_grid(found, self.grid), overrides)
        axes = [
            replace(a, carried=self.grid.carried) if a.name == "case" else a for a in spec.grid.axes
        ]
        # The whole grid states every parameter, so what was said of defaults would be lost.
        return replace(
            spec,
            grid=Grid.of(spec.grid.fixed, axes),
            warnings=tuple(dict.fromkeys([*warnings_of(found), *spec.warnings])),
            left_out=found.get("left_out", ""),
        )


def is_store(source: Any) -> bool:
    """Whether what was given as a spec is to be read as a store."""
    if not isinstance(source, str | os.PathLike):
        return False
    folder = os.path.expanduser(source)
    return "://" in folder or any(os.path.exists(f"{folder}/{key}") for key in (ROOT, PRIVATE))


def read_begun(location: Any) -> Begun | None:
    """None if it cannot be read. A run into it then says why, or repairs it."""
    with suppress(StoreError):
        return require_begun(location)
    return None


def require_begun(location: Any) -> Begun:
    medium = open_medium(location)
    if (found := generations.find(medium, medium.get(ROOT))) is None:
        raise StoreError(f"{medium.url} holds no sweep; check the path, or give a spec")
    releases.check_not_newer(found.attributes, medium.url)
    if found.layout is None:
        raise StoreError(
            f"{medium.url} has lost the record of its grid in {PRIVATE}/, as a copy by to_zarr "
            "has; copy the store whole, or run a spec, such as one in its attribute specs"
        )
    return Begun(medium, found, with_todays_names(found.layout.grid))
