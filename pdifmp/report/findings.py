"""What a sweep shows, in plain sentences. Each figure comes from a table or a view of the page."""

from collections.abc import Iterable

from pdifmp.analysis.precision import seeds_used
from pdifmp.analysis.selection import methods_of, present
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp.display.status import describe_counts, status_counts
from pdifmp.display.wording import counted, percent, with_error
from pdifmp.report import summary
from pdifmp.report.analyses import Analyses
from pdifmp.report.shares import quoted_view
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_storage.layout.schema import LOOKAHEAD
from pdifmp_tasks.methods import WITH_HINDSIGHT
from pdifmp_tasks.parameters import AT_JUMPS
from pdifmp_tasks.results import Status

_LEAST_SHARE, _MOST_NOISE = 0.005, 0.2


def findings(analyses: Analyses) -> list[str]:
    """The first sentence of each can be read alone."""
    if not analyses.ds["price"].count():
        return ["There is no price yet."]
    return [*(_effect_of_jumps(analyses) or [_prices(analyses)]), *_drivers(analyses)]


def basis(analyses: Analyses) -> str:
    """Which cells the findings rest on."""
    whole, counts = analyses.whole, status_counts(analyses.whole)
    if counts[Status.DONE] == (cells := sum(counts.values())):
        sentences = ["The one cell is done." if cells == 1 else f"All {cells:,} cells are done."]
    else:
        sentences = [f"Of {counted(cells, 'cell')}: {describe_counts(counts)}."]
    shown = []
    if "paths" in whole.dims:
        shown.append(f"the most precise result along paths ({_ends(whole['paths'].values)})")
    if "seed" in whole.dims:
        first, *more = seeds_used(analyses.ds) or [int(whole["seed"][0])]
        chosen = "one seed for each cell" if more else f"seed {first} alone"
        shown.append(f"{chosen}, of {counted(whole.sizes['seed'], 'seed')}")
    if shown:
        sentences.append(f"Prices use {', and '.join(shown)}; run times count all the work.")
    left_out = whole.attrs.get("left_out")  # among the warnings, unless the store is older
    if left_out and not any(warning.endswith(left_out) for warning in warnings_of(whole.attrs)):
        sentences.append(f"{left_out}.")
    return " ".join(sentences)


def _ends(counts: Iterable[int]) -> str:
    return " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))


def _at(where: str) -> str:
    return f", at {where}" if where else ""


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _prices(analyses: Analyses) -> str:
    lead = analyses.lead
    (row,) = summary.price_rows(lead)
    caution = f" {LOOKAHEAD}" if analyses.method in WITH_HINDSIGHT else ""
    if lead["price"].size > 1:
        return (
            f"The price is {_span(row.low, row.high)}. That is by {row.name}, over "
            f"{counted(row.cells, 'cell')}, with a median standard error of {row.stderr}.{caution}"
        )
    price = with_error(*(v.item() for v in (lead["price"], lead["stderr"], shortfall_of(lead))))
    return f"The price is {price}. That is by {row.name}, with one standard error.{caution}"


def _effect_of_jumps(analyses: Analyses) -> list[str]:
    if not (effect := summary.effect_of_jumps(analyses)):
        return []
    (prices,) = summary.price_rows(analyses.lead)
    gap = analyses.compare(analyses.method, analyses.baseline)
    allowed_for = (gap["shortfall"] + gap["excess"] > 0).any()
    change = "Beyond what the exercise rules may lose, the change" if allowed_for else "The change"
    verdict = "" if effect.beyond else ", which is within the errors"
    missing = int(present(analyses.lead).sum()) - effect.cells
    return [
        f"Letting the drift jump changes the price by {_span(effect.low, effect.high)}{verdict}. "
        f"That is {effect.name}, on a price of {_span(prices.low, prices.high)}. "
        f"{change} exceeds three standard errors in {effect.beyond:,} of "
        f"{counted(effect.cells, 'cell')}; the largest is {effect.largest}{_at(effect.where)}."
        + f" The other {missing:,} lack a price."
        * bool(missing)
    ]


def _drivers(analyses: Analyses) -> list[str]:
    """Apart from S0 or the contract, which would explain nearly all, and surprise nobody."""
    if not (view := quoted_view(analyses)):
        return []
    (panel,) = view.panels
    ranked = sorted(panel.rows, key=lambda row: -row.total.share)
    if len(ranked) < 2 or not (ranked := [r for r in ranked[:3] if r.total.share >= _LEAST_SHARE]):
        return []
    given = " and ".join({"s0": "S0", "case": "contract"}[dim] for dim in analyses.given)
    shares = ", ".join(
        f"{row.name} {percent(row.total.share)}"
        + (f" (95% interval {row.total.interval})" if row.total.interval else "")
        for row in ranked
    )
    sentence = (
        f"{f'At a given {given}, the' if given else 'The'} price moves most with "
        f"{', the '.join(filter(None, (ranked[0].name, ranked[0].meaning)))}. For {view.name}, "
        f"the shares of the variance, interactions included, are {shares}."
    )
    if panel.noise > _MOST_NOISE:
        sentence += (
            f" Sampling noise is {percent(panel.noise)} of that variance, so treat this ranking "
            "as unreliable and use more paths."
        )
    if panel.used < panel.cells:
        sentence += f" This rests on only {panel.used:,} of {panel.cells:,} cells."
    return [sentence]


def shortfall_text(analyses: Analyses) -> str | None:
    rows = summary.price_rows(analyses.ds)
    if not rows or not (row := rows[-1]).short:
        return None
    return (
        f"In {counted(row.short, 'cell')} the shortfall, by which the fitted exercise rule may "
        "leave the price too low, exceeds half a standard error. The largest is "
        f"{row.shortfall}{_at(row.where)}."
    )


def lookahead_gap(analyses: Analyses) -> str | None:
    """None if the sweep has no `pdifmp` prices."""
    ds = analyses.ds
    if "pdifmp" not in methods_of(ds):
        return None
    if not (gap := summary.effect_of_hindsight(analyses)):
        return "To see the gap, sweep ls_pdifmp beside it."
    dates = "; being able to exercise only at jumps and at maturity lowers it"
    return (
        f"Here {gap.name} is {_span(gap.low, gap.high)}, with a mean of {gap.mean}. "
        "Hindsight raises it, more so the more jumps there are"
        f"{'' if (ds['exercise'] == AT_JUMPS).all() else dates}."
    )
