"""Fill in the report's template. Everything from the store is escaped, or drawn as text nodes."""

import json
import warnings
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from pdifmp.analysis.runtime import runtime
from pdifmp.analysis.selection import LeftOutWarning, cell_dims, methods_of
from pdifmp.display import status, tables, wording
from pdifmp.report import findings, page_data
from pdifmp.report.analyses import Analyses
from pdifmp.report.heat_map import heat_map
from pdifmp.report.quotes import quotes
from pdifmp_storage.attributes.flaws import dataset_notice
from pdifmp_storage.layout.schema import LOOKAHEAD, NOT_RISK_NEUTRAL
from pdifmp_sweeps.grid import TABLES
from pdifmp_tasks.parameters import SETTINGS

PRECISION = 0.001


def render(ds: xr.Dataset) -> str:
    with warnings.catch_warnings(action="ignore", category=LeftOutWarning):  # the page says so
        return _render(ds)


def _render(ds: xr.Dataset) -> str:
    folder = files("pdifmp.report")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "percent": wording.percent,
        "duration": _duration,
        "counted": wording.counted,
    }
    analyses, shown = Analyses(ds), page_data.thinned(ds)
    heat, explored = heat_map(analyses), analyses if shown is ds else Analyses(shown)
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        name=ds.attrs.get("name", "sweep"),
        style=(folder / "page.css").read_text("utf-8"),
        script=(folder / "page.js").read_text("utf-8"),
        quotes_script=(folder / "quotes.js").read_text("utf-8"),
        quotes=quotes(ds),
        heat=heat,
        faulty=dataset_notice(ds),
        warnings=status.warning_lines(ds),
        findings=findings.findings(analyses),
        lookahead=LOOKAHEAD,
        gap=findings.lookahead_gap(analyses),
        measure=NOT_RISK_NEUTRAL,
        explorer=page_data.explorer(explored, heat["names"][0] if heat else None),
        thinned=shown["price"].size if shown is not ds else None,
        views=page_data.sensitivity_views(ds),
        precision=PRECISION,
        **_costs(ds),
        problems=status.problems(ds, examples=5),
        counts=status.describe_counts(status.status_counts(ds)),
        provenance=_provenance(ds),
        spec=json.dumps(json.loads(ds.attrs.get("spec", "{}")), ensure_ascii=False)[:20_000],
    )


def _duration(seconds: float) -> str:
    if not np.isfinite(seconds):
        return "–"
    return "<0.001 ms" if 0 < seconds < 1e-6 else wording.duration(seconds)


def _costs(ds: xr.Dataset) -> dict[str, Any]:
    cost = runtime(ds, (), PRECISION)
    names = methods_of(ds) if "method" in ds.dims else [" or ".join(methods_of(ds))]
    by_method = [
        {
            "method": name,
            "colour": wording.COLOURS.get(name, "#555555"),
            **{key: float(cost[key].values.ravel()[n]) for key in cost if key != "utilisation"},
        }
        for n, name in enumerate(names)
    ]
    by_parameter = []
    for dim in cell_dims(ds):
        if dim not in ("method", *TABLES) and ds.sizes[dim] > 1:
            ends = runtime(ds.isel({dim: [0, -1]}), dim, PRECISION)["cell_s"]
            low, high = (wording.value_text(value) for value in ends[dim].values)
            seconds = ends.transpose(..., dim).values.reshape(-1, 2).tolist()
            by_parameter.append(
                {"name": wording.symbol(dim), "low": low, "high": high, "seconds": seconds}
            )
    times = [s for row in by_parameter for pair in row["seconds"] for s in pair]
    times += [row["cell_s"] for row in by_method]
    return {
        "longest": max((seconds for seconds in times if seconds > 0), default=0),
        "by_method": by_method,
        "by_parameter": by_parameter,
        "utilisation": float(cost["utilisation"]),
    }


def _provenance(ds: xr.Dataset) -> dict[str, Any]:
    attributes = ds.attrs
    versions = json.loads(attributes.get("versions", "{}"))
    return {
        **status.describe_axes(ds),
        "fixed": wording.assignments(tables.fixed_values(ds)),
        "simulation": wording.assignments({n: attributes[n] for n in SETTINGS if n in attributes}),
        **{
            n.replace("_", " "): attributes.get(n)
            for n in ("created", "updated", "host", "numerics_version", "format_version")
        },
        "software": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
