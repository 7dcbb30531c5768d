"""The model that a hedger believes, where it differs from the market's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from backtest.accounting.feed import Instruments
from backtest.engines.filtered import Filtered
from backtest.engines.implied import AtImplied, at_implied
from backtest.engines.marks import CLAIM, STOCK, Marks
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import Valuation
from backtest.errors import InputError, suggest
from backtest.history.replay import ReplayPricing
from backtest.markets.credit.change_point import SIGNAL, ChangePointProcess
from backtest.markets.credit.known_hazard import KnownHazard
from backtest.markets.credit.process import Observer
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.equity.heston import VARIANCE
from backtest.markets.equity.implied import ImpliedStock
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.numerics.arrays import Index
from backtest.numerics.function_curve import FunctionCurve
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import State
from backtest.simulation.strategy import Strategy
from backtest.spec import blaming, merged


class Belief:
    """A model of its own, and the instruments valued in it."""

    def __init__(
        self, strategy: Strategy, instruments: Instruments, pricing_of: Callable[[Market], Pricing], leland_term: float
    ) -> None:
        truth = instruments.model
        changes = dict(strategy.belief) if isinstance(strategy.belief, Mapping) else {}
        recoveries = _recoveries(changes.pop("recovery", None), instruments)
        is_implied = _read_stock(changes)
        market = strategy.belief if isinstance(strategy.belief, Market) else _believed_market(truth.market, changes)
        if is_implied and (strategy.leland or strategy.sees):
            raise InputError('stock.volatility: "implied" cannot go with leland or sees. Give a number.')
        if strategy.leland:
            market = _with_leland_volatility(market, -instruments.claim_units * leland_term)
        pricing = pricing_of(market)
        _require_same_start(pricing.model, truth)
        if isinstance(pricing, ReplayPricing) and isinstance(stock := changes.get("stock"), Mapping):
            pricing.is_volatility_believed = stock.get("volatility") is not None
        if is_implied:
            pricing = _with_implied_stock(pricing)
        self.options: list[AtImplied] = []
        """Those whose volatility it takes from their prices."""
        self.seen_name: int | None = None
        """The one name whose default it observes, if it does not see all."""
        self.sees_no_default = _sees_only_signal(strategy, truth, pricing.model)
        watched = () if self.sees_no_default else strategy.sees
        seen = {truth.credit.place_of(name) for name in watched or truth.credit.names}
        if len(seen) < len(truth.credit.names):
            if len(seen) > 1:
                raise InputError("sees: give one name, or leave it out to see them all.")
            (self.seen_name,) = seen
            pricing = _of_one_name(pricing, truth.credit.names[self.seen_name], instruments)
        elif pricing.model.credit.names != truth.credit.names:
            raise InputError(
                f"credit: the believed model's names ({', '.join(pricing.model.credit.names)}) are not the market's "
                f"({', '.join(truth.credit.names)}). Give the same names in the same order, or say which one it `sees`."
            )
        self.model, self.unseen = pricing.model, truth.credit.opening_values().keys() - {STOCK}
        self.valuations: dict[str, Valuation] = {}
        for name, valuation in instruments.valuations.items():
            if name == STOCK or self._needs(name, valuation, strategy):
                try:
                    with blaming(name):
                        recovery = recoveries.get(name)
                        self.valuations[name] = (
                            at_implied(name, valuation, pricing, recovery, self.options)
                            if is_implied
                            else valuation.under(pricing, recovery)
                        )
                except InputError:
                    self._require_seen(name, valuation, truth.credit.names)
                    raise
                if self.sees_no_default and name != STOCK:
                    self.valuations[name] = Filtered(self.valuations[name])
        opening = self.observer(truth.opening(1))(truth.opening(1), None)
        self.opening = Marks(self.model, self.valuations, opening, instruments.conventions)

    def _needs(self, name: str, valuation: Valuation, strategy: Strategy) -> bool:
        """A user's rule does not say what it trades, so it is given all that it can see."""
        if name in (CLAIM, *strategy.traded()):
            return True
        if self.seen_name is None:
            return not strategy.traded()
        return all(part.trigger.watched == {self.seen_name} for part in valuation.parts)

    def _require_seen(self, name: str, valuation: Valuation, names: tuple[str, ...]) -> None:
        """To one who sees a single name the others do not exist, which is how its model would put the refusal."""
        unseen = {place for part in valuation.parts for place in part.trigger.watched} - {self.seen_name}
        if self.seen_name is not None and unseen:
            remedy = "Leave sees out" if name == CLAIM else "Take it out of using, or leave sees out"
            raise InputError(
                f"{name!r} depends on the default of {names[min(unseen)]}, so a hedger who sees only "
                f"{names[self.seen_name]} cannot value it. {remedy}."
            ) from None

    def observer(self, opening: State) -> Observer:
        """For one block: turns the market's states into what this hedger makes of them."""
        if self.sees_no_default:
            return lambda state, paths: state.but(defaults=Defaults.none(state.size))
        if self.options:
            return partial(self._with_volatilities, self.model.observer(opening))
        if self.seen_name is None:
            return self.model.observer(opening)

        def censor(state: State) -> State:
            seen = {name: values for name, values in state.variables.items() if name not in self.unseen}
            return State(state.time, Defaults.of(~state.defaults.alive(self.seen_name)), seen, state.rates)

        observe = self.model.observer(censor(opening))
        return lambda state, paths: observe(censor(state), paths)

    def _with_volatilities(self, observe: Observer, state: State, paths: Index | None) -> State:
        seen = observe(state, paths)
        return seen.with_variables({option.key: option.solve(state, seen) for option in self.options})


def _read_stock(changes: dict[str, Any]) -> bool:
    """Turns what only a belief can say of the stock into a market's keys. True if the volatility is implied."""
    if not isinstance(given := changes.get("stock"), Mapping):
        return False
    stock = {key: None if key in ("heston", "jumps") and value is False else value for key, value in given.items()}
    if is_implied := isinstance(stock.get("volatility"), str):
        if (word := stock.pop("volatility")) != "implied":
            raise InputError(f'stock.volatility: must be a number or "implied", found {word!r}.')
        if stock.get("heston") or stock.get("jumps"):
            raise InputError('stock.volatility: "implied" is that of Black–Scholes. Remove heston and jumps.')
        stock |= {"heston": None, "jumps": None}
    changes["stock"] = stock
    return is_implied


def _with_implied_stock(pricing: Pricing) -> Pricing:
    model = pricing.model
    if isinstance(pricing, ReplayPricing):
        raise InputError("stock.volatility: in a replay, history.options gives each option its implied one. Remove it.")
    assert model.stock is not None
    return Pricing(model.with_stock(ImpliedStock(model.stock.terms, model.rates)))


def _sees_only_signal(strategy: Strategy, truth: Model, believed: Model) -> bool:
    if SIGNAL not in (strategy.sees or ()) or SIGNAL in truth.credit.names:
        return False
    if not isinstance(truth.credit, ChangePointProcess):
        raise InputError(f"the {truth.label} model has no signal to watch. Use change-point.")
    if len(strategy.sees or ()) > 1:
        raise InputError("the signal adds nothing for a hedger who sees default. Give it alone, or leave sees out.")
    if believed.market.credit != truth.market.credit:
        raise InputError("credit: a hedger who sees only the signal reads it by the market's own model. Remove this.")
    return True


def _believed_market(market: Market, changes: dict[str, Any]) -> Market:
    """Correlations that are given replace the market's whole. Otherwise those of the factors that are left stay."""
    believed: Market = merged(replace(market, correlations=None), changes)
    if "correlations" in changes or not market.correlations:
        return believed
    factors = Model.of(believed).factors
    kept = {
        first: {second: value for second, value in table.items() if {first, second} <= factors.keys()}
        for first, table in market.correlations.items()
    }
    return replace(believed, correlations=kept)


def _require_same_start(believed: Model, truth: Model) -> None:
    if (believed.stock is None) != (truth.stock is None):
        raise InputError("stock: the hedger and the market must both have one, or neither.")
    observed = truth.opening(1).variables
    for variable, values in believed.opening(1).variables.items():
        if values != observed.get(variable, values):
            other = "; or add heston = false, to believe Black–Scholes" if variable == VARIANCE else ""
            raise InputError(
                f"today's {variable} is observed, so a hedger cannot get it wrong. Leave it as it is{other}."
            )


def _of_one_name(pricing: Pricing, name: str, instruments: Instruments) -> Pricing:
    """Someone who sees one name of several faces a plain hazard curve: that name's own law."""
    model, credit = pricing.model, pricing.model.credit
    if len(credit.names) > 1:
        assert isinstance(credit, SurvivalProcess)
        longest = max(valuation.reach for valuation in instruments.valuations.values() if valuation.parts)
        curve = FunctionCurve(credit.hazard_of(credit.place_of(name)), longest + 1e-6)
        pricing = Pricing(Model(model.market, model.rates, model.stock, partial(KnownHazard, curve=curve)))
    pricing.model.credit.names = (name,)
    return pricing


def _recoveries(given: Any, instruments: Instruments) -> dict[str, Any]:
    sensitive = [name for name, valuation in instruments.valuations.items() if valuation.contract.depends_on_recovery]
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if not sensitive:
            raise InputError("recovery: it applies to bonds and CDS, and there are none. Remove it.")
        return dict.fromkeys(sensitive, given)
    for name in given:
        if name not in sensitive:
            raise InputError(f"recovery: {name!r} is not a bond or CDS of this run. {suggest(name, sensitive)}")
    return dict(given)


def _with_leland_volatility(market: Market, term: float) -> Market:
    """σ² + σ·√(8/π)·cost/√step, where `term` is cost/√step and the cost is one way. For a buyer it is negative."""
    if not term or market.stock is None or market.stock.volatility is None:
        raise InputError(
            "Leland's volatility needs a proportional costs.stock and a market.stock.volatility. Give both."
        )
    if market.stock.heston or market.stock.jumps:
        raise InputError(
            "Leland's rule raises one constant volatility, which a stock with heston or jumps does not have. Add "
            "belief = { stock = { heston = false, jumps = false } }."
        )
    volatility = market.stock.volatility
    variance = volatility**2 + volatility * np.sqrt(8 / np.pi) * term
    if variance <= 1e-8:
        raise InputError("at this cost and step, Leland's variance for a buyer is not positive. Trade less often.")
    return replace(market, stock=replace(market.stock, volatility=float(np.sqrt(variance))))
