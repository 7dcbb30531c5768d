"""What a run gives back."""

import copy
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from backtest.analysis.objective import objective_columns
from backtest.analysis.plots.style import axes
from backtest.analysis.run_data import RunData
from backtest.analysis.store import TRAINED
from backtest.analysis.summary import Blocks
from backtest.contracts.rights import ENDINGS
from backtest.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Given = Literal["default", "survival"] | None
Names = str | Sequence[str] | None


class Result:
    """The error is the portfolio less a sold claim, or plus a bought one, at the horizon. Positive is a gain.

    Example:

        result = bt.run(scenarios.load("vulnerable-call"), paths=1000, steps=12)
        result.summary(given="default")
        result.outcomes("delta")["error"].quantile(0.01)
    """

    def __init__(
        self,
        document: dict[str, Any],
        tables: dict[str, Any],
        blocks: Blocks,
        log_of: Callable[[int], "pd.DataFrame"],
        hedges: dict[str, dict[str, Any]] | None = None,
    ) -> None:
        self._data = RunData(summary=document, scenario=tables, blocks=blocks, log_of=log_of, hedges=hedges or {})
        self.price: float = document["price"]
        self.paths: int = document["paths"]
        self.steps: int = document["steps"]
        self.default_rate: float = document["default_rate"]
        self.strategies: list[str] = list(document["strategies"])

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as `tauhedge run --json` prints it."""
        return copy.deepcopy(self._data.summary)

    def summary(self, given: Given = None) -> "pd.DataFrame":
        """Error statistics, a row for each strategy: over all paths, or `given` "default" or "survival".

        Over all paths, a run with an `objective` also has that, `objective_se` and `indifference_price`.
        """
        import pandas as pd

        key, strategies = _condition(given), self._data.summary["strategies"]
        rows = {name: figures[key] for name, figures in strategies.items()}
        if self._data.objective and not given:
            rows = {name: row | objective_columns(strategies[name]) for name, row in rows.items()}
        return pd.DataFrame.from_dict(rows, orient="index").astype(float).astype({"paths": int}).rename_axis("strategy")

    def outcomes(self, strategy: str | None = None) -> "pd.DataFrame":
        """One strategy's paths: `default_time` (NaN if none), `weight`, the final `stock`, the `error`, and
        any costs, funding and parts of the attribution. A claim with rights adds its `ending` and `end_time`.
        It holds them all in memory."""
        import pandas as pd

        name = self._strategy(strategy)
        frames = []
        for block in self._data.blocks():
            columns: dict[str, Any] = {"default_time": None, "weight": np.ones(block.columns["default_time"].size)}
            for column, values in block.columns.items():
                what, _, owner = column.partition(":")
                if owner in ("", name):
                    columns[what] = values
            if "ending" in columns:
                columns["ending"] = pd.Categorical.from_codes(block.columns["ending"].astype(int), pd.Index(ENDINGS))
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True).rename_axis("path")

    def path(self, index: int | None = None, strategy: str | None = None) -> "pd.DataFrame":
        """One path's events, prices, cash flows, holdings, cash and error: a row for each event and strategy.

        By default it is a path that defaults, if one does. Its block is run again to record it.
        """
        index = self._data.summary["example_path"] if index is None else index
        if not isinstance(index, int | np.integer) or not 0 <= index < self.paths:
            raise InputError(f"index: must be a whole number from 0 to {self.paths - 1}, found {index!r}.")
        log = self._data.log_of(int(index))
        return (
            log.copy() if strategy is None else log[log["strategy"] == self._strategy(strategy)].reset_index(drop=True)
        )

    def over_time(self) -> "pd.DataFrame":
        """The mean and standard deviation of the error on up to 25 dates."""
        return self._data.over_time()

    def attribution(self) -> "pd.DataFrame":
        """The mean and root mean square of each part of the error. The parts add up on every path."""
        return self._data.attribution()

    def daily_pnl(self, strategy: str | None = None) -> "pd.Series[float]":
        """A replay's P&L by date, of the claim and the hedge together. It adds up to the error."""
        from backtest.analysis.frames import daily_pnl

        return daily_pnl(self._data)[self._strategy(strategy)]

    def performance(self) -> "pd.DataFrame":
        """A replay's P&L, volatility, variance removed, worst day, drawdown, costs and turnover, by strategy."""
        from backtest.analysis.frames import performance

        return performance(self._data)

    def trades(self, strategy: str | None = None) -> "pd.DataFrame":
        """A replay's trades by date, of one strategy or of all. `units` are negative for a sale."""
        from backtest.analysis.frames import trades

        table = trades(self._data)
        return table[table["strategy"].isin(self._chosen(strategy))].reset_index(drop=True)

    def pnl_by_cause(self, *, daily: bool = False) -> "pd.DataFrame":
        """A replay's P&L with a column for each cause: by strategy, or by strategy and date.

        The run needs `attribution=True`.
        """
        from backtest.analysis.frames import pnl_by_cause

        return pnl_by_cause(self._data, daily)

    def positions(self) -> "pd.DataFrame":
        """A book's positions: their units, price, value and greeks at the start, and their `pnl` to the hedger.

        A simulation needs `attribution=True`.
        """
        from backtest.analysis.frames import positions

        return positions(self._data)

    def plot(self, ax: "Axes | None" = None, *, given: Given = None, strategies: Names = None) -> "Axes":
        """The distribution of the error, a row for each strategy: over all paths, or `given` "default" or "survival".

        A replay or a single path has no distribution, so its error is drawn against time.
        """
        from backtest.analysis.plots.errors import distributions

        condition, names = _condition(given), self._chosen(strategies)
        if self.paths == 1:
            return self.plot_path(ax=ax, panels="error", strategies=names)
        return distributions(partial(axes, _axes(ax)), self._data, names, condition)

    def plot_path(
        self, index: int | None = None, ax: "Axes | None" = None, *, panels: Names = None, strategies: Names = None
    ) -> "Axes":
        """One path's prices, holdings and error in stacked panels, with its credit events marked.

        `panels` are columns of `path()`, such as "price_stock", "holding_stock", "delta" and "error". They
        share out the room of `ax`, which becomes the lowest and is returned.
        """
        from backtest.analysis.plots.path import path

        panels = [panels] if isinstance(panels, str) else panels
        return path(partial(axes, _axes(ax)), self._data, self._chosen(strategies), self.path(index), panels)

    def plot_over_time(
        self, ax: "Axes | None" = None, *, statistic: Literal["rmse", "std", "mean"] = "rmse", strategies: Names = None
    ) -> "Axes":
        """A statistic of the error from the start to the horizon. For a single path, the error itself."""
        from backtest.analysis.plots.summaries import STATISTICS, over_time

        if statistic not in STATISTICS:
            raise InputError(f"statistic: there is none called {statistic!r}. {suggest(str(statistic), STATISTICS)}")
        if self.paths == 1:
            return self.plot_path(ax=ax, panels="error", strategies=strategies)
        return over_time(partial(axes, _axes(ax)), self._data, self._chosen(strategies), statistic)

    def plot_attribution(self, ax: "Axes | None" = None, *, strategies: Names = None) -> "Axes":
        """The size and mean of each part of the error. The run needs `attribution=True`."""
        from backtest.analysis.plots.summaries import attribution

        return attribution(partial(axes, _axes(ax)), self._data, self._chosen(strategies))

    def trained(self, strategy: str | None = None) -> dict[str, Any]:
        """What an optimal strategy has learned, as plain numbers for `Optimal(using, trained=...)`."""
        return copy.deepcopy(dict(self._data.hedges[self._optimal(strategy)]["policy"]))

    def plot_region(
        self,
        ax: "Axes | None" = None,
        *,
        strategy: str | None = None,
        instrument: str | None = None,
        over_time: bool = False,
    ) -> "Axes":
        """An optimal strategy's no-trade region before any default, beside the model's hedge.

        It is drawn against the stock, or else the market's first factor, on two dates; or `over_time`.
        The `instrument` is by default the first that it uses.
        """
        from backtest.analysis.plots.training import region_by_level, region_by_time

        hedge = self._data.hedges[name := self._optimal(strategy)]
        using, region = list(hedge["policy"]["instruments"]), hedge.get("region")
        if instrument not in (None, *using):
            raise InputError(f"instrument: {name} does not use {instrument!r}. {suggest(str(instrument), using)}")
        if not region or not region["dates"]:
            raise InputError("plot_region: the region is read off simulated paths. Plot the run that trained it.")
        plot = region_by_level if region["factor"] and not over_time else region_by_time
        return plot(partial(axes, _axes(ax)), self._data, name, instrument or using[0])

    def plot_training(self, ax: "Axes | None" = None, *, strategy: str | None = None) -> "Axes":
        """An optimal strategy's loss on held-out paths as it was trained, starting from the model's hedge."""
        from backtest.analysis.plots.training import curve

        return curve(partial(axes, _axes(ax)), self._data, self._optimal(strategy))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report, one HTML file that needs no network, and return its path. A file there is replaced."""
        from backtest.analysis.report.page import write_report

        return write_report(self._data, Path(path))

    def __repr__(self) -> str:
        from backtest.analysis.report.tables import as_text

        return as_text(self._data)

    def _repr_html_(self) -> str:
        from backtest.analysis.report.page import notebook_view

        return notebook_view(self._data)

    def checks(self) -> "pd.DataFrame":
        """Every check of the market and of each strategy. `passed` is None for one that was skipped."""
        import pandas as pd

        rows = [
            {
                "of": check.owner,
                "check": check.name,
                "passed": check.passed,
                "exact": check.exact,
                "detail": check.detail,
            }
            for check in self._data.checks
        ]
        return pd.DataFrame(rows)

    @property
    def passed(self) -> bool:
        """Whether every exact check passed."""
        return self._data.passed

    @property
    def warnings(self) -> list[str]:
        """The checks that failed, and what had to be inferred or repaired in the input."""
        return self._data.warnings

    def _strategy(self, name: str | None) -> str:
        if name is None and len(self.strategies) == 1:
            return self.strategies[0]
        if name not in self.strategies:
            problem = "name one, as the run has several" if name is None else f"there is none called {name!r}"
            raise InputError(f"strategy: {problem}. {suggest(str(name or ''), self.strategies)}")
        return str(name)

    def _optimal(self, name: str | None) -> str:
        if not (names := list(self._data.hedges)):
            raise InputError(
                f'strategy: this run has no trained hedge. Add one of type = "optimal", and keep its {TRAINED}.'
            )
        if name is None and len(names) == 1:
            return names[0]
        if name not in names:
            problem = "name one, as several are optimal" if name is None else f"no optimal one is called {name!r}"
            raise InputError(f"strategy: {problem}. {suggest(str(name or ''), names)}")
        return str(name)

    def _chosen(self, names: Names) -> list[str]:
        if names is None:
            return self.strategies
        if chosen := [self._strategy(name) for name in ([names] if isinstance(names, str) else names)]:
            return list(dict.fromkeys(chosen))
        raise InputError("strategies: the list is empty. Name at least one, or leave it out for all.")


def data_of(result: Result) -> RunData:
    """For the studies and commands, which are handed a `Result`. It is no part of the public interface."""
    return result._data  # noqa: SLF001


def _condition(given: Given) -> str:
    if given not in (None, "default", "survival"):
        raise InputError(f'given: must be "default", "survival" or None, found {given!r}.')
    return f"error_given_{given}" if given else "error"


def _axes(ax: "Axes | None") -> "Axes | None":
    from matplotlib.axes import Axes

    if ax is None or isinstance(ax, Axes):
        return ax
    raise InputError(f"ax: must be one matplotlib Axes or None, found {type(ax).__name__}. Give other options by name.")
