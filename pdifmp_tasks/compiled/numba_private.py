"""All that we use of numba beyond its documented interface.

pyproject.toml caps numba's version for this reason, and test_private_interfaces.py says
which of these a new one has broken.
"""

import pickle
from typing import Any, Protocol

from llvmlite.binding import parse_assembly
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.untyped_passes import InlineClosureLikes, WithLifting
from numba.np.unsafe.ndarray import to_fixed_tuple

__all__ = [
    "BARE",
    "INTERNAL",
    "PART",
    "cgutils",
    "for_any_constant",
    "keep_on",
    "processor",
    "to_fixed_tuple",
]


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """Code that only kernels call. Each links it in, optimises it and makes machine code of it.

    numba would do all that for every function on the way there too, at a third of the whole cost.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        names = (variable.name for variable in self._final_module.global_variables)
        slots = [f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name]
        self.codegen._add_module(parse_assembly("\n".join(slots)))  # numba writes to these
        self._finalized = True


class _LeanCompiler(Compiler):  # type: ignore[misc]
    """Without the passes for `with`, closures and array expressions, of which kernels have none."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        idle = WithLifting, InlineClosureLikes, NopythonRewrites
        pipeline.passes = [step for step in pipeline.passes if step[0] not in idle]
        return [pipeline]


class _PartCompiler(_LeanCompiler):
    def __init__(self, typing: Any, target: Any, _library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Part(target.codegen(), "part"), *others)


BARE = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _LeanCompiler}
"""Options for a function with no reference counts, and no way in from C."""

INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}
"""Options for one with no way in from Python either, which compiles sooner."""

PART = INTERNAL | {"pipeline_class": _PartCompiler}
"""Options for one that has no machine code of its own, which compiles sooner still."""


def for_any_constant(compiled: Any) -> None:
    """Have a function of `numba.njit` compiled once, and not again for each constant it is given.

    numba takes a variable that starts at 0 for that constant at first, and compiles for both.
    LLVM still sees the constants, when it inlines the function.
    """
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)


def processor() -> str:
    """The kind of CPU that numba makes code for, with the instructions that it may use."""
    return " ".join(cpu_target.target_context.codegen().magic_tuple())


class Shelf(Protocol):
    """Where one function's machine code is kept, under the types of its arguments."""

    def get(self, types: str) -> bytes | None: ...

    def put(self, types: str, code: bytes) -> None: ...


def keep_on(shelf: Shelf, compiled: Any) -> None:
    """Have a function of `numba.njit` look there before it compiles, and save there after."""
    compiled._cache = _Cache(shelf)


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf

    def load_overload(self, types: Any, target: Any) -> Any:
        # numba's own cache would first import all that compiling needs, which takes half a second.
        code = self._shelf.get(str(types)) if _all_ours(types) else None
        return None if code is None else CompileResult._rebuild(target, *pickle.loads(code))

    def save_overload(self, types: Any, result: Any) -> None:
        # Dynamic globals are addresses that hold in this process only.
        if _all_ours(types) and not result.library.has_dynamic_globals:
            self._shelf.put(str(types), dumps(result._reduce()))


def _all_ours(types: Any) -> bool:
    """The cache is named after our source, and would not notice an edit to another jump model."""
    records = [each for each in types if hasattr(each, "instance_class")]
    ours = (each.instance_class.__module__.startswith("pdifmp_tasks.") for each in records)
    return all(ours) and all(map(_all_ours, records))
