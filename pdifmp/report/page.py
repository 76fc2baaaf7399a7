"""Fill in the report's template. Everything from the store is escaped, or drawn as text nodes."""

import json
import warnings
from typing import Any

import jinja2
import xarray as xr

from pdifmp.analysis.selection import LeftOutWarning
from pdifmp.display import status, tables, wording
from pdifmp.report import findings, page_data, shares, summary, terms
from pdifmp.report.analyses import Analyses
from pdifmp.report.costs import costs, seconds_text
from pdifmp.report.heat_map import heat_map
from pdifmp.report.quotes import quotes
from pdifmp_storage.attributes.flaws import dataset_notice
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_storage.layout.schema import LOOKAHEAD, NOT_RISK_NEUTRAL
from pdifmp_tasks.parameters import SETTINGS


def render(ds: xr.Dataset) -> str:
    with warnings.catch_warnings(action="ignore", category=LeftOutWarning):  # the page says so
        return _render(ds)


def _render(whole: xr.Dataset) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pdifmp.report", "web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "duration": seconds_text,
        "counted": wording.counted,
        "grouped": "{:,.0f}".format,
    }
    analyses = Analyses(whole)
    ds, shown = analyses.ds, page_data.thinned(analyses.ds)
    heat, explored = heat_map(analyses), analyses if shown is ds else Analyses(shown)
    leading = heat["names"][0] if heat and "sample" in ds.dims else None
    effects = summary.effect_of_jumps(analyses), summary.effect_of_hindsight(analyses)
    return environment.get_template("page.html").render(
        name=whole.attrs.get("name", "sweep"),
        contract=terms.contract_text(ds),
        faulty=dataset_notice(whole),
        warnings=status.warning_lines(whole),
        warning_count=len(warnings_of(whole.attrs)),
        findings=findings.findings(analyses),
        basis=findings.basis(analyses),
        key_terms=terms.key_terms(ds),
        other_terms=terms.other_terms(ds),
        measure=NOT_RISK_NEUTRAL,
        quotes=quotes(ds),
        explorer=page_data.explorer(explored, leading),
        thinned=shown["price"].size if shown is not ds else None,
        prices=summary.price_rows(ds),
        differences=[effect for effect in effects if effect],
        shortfall=findings.shortfall_text(analyses),
        lookahead=LOOKAHEAD,
        gap=findings.lookahead_gap(analyses),
        heat=heat,
        views=shares.views(analyses),
        costs=costs(analyses),
        problems=status.problems(whole, examples=5),
        counts=status.describe_counts(status.status_counts(whole)),
        provenance=_provenance(whole),
        spec=json.dumps(json.loads(whole.attrs.get("spec", "{}")), ensure_ascii=False)[:20_000],
    )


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
