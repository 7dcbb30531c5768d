"""What a run gives back."""

import copy
import os
import tomllib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from backtest.analysis.store import EXAMPLE, SCENARIO, SUMMARY, Store
from backtest.analysis.summary import Blocks
from backtest.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

Given = Literal["default", "survival"] | None


class Result:
    """The error is the portfolio less what is still owed, at the horizon. Positive is a gain."""

    def __init__(
        self,
        document: dict[str, Any],
        tables: dict[str, Any],
        blocks: Blocks,
        log_of: Callable[[int], "pd.DataFrame"],
    ) -> None:
        self._document, self._tables, self._blocks, self._log_of = document, tables, blocks, log_of
        self.price: float = document["price"]
        self.paths: int = document["paths"]
        self.steps: int = document["steps"]
        self.default_rate: float = document["default_rate"]
        self.strategies: list[str] = list(document["strategies"])

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as `tauhedge run --json` prints it."""
        return copy.deepcopy(self._document)

    def summary(self, given: Given = None) -> "pd.DataFrame":
        """Error statistics, a row for each strategy: over all paths, or `given` "default" or "survival"."""
        import pandas as pd

        if given not in (None, "default", "survival"):
            raise InputError(f'given: must be "default", "survival" or None, found {given!r}.')
        key = f"error_given_{given}" if given else "error"
        rows = {name: figures[key] for name, figures in self._document["strategies"].items()}
        return pd.DataFrame.from_dict(rows, orient="index").astype(float).astype({"paths": int}).rename_axis("strategy")

    def outcomes(self, strategy: str | None = None) -> "pd.DataFrame":
        """One strategy's paths: `default_time` (NaN if none), `weight`, the final `stock`, the `error`, and
        any costs, funding and parts of the attribution. It holds them all in memory."""
        import pandas as pd

        name = self._strategy(strategy)
        frames = []
        for block in self._blocks():
            columns = {"default_time": None, "weight": np.ones(block.columns["default_time"].size)}
            for column, values in block.columns.items():
                what, _, owner = column.partition(":")
                if owner in ("", name):
                    columns[what] = values
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True).rename_axis("path")

    def path(self, index: int | None = None, strategy: str | None = None) -> "pd.DataFrame":
        """One path's events, prices, cash flows, holdings, cash and error: a row for each event and strategy.

        By default it is a path that defaults, if one does. Its block is run again to record it.
        """
        index = self._document["example_path"] if index is None else index
        if not isinstance(index, int | np.integer) or not 0 <= index < self.paths:
            raise InputError(f"index: must be a whole number from 0 to {self.paths - 1}, found {index!r}.")
        log = self._log_of(int(index))
        return (
            log.copy() if strategy is None else log[log["strategy"] == self._strategy(strategy)].reset_index(drop=True)
        )

    def over_time(self) -> "pd.DataFrame":
        """The mean and standard deviation of the error on up to 25 dates."""
        import pandas as pd

        frames = {
            name: pd.DataFrame(figures["over_time"]).set_index("time")
            for name, figures in self._document["strategies"].items()
        }
        return pd.concat(frames, names=["strategy"])

    def attribution(self) -> "pd.DataFrame":
        """The mean and root mean square of each part of the error. The parts add up on every path."""
        import pandas as pd

        strategies = self._document["strategies"]
        if "attribution" not in strategies[self.strategies[0]]:
            raise InputError("this run has no attribution. Run it with attribution=True (run.attribution = true).")
        frames = {name: pd.DataFrame(figures["attribution"]).T for name, figures in strategies.items()}
        return pd.concat(frames, names=["strategy", "part"])

    def _checks(self) -> Iterator[dict[str, Any]]:
        owners = [("market", self._document), *self._document["strategies"].items()]
        for owner, figures in owners:
            for name, check in figures["checks"].items():
                yield {"of": owner, "check": name} | {key: check[key] for key in ("passed", "exact", "detail")}

    def checks(self) -> "pd.DataFrame":
        """Every check of the market and of each strategy. `passed` is None for one that was skipped."""
        import pandas as pd

        return pd.DataFrame(self._checks())

    @property
    def passed(self) -> bool:
        """Whether every exact check passed."""
        return not any(check["exact"] and check["passed"] is False for check in self._checks())

    @property
    def warnings(self) -> list[str]:
        """The checks that failed, and what had to be inferred or repaired in the input."""
        failed = [
            f"{c['of']}: the {c['check']} check failed. {c['detail']}" for c in self._checks() if c["passed"] is False
        ]
        return [*failed, *self._document["notes"]]

    def _strategy(self, name: str | None) -> str:
        if name is None and len(self.strategies) == 1:
            return self.strategies[0]
        if name not in self.strategies:
            problem = "name one, as the run has several" if name is None else f"there is none called {name!r}"
            raise InputError(f"strategy: {problem}. {suggest(str(name or ''), self.strategies)}")
        return str(name)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a saved run. Paths are read from the folder when they are needed."""
    import pandas as pd

    store = Store(folder)
    store.manifest()
    document = store.read_json(SUMMARY)

    def log_of(index: int) -> pd.DataFrame:
        if index != document["example_path"]:
            raise InputError(
                f"a saved run keeps the log of path {document['example_path']} only. For another, run its "
                f"{SCENARIO} again, which gives the same paths."
            )
        log: pd.DataFrame = store.read(EXAMPLE, pd.read_parquet)
        return log

    tables = store.read(SCENARIO, lambda path: tomllib.loads(path.read_text(encoding="utf-8")))
    result: Result = store.read(SUMMARY, lambda path: Result(document, tables, store.blocks, log_of))
    return result
