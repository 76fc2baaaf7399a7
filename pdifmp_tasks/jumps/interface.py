"""What a jump model must declare. `tests/model/conformance.py` checks that its parts agree."""

from typing import Any, ClassVar, Protocol

from pdifmp_tasks.declaration import Parameter

COMPILED = ("jump_rate", "rate_bound", "new_drift", "mean_drift", "stop_loss")
"""The methods that kernels call. They must keep to the arithmetic that numba can compile."""


class JumpModel(Protocol):
    """A NamedTuple with one field for each of its parameters, and these methods.

    Fields and arguments are numbers, or arrays that broadcast together. A price `s` is in the same
    unit as the model's own prices, which `properties.in_strikes` changes. Every drift here is an
    *excess drift*, mu - mu0, and M stands for the one that a jump at the price s brings.
    """

    _fields: ClassVar[tuple[str, ...]]
    _replace: Any

    def __init__(self, *values: Any) -> None: ...

    def __hash__(self) -> int: ...

    @staticmethod
    def parameters() -> tuple[Parameter, ...]:
        """With their units and bounds, in the order of the fields."""

    def matters(self) -> dict[str, Any]:
        """For each parameter that can be idle although the drift jumps, whether it matters here.

        An idle one is set to 0, so that cells which differ only in it are priced once.
        """

    def jump_rate(self, s: Any) -> Any:
        """The intensity of jumps at a price, per year. Both engines ask it."""

    def rate_bound(self, low: Any, high: Any) -> Any:
        """At least the rate at every price from `low` to `high`, or thinning is not exact."""

    def new_drift(self, s: Any, u: Any) -> Any:
        """A draw of M from a uniform u between 0 and 1. Only the simulation asks it."""

    def mean_drift(self, s: Any) -> Any:
        """E M. With `stop_loss` it gives the distribution of M, for `pde`."""

    def stop_loss(self, s: Any, level: Any) -> Any:
        """E max(M - level, 0) for a level above the mean, and E max(level - M, 0) for one below."""

    def drift_range(self, s: Any, share: Any) -> tuple[Any, Any]:
        """The lowest and highest M, but for a probability of `share` / 2 on either side."""
