"""A sweep written out as a spec that needs no file, and means the same on any day."""

from datetime import date
from typing import Any

from pdifmp_sweeps.grid import TABLES, Grid
from pdifmp_sweeps.sample import with_points_of
from pdifmp_sweeps.spec_source import SpecSource
from pdifmp_tasks.parameters import PARAMETERS, Settings


def resolved(
    name: str, grid: Grid, settings: Settings, valued: date | None, written: Any
) -> dict[str, Any]:
    """Every parameter has its value, each case its row, and each date its count of years.

    A [sample] is taken from the spec as it was `written`, since its seed gives its points. The
    columns that a book only carries are left out: they affect no price, and the store has them.
    """
    values: dict[str, Any] = {**settings._asdict(), **grid.fixed}
    values |= {axis.name: list(axis.values) for axis in grid.axes if axis.name not in TABLES}
    document: dict[str, Any] = {"name": name}
    if valued:
        document["valuation_date"] = valued.isoformat()
    document["parameters"] = {n: values[n] for n in PARAMETERS if n in values}
    document["simulation"] = {n: values[n] for n in Settings._fields if values[n] is not None}
    if cases := grid.axis("case"):
        rows = zip(cases.values, *cases.table.values(), strict=True)
        document["cases"] = [dict(zip(("label", *cases.table), row, strict=True)) for row in rows]
    if sample := grid.axis("sample"):
        table = next(iter(SpecSource(written).keeping(["sample"]).document.values()), None)
        document["sample"] = with_points_of(sample, table)
    return document
