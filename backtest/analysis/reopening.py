"""Opens a saved run as a `Result`."""

import os
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from backtest.analysis.result import Result
from backtest.analysis.statistics import FIGURES
from backtest.analysis.store import EXAMPLE, SCENARIO, SUMMARY, Store
from backtest.analysis.summary import CONDITIONS
from backtest.errors import InputError
from backtest.simulation.outcome import Outcome


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a saved run. Paths are read from the folder when they are needed."""
    import pandas as pd

    store = Store(folder)
    store.require_unchanged()
    document = store.read_json(SUMMARY)

    def blocks() -> Iterator[Outcome]:
        paths, errors = 0, {f"error:{name}" for name in result.strategies}
        for block in store.blocks():
            if not errors <= set(block.columns):
                break
            paths += block.columns["default_time"].size
            yield block
        if paths != result.paths:
            raise InputError(f"the paths in {store.folder} are not those of its {SUMMARY}. Restore them, or run again.")

    def read_log(path: Path) -> pd.DataFrame:
        log = pd.read_parquet(path)
        if set(log["strategy"]) != set(result.strategies):
            raise ValueError("it belongs to another run")
        return log

    def log_of(index: int) -> pd.DataFrame:
        if index != document["example_path"]:
            raise InputError(
                f"a saved run keeps the log of path {document['example_path']} only. For another, run its "
                f"{SCENARIO} again, which gives the same paths."
            )
        store.require_unchanged()
        return store.read(EXAMPLE, read_log)

    tables = store.read(SCENARIO, lambda path: tomllib.loads(path.read_text(encoding="utf-8")))
    is_trained = any(own.get("type") == "optimal" for own in tables.get("strategies", {}).values())
    hedges = store.read_hedges() if is_trained else {}
    result: Result = store.read(SUMMARY, lambda path: Result(_complete(document), tables, blocks, log_of, hedges))
    return result


def _complete(document: dict[str, Any]) -> dict[str, Any]:
    """Find a damaged summary on loading, and not halfway through a plot."""

    def require(table: Any, keys: Sequence[str]) -> None:
        if missing := [key for key in keys if key not in table]:
            raise ValueError(f"it lacks {missing[0]}")

    require(document, ("title", "sold_at", "effective_paths", "horizon", "example_path", "checks", "notes"))
    for figures in dict(document["strategies"]).values():
        require(figures, (*CONDITIONS, "initial_cash", "over_time", "checks"))
        for condition in CONDITIONS:
            require(figures[condition], FIGURES)
        if "objective" in document:
            require(figures, ("objective",))
        if "dates" in document:
            require(document, ("unhedged_daily_pnl",))
            require(figures, ("performance", "daily_pnl", "trades"))
    return document
