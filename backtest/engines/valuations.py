"""Which kind of valuation a written contract gets. Most are sums of legs; some are priced whole."""

from collections.abc import Callable

from backtest.contracts.book import Book, close_out_of, named_positions, positions_of
from backtest.contracts.claim import Claim, settlement_of
from backtest.contracts.contract import Contract
from backtest.contracts.credit_option import CreditOption
from backtest.contracts.knock_out import KnockOut
from backtest.contracts.rating_trigger import RatingTrigger
from backtest.contracts.rights import has_rights
from backtest.engines.close_out import ByValue
from backtest.engines.composite import ByPosition
from backtest.engines.credit_option import CreditOptionValuation
from backtest.engines.exercise import RightsValuation
from backtest.engines.knock_out import KnockOutValuation
from backtest.engines.pricing import Pricing
from backtest.engines.rating_trigger import RatingTriggerValuation
from backtest.engines.valuation import ContractValuation, Valuation
from backtest.errors import InputError

Whole = Callable[[Contract, Pricing], Valuation]


def _whole(contract: Contract) -> Whole | None:
    """For a contract that is no sum of legs. Its `legs` then only say when it ends, and whose default it depends on."""
    if has_rights(contract):
        return RightsValuation
    if isinstance(contract, CreditOption):
        return CreditOptionValuation
    if isinstance(contract, KnockOut):
        return lambda _, pricing: KnockOutValuation(contract, pricing)
    if isinstance(contract, RatingTrigger):
        return lambda _, pricing: RatingTriggerValuation(contract, pricing)
    if close_out_of(contract) or (isinstance(contract, Claim) and settlement_of(contract)):
        return _by_value
    return None


def _by_value(contract: Contract, pricing: Pricing) -> Valuation:
    for name, _, position in named_positions(contract) if isinstance(contract, Book) else ():
        if _whole(position):
            raise InputError(f"close_out: the position {name!r} is no list of payments to net. Hold it outside.")
    return ByValue(contract, pricing)


def valuation_of(contract: Contract, pricing: Pricing, of_legs: Whole = ContractValuation) -> Valuation:
    """`of_legs` values a contract that is a sum of legs."""
    if whole := _whole(contract):
        return whole(contract, pricing)
    if isinstance(contract, Book) and any(_whole(each) for _, each in positions_of(contract)):
        members = [(units, valuation_of(each, pricing, of_legs)) for units, each in positions_of(contract)]
        return ByPosition(contract, pricing, members)
    return of_legs(contract, pricing)
