"""tauhedge frontier"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.commands.flag_groups import with_flag_groups
from scenarios.commands.options import Cluster, ScenarioName, Settings, Workers, scenario_of
from scenarios.commands.output import print_table, short
from scenarios.commands.studying import OutputFlags, conduct, records, values_of

if TYPE_CHECKING:
    import pandas as pd

Strategy = Annotated[str | None, typer.Argument(metavar="[STRATEGY]", help="Needed if there are several.")]
Every = Annotated[
    str | None, typer.Option(metavar="K,K,...|none", help="Steps between trades. By default, divisors of run.steps.")
]
Bands = Annotated[
    str | None,
    typer.Option(metavar="B,B,...|none", help="No-trade bands, in units. By default, shares of the opening holdings."),
]
Aversions = Annotated[
    str | None, typer.Option(metavar="A,A,...|none", help="The risk aversions of Whalley and Wilmott's bands.")
]
Risk = Annotated[str, typer.Option(metavar="std|rmse|var_99|es_99", help="The figure that counts as risk.")]
_RISKS = {"std": "std", "rmse": "RMSE", "var_99": "VaR 99%", "es_99": "ES 99%"}


@with_flag_groups
def command(
    scenario: ScenarioName,
    strategy: Strategy = None,
    every: Every = None,
    bands: Bands = None,
    risk_aversions: Aversions = None,
    risk: Risk = "std",
    assignments: Settings = None,
    workers: Workers = None,
    cluster: Cluster = None,
    *,
    output: OutputFlags,
) -> None:
    """Run one strategy under many rebalancing rules, and set what each costs against the risk that it leaves."""
    import backtest as bt

    choices: dict[str, Any] = {
        "every": _listed(every, "--every"),
        "bands": _listed(bands, "--bands"),
        "risk_aversions": _listed(risk_aversions, "--risk-aversions"),
        "risk": risk,
    }

    def study() -> "pd.DataFrame":
        return bt.frontier(scenario_of(scenario, assignments), strategy, **choices, workers=workers, cluster=cluster)

    conduct(study, _show, output)


def _listed(text: str | None, flag: str) -> list[Any] | None:
    if text is None:
        return None
    return [] if text.strip().lower() == "none" else values_of(text, flag)


def _show(study: "pd.DataFrame") -> None:
    from backtest.analysis.studies.frontier import setting_text

    objective = study.attrs.get("objective")
    losses = {"objective": "loss", "objective_se": "± se"} if objective else {}
    rows = [
        [
            row["rule"],
            setting_text(int(row["setting"]) if row["rule"] == "every" else row["setting"]),
            *(short(row[key]) for key in ("costs", "risk", "mean", *losses)),
            "yes" if row["efficient"] else "",
        ]
        for row in records(study.sort_values("costs", kind="stable"))
    ]
    headings = ["rule", "setting", "costs", _RISKS[study.attrs["risk"]], "mean error", *losses.values(), "efficient"]
    print_table(headings, rows, f"Cost against risk for {study.attrs['strategy']}, on the same paths", keys=2)
    print("A rule is efficient if no other is as good in both cost and risk, and better in one.")
    if objective:
        tied = f" These paths cannot tell it from {' or '.join(study.attrs['tied'])}." if study.attrs["tied"] else ""
        print(f"The best rule, by the {objective}, is {study.attrs['best']}.{tied}")
    if study.attrs["risk"] == "rmse" and study.attrs["margin"]:
        print(f"The RMSE is taken about the margin on the claim, {study.attrs['margin']:.4g}.")
