"""The paper's figures of sample paths. All panels share their Brownian paths."""

from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from pdifmp.display.plots.paths import draw
from pdifmp.display.wording import assignments, symbol
from pdifmp.simulation import simulate

_STEPS = 1000
_TABLE_1 = {"s0": 36, "alpha": 1e-6}


class Scenario(NamedTuple):
    title: str
    paths: int
    panels: list[dict[str, Any]]


def _rates(*pairs: tuple[float, float], **others: Any) -> list[dict[str, Any]]:
    return [{**others, "lambda0": lambda0, "eta": eta} for lambda0, eta in pairs]


_FOUR_RATES = ((10, 0), (10, 0.5), (1, 0.5), (1, 1))
SCENARIOS = {
    "scenario_a": Scenario("Scenario A: varying η", 1, _rates((5, 0), (5, 0.3), (5, 0.5), (5, 1))),
    "scenario_b": Scenario(
        "Scenario B: varying λ0", 1, _rates((5, 1), (1, 1), (0.1, 1), (0.01, 1))
    ),
    "scenario_c": Scenario("Scenario C: λ0 and η together", 1, _rates((20, 0), (50, 0.3))),
    "scenario_d": Scenario("Scenario D: starting below the strike", 5, _rates(*_FOUR_RATES, s0=36)),
    "scenario_e": Scenario("Scenario E: starting above the strike", 5, _rates(*_FOUR_RATES, s0=44)),
    "gbm": Scenario(
        "Geometric Brownian motion beside scenario D", 5, [{"method": "ls"}, *_rates((10, 0.5))]
    ),
    "low_rate": Scenario("A low jump rate", 5, _rates((0.6, 0), alpha=0.01)),
}


def write_figures(folder: Path) -> None:
    for name, scenario in SCENARIOS.items():
        _figure(scenario).savefig(folder / f"{name}.png", dpi=110)


def simulate_panels(scenario: Scenario) -> list[Any]:
    return [
        simulate(paths=scenario.paths, steps=_STEPS, **_TABLE_1 | panel)
        for panel in scenario.panels
    ]


def _figure(scenario: Scenario) -> Figure:
    columns = min(len(scenario.panels), 2)
    rows = len(scenario.panels) // columns
    figure = Figure(figsize=(3 + 4.5 * columns, 0.5 + 4 * rows), layout="constrained")
    axes = figure.subplots(
        2 * rows, columns, sharex=True, squeeze=False, height_ratios=(3, 1) * rows
    )
    for n, (panel, paths) in enumerate(
        zip(scenario.panels, simulate_panels(scenario), strict=True)
    ):
        above, below = axes[2 * (n // columns) : 2 * (n // columns) + 2, n % columns]
        if n:
            above.sharey(axes[0, 0])
            below.sharey(axes[1, 0])
        draw(paths, above, below)
        jumps = ", ".join(map(str, paths["n_jumps"].values))
        title = f"{assignments({symbol(k): v for k, v in panel.items()})}; jumps: {jumps}"
        above.set_title("constant drift" if "method" in panel else title, size="medium")
    legend = max(
        (ax.get_legend_handles_labels() for ax in axes.flat), key=lambda both: len(both[1])
    )
    figure.legend(*legend, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(scenario.title)
    return figure
