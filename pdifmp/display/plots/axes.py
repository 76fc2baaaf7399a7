"""What the figures have in common: their style, scales, legends and curves."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import Bbox

from pdifmp.display.wording import COLOURS, legend_label, value_text

MOST_NAMED = 12  # series in a legend
_MOST_MARKED = 30  # points of a curve
_MOST_TICKS = 7
_EVEN = 0.01  # of an axis's length: values this near to equal steps are evenly spaced


def tidy(ax: Axes | None = None) -> Axes:
    """`ax`, or new axes, in the common style."""
    if ax is None:
        ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def literal(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def title(*lines: str) -> str:
    return literal("\n".join(textwrap.fill(line, 60) for line in lines if line))


def remark(ax: Axes, text: str) -> None:
    """Say why the axes are empty."""
    text = literal(textwrap.fill(text, 30))
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="grey")


def series_styles(dim: str, values: Iterable[Any]) -> list[tuple[Any, str]]:
    """A colour and a label for each value. A method has its own colour, in every figure."""
    names = [value_text(value) for value in values]
    if dim == "method":
        return [(COLOURS[name], legend_label(name)) for name in names]
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(names)))
    return [(tuple(shade), literal(name)) for shade, name in zip(shades, names, strict=True)]


def spread_evenly(count: int, most: int) -> list[int]:
    """At most `most` of so many positions, with the first and the last."""
    return [int(n) for n in np.linspace(0, count - 1, min(count, most)).round()]


def legend_beside(ax: Axes, handles: Sequence[Any] | None = None, **options: Any) -> None:
    """To the right of the axes, where it covers no line at any size of the figure."""
    legend = ax.legend(
        handles=handles,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="small",
        **options,
    )
    is_laid_out = isinstance(ax.figure.figure.get_layout_engine(), ConstrainedLayoutEngine)
    is_placed = not isinstance(ax.get_axes_locator(), _GivingWay | None)  # as an inset is
    if not is_laid_out and not is_placed:
        ax.set_axes_locator(_GivingWay(legend))


class _GivingWay:
    """Narrows axes by their legend's width, so that it stays on the figure and off other axes.

    Matplotlib asks at each drawing, so this outlasts `tight_layout` and a change of size.
    """

    def __init__(self, legend: Any) -> None:
        self._legend = legend
        self.get_subplotspec = legend.axes.get_subplotspec  # `tight_layout` asks for it

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        left, bottom, width, height = ax.get_position(original=True).bounds
        if ax.get_legend() is self._legend:
            needed = 1.1 * self._legend.get_window_extent(renderer).width / ax.figure.bbox.width
            width = max(width - needed, width / 4)
        return Bbox.from_bounds(left, bottom, width, height)


def alone(values: Any) -> Any:
    """Which points of a curve have a gap or an end on both sides, so that no line reaches them."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def curve(ax: Axes, at: Any, values: Any, **style: Any) -> Any:
    """A line with a gap at each NaN. Of many points, only those that stand alone are marked."""
    marked = None if len(at) <= _MOST_MARKED else alone(values)
    return ax.plot(at, values, **{"marker": "o", "ms": 4, "markevery": marked, **style})[0]


def is_geometric(values: Any) -> bool:
    """Whether a logarithmic axis spaces them more evenly: 1, 2, 5, 10, say, or 0, 0.1, 1, 10."""
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    sizes = np.unique(abs(distinct[distinct != 0]))
    if len(sizes) < 3 or _unevenness(distinct) < _EVEN:
        return False
    linear, logarithmic = _unevenness(sizes), _unevenness(np.log(sizes))
    # Within a narrow range the two scales differ little, and only equal ratios tell.
    is_wide = sizes[-1] >= 4 * sizes[0]
    return bool(logarithmic < linear * 2 / 3 and (is_wide or logarithmic < _EVEN))


def _unevenness(ascending: Any) -> float:
    """How far they are from equal steps at most, as a share of their range."""
    shares = (ascending - ascending[0]) / (ascending[-1] - ascending[0])
    return float(abs(shares - np.linspace(0, 1, len(shares))).max())


def logarithmic_x(ax: Axes, values: Any) -> None:
    """With ticks at the values. An axis that has 0 is linear for one step on each side of it."""
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    if distinct[0] > 0:
        ax.set_xscale("log")
    else:
        sizes = np.unique(abs(distinct[distinct != 0]))
        decades = np.log10(sizes[-1] / sizes[0]) / (len(sizes) - 1)
        ax.set_xscale("symlog", linthresh=sizes[0], linscale=0.9 * decades)
    ax.autoscale_view(scaley=False)  # the margins were those of a linear axis
    ax.xaxis.set_major_locator(FixedLocator(_far_apart(ax, distinct)))
    ax.xaxis.set_major_formatter(lambda value, _: _tick(value))
    ax.xaxis.set_minor_locator(NullLocator())


def _far_apart(ax: Axes, ascending: Any) -> list[float]:
    """Those of the values whose labels have room beside the one before."""
    places = ax.xaxis.get_transform().transform(ascending)
    room, kept = (places[-1] - places[0]) / _MOST_TICKS, [0]
    for n, place in enumerate(places[1:], 1):
        if place - places[kept[-1]] >= room:
            kept.append(n)
    return [float(value) for value in ascending[kept]]


def logarithmic_measurements(ax: Axes, name: str) -> None:
    """The axis "x" or "y", with round ticks. It spans a decade at least, so as to have three."""
    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if (wider := (10 * low / high) ** 0.5) > 1:
        # As points of the data, so that the limits still follow whatever is drawn later.
        ends = [(low / wider,) * 2, (high * wider,) * 2]
        ax.update_datalim(ends, updatex=name == "x", updatey=name == "y")
        ax.autoscale_view()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter(lambda value, _: _tick(value))
    axis.set_minor_formatter(NullFormatter())


def _tick(value: float) -> str:
    written = f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:z.4g}"
    return written.replace("-", "−")
