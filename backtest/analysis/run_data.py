"""What a run produced, as the plots, the report and the studies read it. `Result` wraps it for users."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from backtest.analysis.summary import Blocks
from backtest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Check:
    owner: str
    """The name of a strategy, or "market"."""
    name: str
    passed: bool | None
    """None if it was skipped."""
    exact: bool
    detail: str


@dataclass(frozen=True)
class RunData:
    summary: dict[str, Any]
    """Every figure, as `tauhedge run --json` prints it."""
    scenario: dict[str, Any]
    """The tables of the scenario's file."""
    blocks: Blocks
    """Gives the outcomes of the paths, a block at a time."""
    log_of: Callable[[int], "pd.DataFrame"]
    """Gives the log of one path, by its index."""
    hedges: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each optimal strategy, its `policy` and, in a simulation, its no-trade `region`."""

    @property
    def price(self) -> float:
        return float(self.summary["price"])

    @property
    def paths(self) -> int:
        return int(self.summary["paths"])

    @property
    def steps(self) -> int:
        return int(self.summary["steps"])

    @property
    def default_rate(self) -> float:
        return float(self.summary["default_rate"])

    @property
    def strategies(self) -> list[str]:
        return list(self.summary["strategies"])

    @property
    def is_boosted(self) -> bool:
        return "weights" in self.summary["checks"]

    @property
    def is_replay(self) -> bool:
        return "start" in self.summary

    @property
    def is_backtest(self) -> bool:
        """Whether it is a replay with its daily record, which those saved by the first release lack."""
        return "dates" in self.summary

    @property
    def objective(self) -> str | None:
        """In words, if the scenario gives one and there are paths to judge it by."""
        return self.summary.get("objective") if self.paths > 1 else None

    @property
    def ranked(self) -> list[str]:
        """By the objective, the best first."""
        return sorted(self.strategies, key=lambda name: self.summary["strategies"][name]["objective"]["value"])

    @property
    def has_causes(self) -> bool:
        return "pnl_by_cause" in self.summary["strategies"][self.strategies[0]]

    @property
    def side(self) -> str:
        """What the hedger did with the claim."""
        return "bought" if self.summary.get("bought") else "sold"

    @property
    def endings(self) -> str | None:
        """How a claim with rights ended, in words: on what share of the paths, or on the one path."""
        shares = sorted(self.summary.get("endings", {}).items(), key=lambda item: -item[1])
        words = [ending if self.paths == 1 else f"{ending} {100 * share:.3g}%" for ending, share in shares if share]
        return ", ".join(words) or None

    @property
    def default_day(self) -> str | None:
        """Of the issuer's default, if the replay meets it. The claim's write-down counts in `default_rate` too."""
        day = self.scenario.get("history", {}).get("default")
        return str(day) if day and str(day) <= self.summary["end"] else None

    @property
    def write_downs(self) -> dict[str, str]:
        """The day of each that the replay meets, by the bond's name."""
        given = self.scenario.get("history", {}).get("write_down", {})
        return {name: str(day) for name, day in given.items() if str(day) <= self.summary["end"]}

    @property
    def checks(self) -> list[Check]:
        owners = [("market", self.summary), *self.summary["strategies"].items()]
        return [
            Check(owner, name, passed=check["passed"], exact=check["exact"], detail=check["detail"])
            for owner, figures in owners
            for name, check in figures["checks"].items()
        ]

    @property
    def failed_checks(self) -> list[Check]:
        return [check for check in self.checks if check.passed is False]

    @property
    def passed(self) -> bool:
        return not any(check.exact for check in self.failed_checks)

    @property
    def warnings(self) -> list[str]:
        failed = [f"{check.owner}: the {check.name} check failed. {check.detail}" for check in self.failed_checks]
        return [*failed, *self.summary["notes"]]

    def example_log(self) -> "pd.DataFrame":
        return self.log_of(self.summary["example_path"]).copy()

    def over_time(self) -> "pd.DataFrame":
        import pandas as pd

        frames = {
            name: pd.DataFrame(figures["over_time"]).set_index("time")
            for name, figures in self.summary["strategies"].items()
        }
        table: pd.DataFrame = pd.concat(frames, names=["strategy"])
        return table

    def attribution(self) -> "pd.DataFrame":
        import pandas as pd

        strategies = self.summary["strategies"]
        if "attribution" not in strategies[self.strategies[0]]:
            raise InputError("this run has no attribution. Run it with attribution=True (run.attribution = true).")
        frames = {name: pd.DataFrame(figures["attribution"]).T for name, figures in strategies.items()}
        table: pd.DataFrame = pd.concat(frames, names=["strategy", "part"])
        return table


def credit_events(log: "pd.DataFrame") -> "pd.DataFrame":
    """The rows of a path's log that follow a credit event, with the `jump` that it caused in the error.

    A credit event has two rows for each strategy: one for the instant before it, and then its own.
    """
    earlier = log.groupby("strategy")[["event", "error"]].shift(1)
    return log.assign(jump=log["error"] - earlier["error"])[earlier["event"] == "before " + log["event"]]
