"""Which kernels a simulated cell calls. `test_compilation.py` holds this to what it really does."""

from types import ModuleType

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo import in_sample, outcomes
from pdifmp_tasks.monte_carlo.controls import innovations
from pdifmp_tasks.monte_carlo.policies import at_jumps, hindsight, on_dates, stops
from pdifmp_tasks.monte_carlo.rule import at_jumps as rule_at_jumps
from pdifmp_tasks.monte_carlo.rule import induction, shortfall, training_paths
from pdifmp_tasks.monte_carlo.rule import on_dates as rule_on_dates
from pdifmp_tasks.process import stepper


def kernel_modules(cell: Cell, convention: str) -> list[ModuleType]:
    """With the slowest to compile first."""
    exact = convention == "exact"
    if cell.how.stopping is Stopping.BY_RULE and not exact:
        return [stepper, in_sample, outcomes]
    if cell.how.stopping is Stopping.BY_RULE and cell.has_early_chances:
        style = [rule_at_jumps, at_jumps] if cell.at_jumps else [rule_on_dates, on_dates]
        return [induction, stepper, outcomes, training_paths, stops, *style, shortfall]
    controls = [innovations] * (exact and cell.jumps)
    return [stepper, *controls, outcomes] + [hindsight] * (
        cell.how.stopping is Stopping.IN_HINDSIGHT
    )
