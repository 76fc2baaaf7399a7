"""What the comparisons come to: a table, and the faults that fail an audit.

An interval that is wide enough holds any value, and so does a price that is withheld. So the widths,
the cells without a price and the cells with a message have limits of their own.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

FARTHEST = 6  # errors outside the interval, which chance does not explain
WIDE = 0.05  # of the value

# The largest share of each kind in a row. A count fails if chance gives it once in 1,000 at most.
_MOST = {"outside": 0.01, "wide": 0.15, "unpriced": 0.12, "flagged": 0.05, "unchecked": 0.4}
_UNLIKELY = 1e-3


class Score(NamedTuple):
    """Counts, in one row of the table."""

    asked: int
    unpriced: int  # refused, diverged or unresolved
    flagged: int  # priced with a message
    unchecked: int  # priced, but with no independent value
    outside: int
    wide: int
    farthest: float  # in errors
    width: float  # the median, as a share of the value

    @property
    def checked(self):
        return self.asked - self.unpriced - self.unchecked


def scores(comparisons):
    rows = defaultdict(list)
    for found in comparisons:
        rows[found.row].append(found)
    return {row: _score(rows[row]) for row in sorted(rows)}


def _score(comparisons):
    priced = [found for found in comparisons if found.priced]
    outside = np.array([found.outside for found in priced])
    widths = np.array([found.width for found in priced if not np.isnan(found.width)])
    return Score(
        asked=len(comparisons),
        unpriced=len(comparisons) - len(priced),
        flagged=sum(found.flagged for found in priced),
        unchecked=int(np.isnan(outside).sum()),
        outside=int((outside > 0).sum()),
        wide=int((widths > WIDE).sum()),
        farthest=float(np.nanmax(outside, initial=0)),
        width=float(np.median(widths)) if len(widths) else np.nan,
    )


def faults(comparisons):
    """In words. An audit passes if there are none."""
    found = []
    for row, score in scores(comparisons).items():
        if score.farthest > FARTHEST:
            found.append(f"{row}: a value lies {score.farthest:.3g} errors outside its interval")
        for kind, most in _MOST.items():
            count, among = getattr(score, kind), score.checked if kind == "outside" else score.asked
            if binom.sf(count - 1, among, most) < _UNLIKELY:
                found.append(f"{row}: {count} of {among} are {kind}, and the limit is {most:.0%}")
    return found


def table(comparisons):
    lines = [
        "| | checked | inside | farthest outside | median width | wide | no price | message | no reference |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    for row, s in scores(comparisons).items():
        inside = f"{1 - s.outside / s.checked:.1%}" if s.checked else ""
        widths = ("", "") if np.isnan(s.width) else (f"{100 * s.width:.2g}%", s.wide)
        counts = s.unpriced, s.flagged, s.unchecked
        cells = row, f"{s.checked:,}", inside, f"{s.farthest:.1f}", *widths, *counts
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)
