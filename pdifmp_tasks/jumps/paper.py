"""The paper's jump model.

jump rate   lambda(S) = lambda0 + eta max(0, |S - delta| - beta)      equation (9)
at a jump   mu ~ Laplace(mu0 + alpha (S - delta), b)                  equations (10) and (11)
"""

from typing import Any, NamedTuple

from pdifmp_tasks.declaration import Parameter, Scales
from pdifmp_tasks.elementwise import exp, laplace_quantile, larger, log
from pdifmp_tasks.methods import Group

# fmt: off
_PARAMETERS = (
    Parameter("lambda0", "λ0", 0.6, "jump rate when the price is within beta of delta",
              "1/year", (0, 1e6), group=Group.JUMPS, scales=Scales.RATE),
    Parameter("eta", "η", 0.0, "growth of the jump rate with the distance from delta",
              "1/(year currency)", (0, 1e6), group=Group.JUMPS, scales=Scales.RATE),
    Parameter("alpha", "α", 0.01, "growth of a new drift's centre with S - delta",
              "1/(year currency)", (-1e6, 1e6), group=Group.JUMPS, scales=Scales.LAW),
    Parameter("delta", "δ", "s0", "reference price", "currency", (0, 1e9),
              choices=("s0", "strike"), group=Group.JUMPS),
    Parameter("beta", "β", 0.0, "half-width of the band in which the jump rate is lambda0",
              "currency", (0, 1e9), group=Group.JUMPS),
    Parameter("b", "b", 0.01, "Laplace scale of a new drift", "1/year", (0, 10),
              group=Group.JUMPS, scales=Scales.LAW),
)
# fmt: on


class PaperJumps(NamedTuple):
    """A `JumpModel`, which says what each method means."""

    lambda0: Any
    eta: Any
    alpha: Any
    delta: Any
    beta: Any
    b: Any

    @staticmethod
    def parameters() -> tuple[Parameter, ...]:
        return _PARAMETERS

    def matters(self) -> dict[str, Any]:
        return {"beta": self.eta > 0, "delta": (self.eta > 0) | (self.alpha != 0)}

    def jump_rate(self, s: Any) -> Any:
        return self.lambda0 + self.eta * (larger(abs(s - self.delta), self.beta) - self.beta)

    def rate_bound(self, low: Any, high: Any) -> Any:
        """The rate is convex, so it is largest at an end."""
        return larger(self.jump_rate(low), self.jump_rate(high))

    def new_drift(self, s: Any, u: Any) -> Any:
        return self.mean_drift(s) + self.b * laplace_quantile(u)

    def mean_drift(self, s: Any) -> Any:
        return self.alpha * (s - self.delta)

    def stop_loss(self, s: Any, level: Any) -> Any:
        distance = abs(level - self.mean_drift(s))
        return 0.5 * self.b * exp(distance * (-1 / larger(self.b, 1e-150)))

    def drift_range(self, s: Any, share: Any) -> tuple[Any, Any]:
        mean, reach = self.mean_drift(s), -self.b * log(share)
        return mean - reach, mean + reach
