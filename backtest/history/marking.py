"""Gives each of a replay's instruments its source of marks: the model, a price, or an implied volatility."""

import datetime
from dataclasses import replace

import numpy as np

from backtest.contracts.bond import Bond
from backtest.contracts.book import Book, named_positions
from backtest.contracts.contract import Contract, day_at, in_years, years_between
from backtest.contracts.option import Option
from backtest.contracts.pari_passu import option_in
from backtest.contracts.rights import ENDINGS, has_rights
from backtest.engines.composite import ByPosition, Component, Composite
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import ContractValuation, Exercise, Passage, Valuation
from backtest.engines.valuations import valuation_of
from backtest.history.bonds import BondMarks
from backtest.history.chain import Listing
from backtest.history.exercise import DailyRights
from backtest.history.findings import Finding, OutOfData
from backtest.history.listed import KEY, ImpliedVolatility, ListedAmerican, ListedOption
from backtest.history.record import Record
from backtest.history.replay import ReplayPricing, written_down
from backtest.history.series import in_force
from backtest.history.stretch_valuation import StretchValuation
from backtest.numerics.arrays import Amount, Array, latest
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import State
from backtest.spec import blaming


class QuotedBond(ContractValuation):
    is_quoted = True

    def __init__(self, contract: Contract, market: ReplayPricing, marks: BondMarks, has_own_hazard: bool) -> None:
        pricing = market.with_days(replace(market.days, is_of_the_bond=True)) if has_own_hazard else market
        super().__init__(contract, pricing)
        self.marks, self.has_own_hazard = marks, has_own_hazard

    def price(self, state: State, value: Array) -> Array:
        return np.where(self.outstanding(state), self.marks.price(latest(state.time)), value)

    def quote_jump(self, state: State) -> Amount:
        """Default takes the gap between its quote and its value too, unless the bond lives on."""
        if self.marks.written.defaultable is False:
            return 0.0
        value = self.priced(state).value
        return value - self.price(state, value)

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        assert isinstance(pricing, ReplayPricing)
        return type(self)(self.believed_contract(recovery), pricing, self.marks, self.has_own_hazard)


class QuotedPlainBond(QuotedBond, StretchValuation):
    """Unlike a convertible, it is a sum of legs."""


class QuotedConvertible(QuotedBond, DailyRights):
    def price(self, state: State, value: Array) -> Array:
        """One that outlives a default takes that day's quote at once, as the stock takes that day's close."""
        if self.rights.is_safe and not state.defaults.alive().any():
            state = state.but(time=max(latest(state.time), self.pricing.days.record.default))
        return super().price(state, value)

    def rights_used(self, state: State, passage: Passage | None) -> list[Exercise]:
        used, prices, day = super().rights_used(state, passage), self.marks.prices, self._day(state.time)
        if used and prices.days[-1] > day and not self._matures(state):
            ending, paid = ENDINGS[int(used[0].endings[0])], used[0].terms[f"{self.name} paid"][0]
            text = (
                f"the model has it {ending} on {day}, for {paid:.6g}. Its quote then is "
                f"{self.marks.price(latest(state.time)):.6g}, and later ones are not used. If it lived on, leave that "
                "call or put out, or check the volatility, the dividends and the credit."
            )
            self.pricing.days.record.doubts[prices.name, day] = Finding(prices.name, "ended", day, text)
        return used

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return self.ending_with_it(super().under(pricing, recovery))


class RecoversItsQuote(Composite):
    """A quoted bond whose recovery is of its market value. Its value and its risks stay the model's."""

    contract: Bond

    def __init__(self, bond: Valuation) -> None:
        super().__init__(bond.contract, bond.pricing, [bond])

    def components(self, state: State) -> list[Component]:
        return [Component(self.members[0], 1.0, state)]

    def _recovered(self, before: State, after: State, recovery: Amount) -> Amount:
        ratio = getattr(self.contract, "ratio", None)
        quote, shares = self.price(before, np.zeros(before.size)), ratio * after.stock if ratio else 0.0
        return np.where(self.outstanding(before) & ~after.defaults.alive(), np.maximum(recovery * quote, shares), 0.0)

    def default_cash(self, before: State, after: State) -> Amount:
        return self._recovered(before, after, self.contract.recovery)

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        return self._recovered(before, after, recovery) - self.default_cash(before, after)

    def quote_jump(self, state: State) -> Amount:
        credit = self.pricing.model.credit
        before, after, _ = credit.transition(state, credit.events[0])
        return super().quote_jump(state) + self.default_cash(before, after) - super().default_cash(before, after)


class WrittenDown(Composite):
    """A bond to which its write-down is a default."""

    def __init__(self, name: str, bond: Valuation) -> None:
        super().__init__(bond.contract, bond.pricing, [bond])
        self.variable = written_down(name)

    def components(self, state: State) -> list[Component]:
        return [
            Component(
                self.members[0], 1.0, state.but(defaults=state.defaults.joined(Defaults.of(state[self.variable])))
            )
        ]


def marked(name: str, contract: Contract, market: ReplayPricing, opened: float = 0.0) -> Valuation:
    """`contract` is written, and is first held at the time `opened`."""
    record = market.days.record
    history = record.history
    if isinstance(contract, Book):
        positions = named_positions(contract)
        if contract.close_out or not any(_has_own_marks(position, each, record) for position, _, each in positions):
            return valuation_of(contract, market, StretchValuation)
        return ByPosition(
            contract, market, [(units, marked(position, each, market)) for position, units, each in positions]
        )
    if record.recording.chain and (option := option_in(contract)):
        day = day_at(record.start, opened)
        _note_doubts(name, option, market)
        listed = ListedAmerican if has_rights(contract) else ListedOption
        return listed(contract, market, _listing(option, record, day), day)
    if name in record.bonds:
        has_own_hazard = name == history.hazard_from and history.cds is not None
        quoted = QuotedConvertible if has_rights(contract) else QuotedPlainBond
        valuation: Valuation = quoted(contract, market, record.bonds[name], has_own_hazard)
        if (bond := record.bonds[name].written).recovery_of == "market" and bond.defaultable is not False:
            valuation = RecoversItsQuote(valuation)
    else:
        valuation = by_model(contract, market)
    return WrittenDown(name, valuation) if name in (history.write_down or {}) else valuation


def by_model(contract: Contract, market: Pricing) -> Valuation:
    return DailyRights(contract, market) if has_rights(contract) else valuation_of(contract, market, StretchValuation)


def _has_own_marks(name: str, contract: Contract, record: Record) -> bool:
    is_listed = record.recording.chain is not None and option_in(contract) is not None
    return is_listed or has_rights(contract) or name in record.bonds or name in (record.history.write_down or {})


def _note_doubts(name: str, option: Option, market: ReplayPricing) -> None:
    record = market.days.record
    if option.defaultable and market.model.credit.can_default:
        record.add_note(
            f"{name} is marked at a listed option's quotes, but is lost at default. An exchange's options are not: "
            "if it is one, give defaultable = false."
        )
    if option.exercise is None and record.recording.chain and record.recording.chain.is_american:
        record.add_note(f'The chain\'s options are American, but {name} is European. Give exercise = "american".')


def _shares_since_start(record: Record, day: datetime.date) -> float:
    assert record.recording.stock is not None
    return record.recording.stock.shares_on(day) / record.recording.stock.shares_on(record.start)


def _listing(option: Option, record: Record, day: datetime.date) -> Listing:
    chain, shares = record.recording.chain, _shares_since_start(record, day)
    assert chain is not None
    if not (quoted := in_force(chain.days, day, day)) or quoted[0] > day:
        raise OutOfData(f"{KEY}: has no quote on or before {day}. The first is on {chain.days[0]}.", "Start later.")
    with blaming(KEY):
        listing = chain.find(option.side, option.strike / shares, record.day(in_years(option.maturity)), quoted[0])
        first = record.shared(("first listing", quoted[0]), lambda: listing)
        chain.require_one_underlying([first, listing], quoted[0])
    return listing._replace(strike=listing.strike * shares)


def nearest_listed(option: Option, market: ReplayPricing, time: float, lasting_until: float) -> Option:
    """The option with a usable quote at `time` that is nearest to this one: in expiry first, and then in strike."""
    record, day = market.days.record, day_at(market.days.record.start, time)
    chain, shares = record.recording.chain, _shares_since_start(record, day)
    if chain is None:
        return option
    expiry, quoted = record.day(in_years(option.maturity)), max(in_force(chain.days, day, day), default=day)
    for listing in chain.near(option.side, option.strike / shares, expiry, quoted, record.day(lasting_until)):
        found = option.but(strike=listing.strike * shares, maturity=years_between(record.start, listing.expiry))
        try:
            ImpliedVolatility(found, listing._replace(strike=found.strike), market.days, day)
        except OutOfData:
            continue
        return found
    kind = "call" if option.side > 0 else "put"
    raise OutOfData(
        f"{KEY}: no {kind} near {option.strike:.6g} has a usable quote on {day}.", "Give an earlier history.end."
    )
