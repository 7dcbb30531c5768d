"""Input that is allowed, but more often a slip than meant. The run goes on and says so."""

from collections.abc import Iterator

from backtest.accounting.feed import Listing
from backtest.contracts.option import Option
from backtest.markets.hazard_curve import HazardCurve
from backtest.simulation.scenario import Scenario


def cautions(scenario: Scenario, listing: Listing) -> Iterator[str]:
    market = scenario.market
    hazard = market.credit.hazard if isinstance(market.credit, HazardCurve) else None
    suspects = {
        "market.rate": (market.rate, 0.3),
        "market.credit.hazard": (max(rate for _, rate in hazard) if isinstance(hazard, tuple) else hazard, 2.0),
        "market.stock.volatility": (market.stock and market.stock.volatility, 2.5),
        **{f"costs.{name}": (cost.proportional, 0.1) for name, cost in scenario.costs.items()},
    }
    for key, (value, high) in suspects.items():
        if isinstance(value, float) and abs(value) >= high:
            yield f"{key} has {value:g}, which is {value:,.0%}. If {value:g}% was meant, write {value / 100:g}."
    contracts = [scenario.claim, *scenario.instruments.values()]
    if not (market.credit or scenario.history) and not all(isinstance(each, Option) for each in contracts):
        yield "There is no market.credit, so nothing defaults."
    if listing.recovery is not None and not listing.extremes:
        yield "realized_recovery changes nothing here: it applies to bonds and default swaps, and there are none."
