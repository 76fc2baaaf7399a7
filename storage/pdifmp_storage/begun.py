"""What a store says of the run that last wrote it, before any spec is set against it."""

import json
from contextlib import suppress
from datetime import date, datetime
from typing import Any, NamedTuple

from pdifmp_storage.attributes import asked, provenance
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_storage.errors import StoreError
from pdifmp_storage.inspection import whole_cells
from pdifmp_storage.layout import generations
from pdifmp_storage.layout.keys import ROOT
from pdifmp_storage.media.medium import Medium, open_medium
from pdifmp_sweeps.dating import Dating
from pdifmp_sweeps.extension import with_todays_names
from pdifmp_sweeps.grid import Grid
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks.results import is_final


class Begun(NamedTuple):
    medium: Medium
    generation: generations.Generation
    grid: Grid

    @property
    def valued(self) -> date | None:
        return provenance.valuation_date_of(self.generation.attributes)

    def is_finished(self) -> bool:
        cells, _ = whole_cells(self.medium, self.generation, ["status"])
        wanted = asked.asked_of(self.generation.attributes, self.grid.size)
        return bool(is_final(cells["status"])[wanted].all())

    def spec_of_run(self, due: datetime) -> Spec | None:
        """The whole store as a spec, if the scheduled run of `due` asked for all of it."""
        found = self.generation.attributes
        is_its_own = found.get(provenance.SCHEDULED) == provenance.moment_text(due)
        if not (is_its_own and asked.asked_of(found, self.grid.size).all()):
            return None
        with suppress(KeyError, TypeError, ValueError):  # a damaged record gives no spec
            return Spec(
                found["name"],
                self.grid,
                provenance.settings_of(found, self.grid),
                warnings=tuple(warnings_of(found)),
                document=json.loads(found["spec"]),
                left_out=found.get("left_out", ""),
                dating=Dating(self.valued),
            )
        return None


def read_begun(location: Any) -> Begun | None:
    """None if it cannot be read. A run into it then says why, or repairs it."""
    with suppress(StoreError):
        medium = open_medium(location)
        if (found := generations.find(medium, medium.get(ROOT))) and found.layout:
            return Begun(medium, found, with_todays_names(found.layout.grid))
    return None
