"""Input that is allowed, but more often a slip than meant. The run goes on and says so."""

from collections.abc import Iterator, Mapping

from backtest.accounting.feed import Instruments
from backtest.contracts.bond import Bond
from backtest.contracts.book import Book, close_out_of, positions_of
from backtest.contracts.claim import Claim, guessed_arguments
from backtest.contracts.contract import Contract
from backtest.contracts.convertible import Convertible, past_rights
from backtest.contracts.knock_out import KnockOut
from backtest.contracts.option import Option
from backtest.contracts.pari_passu import is_owed_option
from backtest.contracts.rating_trigger import RatingTrigger
from backtest.contracts.rights import has_rights
from backtest.contracts.swap import Protection
from backtest.engines.exercise import RightsValuation
from backtest.engines.marks import CLAIM, STOCK
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.simulation.scenario import Scenario

_MOST_NAMED = 3
_NOT_IN_PRICES = ("stock.spot", "stock.drift", "stock.lending_fee", "borrowing_spread", "realized_recovery")


def input_notes(scenario: Scenario, instruments: Instruments) -> Iterator[str]:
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
    contracts = dict(_singles(CLAIM, scenario.claim))
    for name, contract in scenario.instruments.items():
        contracts.update(_singles(f"instruments.{name}", contract))
    yield from _rates_as_sizes(contracts)
    yield from _used_at_once(instruments)
    yield from _idle_beliefs(scenario)
    for key, contract in contracts.items():
        if isinstance(contract, Convertible):
            yield from _odd_rights(key, contract, scenario, instruments)
        if isinstance(contract, Claim):
            for function, name, meaning in guessed_arguments(contract):
                yield f"{key}.{function}: its argument `{name}` is given the {meaning}. If so, call it `{meaning}`."
    if not (market.credit or scenario.history) and not all(isinstance(each, Option) for each in contracts.values()):
        yield "There is no market.credit, so nothing defaults."
    if isinstance(claim := scenario.claim, Book) and not close_out_of(claim):
        is_netted = [close_out_of(each) is not None for _, each in positions_of(claim)]
        if any(is_netted) and not all(is_netted):
            yield "cva counts only the books with a close_out. The other positions carry their own risk of default."
    if instruments.recovery is not None:
        yield from _recoveries_left_as_priced(instruments)
    elif market.recovery_applies_to and not any(
        isinstance(strategy.belief, Mapping) and "recovery" in strategy.belief
        for strategy in scenario.strategies.values()
    ):
        yield "market.recovery_applies_to changes nothing here, as there is no realized_recovery. Give one."


def _singles(key: str, contract: Contract) -> Iterator[tuple[str, Contract]]:
    """Each contract that is not a book, with its key."""
    if not isinstance(contract, Book):
        yield key, contract
        return
    for index, (_, position) in enumerate(contract.positions):
        yield from _singles(f"{key}.positions[{index}]", position)


def _rates_as_sizes(contracts: Mapping[str, Contract]) -> Iterator[str]:
    """In Python the face and the notional have places among the rates, and nothing is issued in sizes under 1."""
    if faces := {f"{key}.face": c.face for key, c in contracts.items() if isinstance(c, Bond) and c.face < 1}:
        key, face = next(iter(faces.items()))
        yield (
            f"{key} is {face:g}, which looks like a rate{_likewise(len(faces) - 1)}. A Bond's second argument is its "
            f"face: if a rate was meant, write coupon={face:g} or recovery={face:g}. If not, use a book of that many "
            "units."
        )
    swaps = {key: contract for key, contract in contracts.items() if isinstance(contract, Protection)}
    if notionals := {f"{key}.notional": swap.notional for key, swap in swaps.items() if swap.notional < 1}:
        key, notional = next(iter(notionals.items()))
        yield (
            f"{key} is {notional:g}, which looks like a rate{_likewise(len(notionals) - 1)}. A swap's fourth argument "
            "is its notional: if a rate was meant, give the premium and the recovery by name. If not, use a book of "
            "that many units."
        )


def _odd_rights(key: str, bond: Convertible, scenario: Scenario, instruments: Instruments) -> Iterator[str]:
    if not has_rights(bond):
        yield f"{key} has no ratio, calls or puts, so it is a plain bond."
    prices = [*(call.price for call in bond.calls), *(put.price for put in bond.puts)]
    if odd := [price for price in prices if not 0.2 < price / bond.face < 3]:
        yield f"{key} has a call or put at {odd[0]:g}, on a face of {bond.face:g}. Prices are money for one bond."
    if bond.ratio and (stock := instruments.model.stock):
        if (parity := bond.ratio * stock.spot) > 10 * bond.face:
            yield f"{key} converts into shares worth {parity:g}, on a face of {bond.face:g}. `ratio` is their number."
        converts_at = bond.face / bond.ratio
        if odd := [call.trigger for call in bond.calls if call.trigger and not 0.5 < call.trigger / converts_at < 3]:
            yield f"{key} has a trigger of {odd[0]:g}, and converts at {converts_at:g}. A trigger is a stock price."
    if scenario.history and (past := past_rights(bond, scenario.history.start)):
        yield f"{key}: the rights of {', '.join(map(str, past))} are over by the start, and are left out."


def _idle_beliefs(scenario: Scenario) -> Iterator[str]:
    """A belief sets a hedger's prices. In a replay all else is on record."""
    for name, strategy in scenario.strategies.items():
        if not (scenario.history and isinstance(belief := strategy.belief, Mapping)):
            continue
        stock = belief.get("stock")
        given = {*belief, *(f"stock.{key}" for key in (stock if isinstance(stock, Mapping) else ()))}
        for key in _NOT_IN_PRICES:
            if key in given:
                remedy = "For the recovery in its prices, give `recovery`." if "recovery" in key else "Remove it."
                yield f"strategies.{name}.belief.{key} changes no price or risk in a replay. {remedy}"


def _used_at_once(instruments: Instruments) -> Iterator[str]:
    for name, valuation in instruments.valuations.items():
        if isinstance(valuation, RightsValuation) and valuation.is_best_used_today():
            yield f"It is best to exercise or call {name} today. Rights are first used on the next date."


def _likewise(others: int) -> str:
    return f", as do {others} more" if others > 1 else ", as does 1 more" if others else ""


def _recoveries_left_as_priced(instruments: Instruments) -> Iterator[str]:
    """A recovery that falls for the hedge and not for the claim shows as a gain that nobody would get."""
    model, options, amounts = instruments.model, [], []
    for name, valuation in instruments.valuations.items():
        if name == STOCK or close_out_of(valuation.contract):
            continue
        fixed = [each for units, each in positions_of(valuation.contract) if units and not each.depends_on_recovery]
        if any(is_owed_option(each) for each in fixed):
            options.append(name)
        if any(legs.recovers for each in fixed if not isinstance(each, Option | RatingTrigger) for legs in each.legs()):
            amounts.append(name)
        if any(isinstance(each, KnockOut) and each.defaultable for each in fixed):
            yield f"realized_recovery does not reach the knock-out in {name!r}, which recovers nothing."
    if not instruments.surprised:
        yield "realized_recovery changes nothing here: it applies to bonds and default swaps, and there are none."
    if options and model.market.recovery_applies_to is None:
        yield (
            f"realized_recovery leaves the options in {_listed(options)} at their priced recovery, though their writer "
            'may default. Set market.recovery_applies_to = "all" to settle them at it too, or "bonds-and-cds" to keep '
            "them as priced."
        )
    if amounts:
        yield (
            f"realized_recovery leaves a payment at default in {_listed(amounts)} as priced: a Claim's recovery is an "
            "amount, and a firm's debt gets what its model gives. For one that follows the realized recovery, use a "
            "bond, or a contract of your own with a method `recovering`."
        )


def _listed(names: list[str]) -> str:
    others = len(names) - _MOST_NAMED
    return ", ".join(map(repr, names[:_MOST_NAMED])) + (f" and {others} more" if others > 0 else "")
