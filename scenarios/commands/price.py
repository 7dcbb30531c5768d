"""tauhedge price"""

from scenarios.commands.desk_tables import show_greeks, show_positions
from scenarios.commands.options import ScenarioName, Settings, scenario_of
from scenarios.commands.output import JsonFlag, print_json, print_table, warn, without_noise
from scenarios.commands.run import show_holdings
from scenarios.commands.user_code import running_user_code


def command(scenario: ScenarioName, assignments: Settings = None, as_json: JsonFlag = False) -> None:
    """Show today's prices, greeks, positions and opening hedges."""
    import backtest as bt
    from backtest.analysis.convertible_figures import FIGURES

    with running_user_code():
        priced = bt.price(scenario_of(scenario, assignments))
    for note in priced["notes"]:
        warn(note)
    if as_json:
        print_json(priced)
        return
    contracts = {"claim": priced, **priced["instruments"]}
    risks = [f"slope to {factor}" for factor in priced["slopes"]] + [f"jump at {event}" for event in priced["jumps"]]
    columns = [
        without_noise([figures["price"], *figures["slopes"].values(), *figures["jumps"].values()])
        for figures in contracts.values()
    ]
    rows = [list(row) for row in zip(["price", *risks], *columns, strict=True)]
    if any("par_spread" in figures for figures in contracts.values()):
        rows.insert(1, ["par spread", *(figures.get("par_spread") for figures in contracts.values())])
    if any("cva" in figures for figures in contracts.values()):
        rows.insert(1, ["CVA", *(figures.get("cva") for figures in contracts.values())])
    for key in FIGURES:
        if any(key in figures for figures in contracts.values()):
            rows.append([key.replace("_", " "), *(figures.get(key) for figures in contracts.values())])
    print_table(["", *contracts], rows)
    show_greeks(contracts)
    if "positions" in priced:
        show_positions(priced["positions"])
    show_holdings(priced["strategies"])
