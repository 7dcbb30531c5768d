"""tauhedge price"""

import sys
from contextlib import redirect_stdout

from scenarios.commands.options import ScenarioName, Settings, scenario_of
from scenarios.commands.output import JsonFlag, print_json, print_table, warn
from scenarios.commands.run import show_holdings


def command(scenario: ScenarioName, assignments: Settings = None, as_json: JsonFlag = False) -> None:
    """Show today's prices, slopes, jumps and opening hedges."""
    import backtest as bt

    with redirect_stdout(sys.stderr):  # A user's strategy may print.
        priced = bt.price(scenario_of(scenario, assignments))
    for note in priced["notes"]:
        warn(note)
    if as_json:
        print_json(priced)
        return
    contracts = {"claim": priced, **priced["instruments"]}
    rows = [["price", *(figures["price"] for figures in contracts.values())]]
    if any("par_spread" in figures for figures in contracts.values()):
        rows.append(["par spread", *(figures.get("par_spread") for figures in contracts.values())])
    for key, label in (("slopes", "slope to"), ("jumps", "jump at")):
        rows += [[f"{label} {risk}", *(figures[key][risk] for figures in contracts.values())] for risk in priced[key]]
    print_table(["", *contracts], rows)
    show_holdings(priced["strategies"])
