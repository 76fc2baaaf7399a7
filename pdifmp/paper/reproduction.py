"""Run the paper's sweeps and write what they show."""

from pathlib import Path

from pdifmp.display.progress import progress_display
from pdifmp.export import replacing
from pdifmp.paper import comparison, hindsight
from pdifmp.paper.figures import write_figures
from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.run import run_sweep
from pdifmp_storage.reader import read_store
from pdifmp_sweeps.spec import load_spec
from pdifmp_sweeps.spec_source import BUNDLED

_SPECS = ("paper", "paper-exact", "paper-times", "paper-styles")
_KEY = """\
printed  the paper's price; * is its mark for paths that passed 3 S0
ours     the same method in the paper convention, with many more paths
z        printed less ours, in standard errors of the paper's 10,000 paths
exact    the same method in the exact convention"""
_TIMES = """\
Run times for 10,000 paths (Tables 13, 15 and 16). The paper's are from other hardware and code,
so compare the ratios to ls rather than the times."""


def reproduce(
    folder: Path, compute: Compute, prefect: bool, refresh: bool = False
) -> tuple[str, bool]:
    """The comparison as text, and whether any cell failed."""
    datasets, failed = [], False
    for name in _SPECS:
        with progress_display() as display:
            display.note(f"sweep {name}")
            spec, store = load_spec(BUNDLED / f"{name}.toml"), folder / f"{name}.zarr"
            outcome = run_sweep(
                spec, store, compute, display, overwrite=False, prefect=prefect, refresh=refresh
            )
            for notice in outcome.notices:
                display.note(f"warning: {notice}")
        failed |= bool(outcome.failed)
        datasets.append(read_store(outcome.store))
    prices, times = comparison.compare_prices(*datasets[:2]), comparison.compare_times(datasets[2])
    styles = hindsight.split(datasets[3])
    parts = [
        _KEY,
        comparison.price_tables(prices),
        f"{_TIMES}\n{comparison.time_table(times)}",
        hindsight.describe(styles),
        comparison.verdict(prices),
    ]
    text = "\n\n".join(parts)
    outputs = {
        "prices.csv": prices.to_csv(index=False),
        "times.csv": times.to_csv(index=False),
        "hindsight.csv": styles.to_csv(index=False),
        "comparison.txt": text + "\n",
    }
    for name, content in outputs.items():
        with replacing(folder / name) as partial:
            partial.write_text(content, encoding="utf-8")
    write_figures(folder)
    hindsight.figure(styles).savefig(folder / "hindsight.png", dpi=110)
    return f"{text}\n\nThe tables, the stores and the figures are in {folder}", failed
