"""The times at which a path's steps end. Plain Python, which `model` compiles for the kernels.

A contract with exercise dates has equal steps. For a style without dates we choose them, and crowd
them towards both ends of the option's life, where the value changes fastest: beside the exercise
boundary all is decided in the first moments, and before maturity the boundary moves as the root of
the time left. The life is cut into *spans* at Chebyshev's points, T sin^2(pi j / 2m) for
j = 0, ..., m, and each span into equal steps.
"""

import math

LONGEST_SPAN = math.pi / 2
"""In mean spans."""


def share_at(step: int, steps: int, spans: int) -> float:
    """The end of a step, as a share of the maturity. With one span all steps are equal."""
    if spans == 1:
        return step / steps
    span, within = divmod(step * spans, steps)
    start = math.sin(math.pi / 2 * span / spans) ** 2
    end = math.sin(math.pi / 2 * (span + 1) / spans) ** 2
    return start + (end - start) * within / steps
