"""The xarray accessor `ds.pdifmp`. It is loaded along with xarray, so its imports wait for use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def register(xarray: Any) -> None:
    xarray.register_dataset_accessor("pdifmp")(Accessor)


class Accessor:
    """Questions about a sweep. All work on any selection of it, and on an unfinished one.

    In the plots, NAME=VALUE picks a slice. Any other dimension that the plot cannot show is held
    at its default or middle value, or the nearest that has values to draw. Each cell has its
    `best` paths, and all have one seed. The title states what is held.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._ds = dataset

    def sel(self, **where: Any) -> xr.Dataset:
        """Select by NAME=VALUE as people type them, with symbols, ranges, and `method` too.

        In joined runs whose contracts roll, terms such as `strike` pick from each run, and leave
        one `case` for each contract, whatever the runs call it.
        """
        from pdifmp.analysis.selection import select

        return select(self._ds, where)

    def best(self) -> xr.Dataset:
        """Each cell's result of the least error, without the dimension `paths`. The coordinate
        `paths` then says, cell by cell, which that was.

        The error is the larger of `stderr` and `shortfall`. A smaller `stderr` from fewer paths
        counts as no smaller. `sensitivity`, `gradient` and `compare` apply this themselves, and
        give a result for each `seed`.
        """
        from pdifmp.analysis.precision import best

        return best(self._ds)

    def sensitivity(self, per: str | Sequence[str] = (), variable: str = "price") -> xr.Dataset:
        """The shares of the variance of `variable` that each parameter causes, for each method.

        `per` names dimensions to keep apart, typically "s0". On a grid this is the exact functional
        ANOVA: `first_order` and `total` by `parameter`, `pair` by `parameter` and `other`, and
        `noise` and `total_noise`, the shares that sampling error and the cells' unequal shortfalls
        alone would give. On a [sample] it is Sobol indices, with 95% intervals in
        `first_order_low`, `first_order_high`, `total_low` and `total_high`.
        """
        from pdifmp.analysis.sensitivity import sensitivity

        return sensitivity(self._ds, per, variable)

    def gradient(self, param: str, variable: str = "price") -> xr.Dataset:
        """`slope` and `curvature` of `variable` along `param`, with `slope_stderr` and
        `curvature_stderr`: along "sigma", for example, the price's slope is vega. The errors are
        NaN, with a warning, for a variable that has none.

        The cells' shortfalls can leave the slope too low by `slope_shortfall` and too high by
        `slope_excess`; likewise `curvature_shortfall` and `curvature_excess`.

        With delta = "s0" the model's reference price moves with S0, and is part of the slope.
        The variables `hedge_ratio` and `gamma` of `pde` hold it fixed.
        """
        from pdifmp.analysis.differences import gradient

        return gradient(self._ds, param, variable)

    def compare(self, method: str, baseline: str = "ls", variable: str = "price") -> xr.Dataset:
        """The `difference` in `variable` between two methods, or two exercise styles, and its
        `stderr`. The errors are NaN, with a warning, for a variable that has none.

        The cells' shortfalls can leave it too low by `shortfall` and too high by `excess`. `z` is
        the part of the difference that they cannot explain, in standard errors.
        """
        from pdifmp.analysis.differences import compare

        return compare(self._ds, method, baseline, variable)

    def implied_volatility(self, of: str = "price", *, progress: bool = True) -> xr.Dataset:
        """`implied_volatility`: the sigma at which the contract with no jumps is worth `of`.

        `of` is the cell's price, or any other variable or carried column, such as "bid". The
        contract keeps its cash dividends and its exercise style, and is European for `european`,
        `pdifmp` and exercise at jumps. The result has the dimensions of `of` and of the contract's
        terms. A quote that several methods share has the style of `exercise`, if one of them does.

        `stderr` is the error of the inversion. For the price it includes the price's own, on this
        scale, as does `shortfall`. The volatility is NaN where the value is missing, lies outside
        the no-arbitrage bounds, or does not determine one, as for an option that is exercised at
        once; one warning counts each kind. Work that takes over two seconds shows its `progress`.
        """
        from pdifmp.analysis.implied import implied_volatility

        return implied_volatility(self._ds, of, progress)

    def runtime(self, by: str | Sequence[str] = (), stderr: float = 0.001) -> xr.Dataset:
        """Cost by method and by the dimensions `by`, in CPU seconds.

        `total_s` counts shared work once. `cell_s` is the mean cost of one cell alone, and
        `precision_s` that of bringing both its standard error and its shortfall to `stderr`, fixed
        costs included. Both count a cell once, by its `best` paths. `precision_s` is NaN if a
        method cannot bring every cell so far, and `out_of_reach` counts those that it cannot. Also
        `cells`, `paths_per_s`, and the workers' `utilisation` over the store's runs.
        """
        from pdifmp.analysis.runtime import runtime

        return runtime(self._ds, by, stderr)

    def plot_lines(
        self,
        x: str | None = None,
        hue: str = "method",
        baseline: str | None = None,
        ax: Axes | None = None,
        *,
        variable: str = "price",
        **where: Any,
    ) -> Axes:
        """`variable` against `x`, a line for each `hue`, with bands of two standard errors that
        reach further by the shortfall.

        With `baseline`, a method or an exercise style, it is the difference that `compare` gives.
        Runs are placed by their `valuation_date`, if each has one of its own.
        """
        from pdifmp.display.plots.lines import lines

        return lines(self._ds, x, hue, baseline, ax, variable, where)

    def plot_heatmap(
        self, x: str, y: str, variable: str = "price", ax: Axes | None = None, **where: Any
    ) -> Axes:
        """A variable over two dimensions."""
        from pdifmp.display.plots.heatmap import heatmap

        return heatmap(self._ds, x, y, variable, ax, where)

    def plot_sensitivity(
        self, per: str | Sequence[str] = (), *, variable: str = "price", **where: Any
    ) -> Figure:
        """Bars of each parameter's share of the variance of `variable`: a panel for each method,
        and for each value of the dimensions `per`.
        """
        from pdifmp.display.plots.shares import sensitivity_bars

        return sensitivity_bars(self._ds, per, variable, where)

    def plot_interactions(
        self, per: str | Sequence[str] = (), *, variable: str = "price", **where: Any
    ) -> Figure:
        """The share of the variance that each pair of parameters causes by its interaction alone,
        in the panels of `plot_sensitivity`. It needs a grid, since a sample has no such shares.
        """
        from pdifmp.display.plots.shares import interactions

        return interactions(self._ds, per, variable, where)

    def plot_convergence(
        self,
        x: str = "paths",
        hue: str = "method",
        ax: Axes | None = None,
        *,
        variable: str = "price",
        **where: Any,
    ) -> Axes:
        """The stated error of one cell against `x`, on logarithmic axes, with its distance from
        `pde` where the sweep has that. Several seeds give root mean squares.

        Along "n_exercise" the distance is from the American value, or else from that with the most
        dates. The cell is one that was priced at the most values of `x`, unless it is chosen.
        """
        from pdifmp.display.plots.convergence import convergence

        return convergence(self._ds, x, hue, ax, variable, where)

    def plot_cost(self, ax: Axes | None = None, *, variable: str = "price", **where: Any) -> Axes:
        """The time that each cell takes alone, with every number of paths, against the standard
        error of `variable`, or its shortfall if larger.
        """
        from pdifmp.display.plots.cost import cost

        return cost(self._ds, ax, variable, where)

    def plot_paths(self) -> Figure:
        """The paths of `pdifmp.simulate`, with their jumps, above their drifts."""
        from pdifmp.display.plots.paths import paths_and_drifts

        return paths_and_drifts(self._ds)

    def plot_boundary(self, ax: Axes | None = None) -> Axes:
        """The result of `pdifmp.boundary`: the edges of the exercise region against time, for some
        drifts. The region is shaded for mu0, or else for the nearest of them that has one.
        """
        from pdifmp.display.plots.boundary import exercise_regions

        return exercise_regions(self._ds, ax)
