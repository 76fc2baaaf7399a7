"""Parameter sweeps over American option prices under a piecewise diffusion Markov process.

    pdifmp.price(method="ls_pdifmp", s0=36)         one price, in this process
    pdifmp.simulate(lambda0=5, paths=5)             paths to look at
    pdifmp.boundary(exercise="american")            when to exercise
    ds = pdifmp.run("spec.toml", store="out.zarr")  a sweep
    ds = pdifmp.open("out.zarr")                    its results, with the accessor ds.pdifmp

The names in `__all__` are the whole public interface. Each loads what it needs on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

if TYPE_CHECKING:
    from pdifmp.datasets import open
    from pdifmp.exercise import boundary
    from pdifmp.simulation import simulate
    from pdifmp.single import Result, price
    from pdifmp.sweep import run
    from pdifmp_sweeps.errors import PdifmpError
    from pdifmp_sweeps.spec import Spec, load_spec

__all__ = [
    "PdifmpError",
    "Result",
    "Spec",
    "boundary",
    "load_spec",
    "open",
    "price",
    "run",
    "simulate",
]

_HOMES = {
    "open": "pdifmp.datasets",
    "run": "pdifmp.sweep",
    "simulate": "pdifmp.simulation",
    "boundary": "pdifmp.exercise",
    "price": "pdifmp.single",
    "Result": "pdifmp.single",
    "PdifmpError": "pdifmp_sweeps.errors",
    "Spec": "pdifmp_sweeps.spec",
    "load_spec": "pdifmp_sweeps.spec",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("pdifmp_tasks.version").VERSION
    if name not in _HOMES:
        raise AttributeError(f"module 'pdifmp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# `ds.pdifmp` exists whenever both packages are imported, without this one waiting for xarray.
register_post_import_hook("pdifmp.accessor:register", "xarray")
