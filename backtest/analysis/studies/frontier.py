"""What each rebalancing rule costs, against the risk that it leaves."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from backtest.analysis.api import run
from backtest.analysis.margin import margin_of, rmse_about_margin
from backtest.analysis.objective import objective_columns
from backtest.analysis.ranking import not_clearly_worse
from backtest.analysis.result import data_of
from backtest.analysis.studies.batch import checked_plan
from backtest.analysis.studies.converge import default_spacings
from backtest.analysis.studies.table import error_figures, few_defaults, listed, require_strategies, study_table
from backtest.engines.marks import STOCK
from backtest.errors import InputError, suggest
from backtest.simulation.hedger import opening_holdings
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.simulation.strategy import WhalleyWilmott
from backtest.simulation.training.optimal import Optimal

MOST_RULES = 20
RISKS = ("std", "rmse", "var_99", "es_99")
_BAND_SHARES = (0.03, 0.06, 0.12, 0.25, 0.5)
_AVERSIONS = (1.0, 10.0, 100.0, 1000.0, 10000.0)
"""For a claim of size one."""


def frontier(
    scenario: Scenario,
    strategy: str | None = None,
    *,
    every: Iterable[int] | None = None,
    bands: Iterable[float | Mapping[str, float]] | None = None,
    risk_aversions: Iterable[float] | None = None,
    risk: Literal["std", "rmse", "var_99", "es_99"] = "std",
    workers: int | None = None,
    cluster: Any = None,
) -> pd.DataFrame:
    """Run one strategy under many rebalancing rules, on the same paths. There is a row for each rule.

    A rule is `efficient` if no other has lower mean `costs` without more `risk`, or the reverse.
    Each kind of rule has default settings; an empty list leaves the kind out.
    With a `run.objective`, each row has that too, and `attrs["best"]` names the rule with the lowest.

    Args:
        scenario: It must have `costs`.
        strategy: Which strategy, if there are several. Its own `every` and `band` are set aside.
        every: Steps between trades.
        bands: No-trade bands, each as the strategy key `band` takes it.
        risk_aversions: Whalley and Wilmott's bands, which need a proportional cost on the stock.
        risk: The figure of the error that counts as risk. `rmse` is taken about the margin on the sale.
        workers: As in `run`.
        cluster: As in `run`.
    """
    name = _chosen(scenario, strategy)
    if risk not in RISKS:
        raise InputError(f"risk: {risk!r} is unknown. {suggest(str(risk), RISKS)}")
    if isinstance(scenario.strategies[name], Optimal):
        raise InputError(
            f"strategy: {name} is optimal, and so learns its own rule. Name another strategy, or sweep "
            "run.objective to trade cost against risk."
        )
    base = replace(scenario.strategies[name], every=1, band=None)
    plan = checked_plan(replace(scenario, strategies={name: base}))
    if plan.paths < 2:
        raise InputError("run.paths: one path, as in a replay, shows no risk. Simulate more.")
    opening = opening_holdings(plan, name)
    charged = [key for key, cost in scenario.costs.items() if cost.proportional or cost.fixed]
    if not (charged := [key for key in charged if key in (base.traded() or opening)]):
        raise InputError(f"costs: nothing that {name} trades has one. Give some, such as costs.stock = 0.002.")
    if risk_aversions is None:
        applies = STOCK in charged and scenario.costs[STOCK].proportional
        risk_aversions = [aversion / plan.claim.size for aversion in _AVERSIONS] if applies else []
    settings = {
        "every": listed("every", default_spacings(plan.steps) if every is None else every, MOST_RULES),
        "band": listed("bands", _usual_bands(plan, opening, charged) if bands is None else bands, MOST_RULES),
        "whalley-wilmott": listed("risk_aversions", risk_aversions, MOST_RULES),
    }
    rules = {f"{rule} {setting_text(value)}": (rule, value) for rule, values in settings.items() for value in values}
    if not rules:
        raise InputError("every: is empty, and so are bands and risk_aversions. Give at least one rule.")
    variants = {
        label: replace(base, **({rule: value} if rule in ("every", "band") else {"band": WhalleyWilmott(value)}))
        for label, (rule, value) in rules.items()
    }
    checked_plan(varied := replace(scenario, strategies=variants))
    result = run(varied, workers=workers, cluster=cluster)
    rows, margin = [], margin_of(data := data_of(result))
    for (label, (rule, value)), figures in zip(rules.items(), result.to_dict()["strategies"].values(), strict=True):
        error = error_figures(figures)
        size = rmse_about_margin(data_of(result), label) if risk == "rmse" else error[risk]
        row = {"rule": rule, "setting": value, "costs": error["costs"], "risk": size}
        rows.append(row | {key: error[key] for key in ("mean", *RISKS)})
        rows[-1] |= objective_columns(figures) if data.objective else {}
    points = [(row["costs"], row["risk"]) for row in rows]
    for row, point in zip(rows, points, strict=True):
        row["efficient"] = not any(other != point and other[0] <= point[0] and other[1] <= point[1] for other in points)
    notes = [*result.warnings, *few_defaults(plan, result)]
    more: dict[str, Any] = {"strategy": name, "risk": risk, "margin": margin}
    if data.objective:
        tied = not_clearly_worse(data, data.ranked)
        more |= {"objective": data.objective, "best": data.ranked[0], "tied": tied}
        for label, row in zip(rules, rows, strict=True):
            row["best"] = label == more["best"]
    return study_table("frontier", rows, result.passed, notes, **more)


def _chosen(scenario: Scenario, strategy: str | None) -> str:
    require_strategies(scenario)
    if strategy is None and len(scenario.strategies) == 1:
        return next(iter(scenario.strategies))
    if strategy not in scenario.strategies:
        raise InputError(f"strategy: must name one of the scenario's. {suggest(str(strategy), scenario.strategies)}")
    return str(strategy)


def _usual_bands(plan: Plan, opening: dict[str, float], charged: list[str]) -> list[dict[str, float]]:
    """Shares of each opening holding or, where that is next to nothing, of a holding as large as the claim."""
    whole = {name: plan.claim.size / plan.instruments.valuations[name].size for name in charged}
    units = {name: max(abs(opening[name]), 0.1 * whole[name]) for name in charged}
    return [{name: float(f"{share * units[name]:.2g}") for name in charged} for share in _BAND_SHARES]


def setting_text(setting: Any) -> str:
    if isinstance(setting, Mapping):
        return ", ".join(f"{name} {width}" for name, width in setting.items())
    return str(setting)
