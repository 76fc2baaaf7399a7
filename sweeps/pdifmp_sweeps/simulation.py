"""The table [simulation]: the settings, of which `paths` and `seed` may be swept."""

from collections.abc import Mapping
from typing import Any

from pdifmp_sweeps.errors import Faults
from pdifmp_sweeps.grid import SAMPLING, Axis
from pdifmp_sweeps.values import is_sweep, read_axis, read_setting
from pdifmp_tasks.parameters import SETTINGS, Settings


def read_simulation(given: Mapping[str, Any], faults: Faults) -> tuple[Settings, list[Axis]]:
    """The settings hold the largest value of each axis, against which limits are checked."""
    swept, axes = [name for name in SAMPLING if is_sweep(given.get(name))], []
    for name in swept:
        with faults.at(f"simulation.{name}"):
            axes.append(Axis(name, read_axis(SETTINGS[name], given[name])))
    single = {name: raw for name, raw in given.items() if name not in swept}
    largest = {axis.name: axis.values[-1] for axis in axes}
    return read_settings(single | largest, faults, "simulation."), axes


def read_settings(given: Mapping[str, Any], faults: Faults, where: str) -> Settings:
    values: dict[str, Any] = {name: setting.default for name, setting in SETTINGS.items()}
    for name, raw in given.items():
        with faults.at(where + name):
            values[name] = read_setting(name, raw)
    return Settings(**values)
