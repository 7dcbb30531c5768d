"""A scenario checked and made ready to run: all that is worked out once, and shared by every block."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from backtest.accounting.feed import Instruments
from backtest.accounting.positions import Positions
from backtest.contracts.bond import Bond
from backtest.contracts.book import CLOSE_OUT, Book, close_out_of, named_positions, positions_of
from backtest.contracts.contract import Context, Contract
from backtest.contracts.credit_option import CreditOption
from backtest.contracts.floating import FloatingRateNote
from backtest.contracts.pari_passu import pari_passu
from backtest.contracts.positions_file import require_no_issuers, with_positions_read
from backtest.contracts.swap import Protection
from backtest.engines.close_out import ByValue, Settled
from backtest.engines.composite import ByPosition
from backtest.engines.marks import CLAIM, STOCK
from backtest.engines.valuation import StockValuation, Valuation
from backtest.engines.valuations import valuation_of
from backtest.errors import InputError, suggest
from backtest.history.recording import Recording
from backtest.markets.credit.process import ONE_ISSUER
from backtest.markets.draws import Forced
from backtest.numerics.arrays import Amount, Array, still_due
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.shift import Conventions
from backtest.simulation.belief import Belief
from backtest.simulation.calendar import Calendar
from backtest.simulation.input_notes import input_notes
from backtest.simulation.objectives import Loss, loss_of
from backtest.simulation.rolls import Roller
from backtest.simulation.scenario import Scenario
from backtest.simulation.sources import RecordedPath, SimulatedPaths, contracts_by_key
from backtest.simulation.strategy import Strategy, WhalleyWilmott
from backtest.simulation.user_errors import blaming_own
from backtest.simulation.view import View
from backtest.spec import blaming

BLOCK_SIZE = 50_000
"""Fixed, because the random streams are keyed by block: changing it changes every seeded result."""


class Plan:
    def __init__(self, scenario: Scenario, recording: Recording | None = None) -> None:
        """`recording` holds the files of the scenario's history, if they have been read already."""
        self.parts = scenario.market.credit, *contracts_by_key(scenario).values()
        """What may be a class of the user's own."""
        self.hedges: dict[str, dict[str, Any]] = {}
        """What is known of each optimal strategy, once it has been trained."""
        with blaming_own(*self.parts):
            self._make(scenario, recording)

    def _make(self, scenario: Scenario, recording: Recording | None) -> None:
        self.notes: list[str] = []
        contracts = {}
        given = contracts_by_key(scenario)
        for key, contract in given.items():
            with blaming(key):
                contracts[key.removeprefix("instruments.")] = with_positions_read(contract, self.notes)
        scenario = replace(scenario, claim=contracts.pop(CLAIM), instruments=contracts)
        self.scenario = scenario = replace(scenario, market=scenario.market.without_files(self.notes))
        self.source = RecordedPath(scenario, recording) if scenario.history else SimulatedPaths(scenario)
        self.pricing = self.source.pricing(scenario.market)
        self.model = model = self.pricing.model
        if model.credit.names == ONE_ISSUER:
            for key, contract in contracts_by_key(scenario).items():
                with blaming(key):
                    require_no_issuers(given[key], contract)
        self.context = Context(self.source.start, model.rates.curve_on(0.0), self.price_of, model.credit.firm_debt)
        valuations = self._first_valuations()
        self.claim = valuations[CLAIM]
        self.issuers = _issuers_of(self.claim)
        self.paths, self.grid = self.source.paths, self.source.grid(self.claim.maturity, self.price_of)
        self.steps, self.horizon = self.grid.size - 1, float(self.grid[-1])
        self.instruments = self._instruments(valuations)
        self.accuracy = max(valuation.accuracy for valuation in self.instruments.valuations.values())
        self.opening = self.instruments.marks(model.opening(1))
        self.price = float(self.opening.price(CLAIM)[0])
        self.premium = self.price if scenario.claim.sold_at is None else scenario.claim.sold_at
        """What the claim is sold at, or bought at."""
        self.blocks = -(-self.paths // BLOCK_SIZE)
        self.notes += [*model.credit.notes, *self.source.notes(), *input_notes(scenario, self.instruments)]
        self.notes += model.stock.notes(self.horizon) if model.stock else []
        self.drops_early_defaults = scenario.run.default_at is not None and model.credit.has_predictable_default
        """A firm's assets can bring default before a forced one. Those paths get no weight."""
        if self.drops_early_defaults:
            self.notes.append("Paths on which the firm defaults before the forced time are left out of the figures.")
        self._check_run()
        self.forced = self._forced()
        self.calendar = Calendar(self.grid, self.instruments, self.forced, self.source.has_prices_between_steps)
        self._require_tradable("costs", scenario.costs)
        for name in scenario.costs:
            with blaming(f"costs.{name}"):
                _ = self.instruments.valuations[name].contract.cost_basis
        self.beliefs: dict[str, Belief | None] = {}
        for name, strategy in scenario.strategies.items():
            with blaming(f"strategies.{name}"):
                self._prepare(name, strategy)

    @property
    def margin(self) -> float:
        """What dealing in the claim at the premium, and not at its price, gains."""
        return self.instruments.claim_units * (self.price - self.premium)

    @property
    def horizon_discount(self) -> float:
        return float(self.context.discount.factor(0.0, self.horizon))

    @property
    def loss(self) -> Loss:
        return loss_of(self.scenario.run.objective)

    def margins_on(self, columns: Mapping[str, Array]) -> Amount:
        """The margin in money of the horizon, on a block's paths. Under random rates each has its own."""
        return self.margin / columns.get("discount", self.horizon_discount)

    def price_of(self, contract: Contract) -> float:
        return float(self.source.by_model(contract, self.pricing).priced(self.model.opening(1)).value[0])

    def _first_valuations(self) -> dict[str, Valuation]:
        valuations: dict[str, Valuation] = {}
        if self.model.stock and self.model.credit.stock_is_traded:
            valuations[STOCK] = StockValuation(self.pricing)
        # The claim goes first, since the first listed option lends the stock its volatility.
        contracts = contracts_by_key(self.scenario)
        valued = {}
        for key in (CLAIM, *list(contracts)[:-1]):
            with blaming(key):
                name, written = key.removeprefix("instruments."), self._ranked(contracts[key].written(self.context))
                valued[name] = self.source.valuation(name, written, self.pricing)
        return valuations | {name: valued[name] for name in (*self.scenario.instruments, CLAIM)}

    def _ranked(self, written: Contract) -> Contract:
        return pari_passu(written) if self.scenario.market.recovery_applies_to == "all" else written

    def _instruments(self, valuations: dict[str, Valuation]) -> Instruments:
        scenario, roller = self.scenario, Roller(self.source, self.pricing, self.context, self.grid, self._ranked)
        for name, given in scenario.instruments.items():
            with blaming(f"instruments.{name}"):
                valuations[name] = roller.rolled(name, given, valuations[name])
        longest = max(valuation.reach for valuation in valuations.values() if valuation.parts)
        conventions = Conventions(_usual_recovery(contracts_by_key(scenario).values()), longest, self.stressed_name)
        units = 1.0 if scenario.claim.bought else -1.0
        return Instruments(self.model, valuations, self.source.realized_recovery, conventions, units)

    @cached_property
    def positions(self) -> Positions | None:
        """Those of a claim that is a book, each valued alone."""
        if not isinstance(book := self.claim.contract, Book):
            return None
        named = named_positions(book)
        if isinstance(self.claim, ByPosition):
            members = list(self.claim.members)
        elif isinstance(self.claim, ByValue):
            members = [*(Settled(contract, self.pricing) for _, _, contract in named), self.claim.less_safe_value()]
            named.append((CLOSE_OUT, 1.0, book))
        else:
            members = [valuation_of(contract, self.pricing) for _, _, contract in named]
        return Positions(self.instruments, [name for name, _, _ in named], [units for _, units, _ in named], members)

    def _check_run(self) -> None:
        run, model = self.scenario.run, self.model
        if run.default_boost != 1 and not model.credit.takes_boost:
            raise InputError(f"run.default_boost: the {model.label} model has no default rate to boost. Remove it.")
        if model.real_world_ratio != 1 and not model.credit.takes_real_world_ratio:
            raise InputError(
                f"market.credit.real_world_ratio: the {model.label} model has no default rate to scale. Remove it."
            )
        if run.default_at is None:
            return
        if run.default_boost != 1:
            raise InputError("run.default_boost: a forced default has nothing to boost. Remove one of the two.")
        if still_due(run.default_at, self.horizon):
            raise InputError(
                f"run.default_at: {run.default_at} is after the horizon, {self.horizon:g}. Give an earlier time."
            )

    def _forced(self) -> Forced | None:
        run, model, name = self.scenario.run, self.model, self.stressed_name
        with blaming("run.default_name"):
            place = model.credit.place_of(name)
        if run.default_at is None:
            if run.default_name is not None:
                self.notes.append("run.default_name changes nothing here: no run.default_at says when.")
            return None
        if model.credit.default_event(place) is None:
            raise InputError(
                f"run.default_at: default cannot come as a surprise in this {model.label} market, so it cannot be "
                "forced. Give it a hazard rate."
            )
        if len(model.credit.names) > 1:
            note = f"The forced default is that of {name}. The other names carry on as the model says."
            if run.default_name is None and len(self.issuer_names) > 1:
                note += (
                    f" The claim has several issuers ({', '.join(self.issuer_names)}), and {name} was chosen only "
                    "because it comes first. Choose with run.default_name."
                )
            self.notes.append(note)
        return Forced(place, run.default_at)

    @property
    def stressed_name(self) -> str:
        """Whose default a stress forces."""
        given = self.scenario.run.default_name
        return self.issuer_names[0] if given is None else given

    @property
    def issuer_names(self) -> tuple[str, ...]:
        return tuple(self.model.credit.names[place] for place in sorted(self.issuers.names))

    def _prepare(self, name: str, strategy: Strategy) -> None:
        self._require_tradable("using", strategy.traded())
        self._require_tradable("limits", strategy.limits)
        self._require_tradable("band", strategy.band if isinstance(strategy.band, dict) else ())
        stock_cost = self.scenario.costs[STOCK].proportional if STOCK in self.scenario.costs else 0.0
        if isinstance(strategy.band, WhalleyWilmott) and not stock_cost:
            raise InputError(
                "band: Whalley and Wilmott's band is set by the stock's proportional cost. Give costs.stock."
            )
        self.beliefs[name] = None
        if strategy.belief or strategy.sees or strategy.leland:
            with blaming("belief" if strategy.belief else "sees" if strategy.sees else "leland"):
                leland_term = stock_cost / np.sqrt(self.step_of(strategy))
                self.beliefs[name] = Belief(strategy, self.instruments, self.source.pricing, leland_term)
        strategy.check(self.opening_view(name))

    def _require_tradable(self, key: str, names: Iterable[str]) -> None:
        tradable = list(self.instruments.index)[:-1]
        for name in names:
            if name == STOCK and self.model.stock and not self.model.credit.stock_is_traded:
                raise InputError(
                    f"{key}: the firm's assets are hidden here, so `stock` cannot be traded. Use its bonds or CDS."
                )
            if name not in tradable:
                remedy = "Add market.stock." if name == STOCK else suggest(name, tradable)
                raise InputError(f"{key}: there is no instrument {name!r}. {remedy}")

    def opening_view(self, name: str) -> View:
        """What a strategy sees before its first trade, on one path."""
        belief, step = self.beliefs[name], self.step_of(self.scenario.strategies[name])
        holdings = np.zeros((len(self.instruments.index), 1))
        holdings[-1] = self.instruments.claim_units
        believed = belief.opening if belief else self.opening
        return View(self.opening, believed, holdings, -holdings[-1] * self.premium, None, step, self.horizon)

    def step_of(self, strategy: Strategy) -> float:
        return self.source.usual_step(self.grid, strategy.every)

    def size_of(self, block: int) -> int:
        return min(BLOCK_SIZE, self.paths - block * BLOCK_SIZE)


def _usual_recovery(contracts: Iterable[Contract]) -> float:
    """That of the first default swap; or else of the first close-out, or bond; or else the market's habit."""
    singles = [one for each in contracts for _, one in ([(1.0, each)] if close_out_of(each) else positions_of(each))]
    singles = [single.terms if isinstance(single, CreditOption) else single for single in singles]
    singles = [single for single in singles if single.depends_on_recovery]
    found = [
        getattr(close_out_of(each) or each, "recovery", 1.0)
        for kind in (Protection, Book, Bond | FloatingRateNote)
        for each in singles
        if isinstance(each, kind)
    ]
    return next((recovery for recovery in found if recovery < 1), Conventions.recovery)


def _issuers_of(claim: Valuation) -> DefaultTrigger:
    """The first default that counts as the claim's."""
    triggers = [part.trigger for part in claim.parts]
    # A swap's premium also ends with its seller, whose default is not the claim's. Its protection comes next.
    pairs = pairwise([*triggers, DefaultTrigger.of()])
    return DefaultTrigger.of(*(name for trigger, after in pairs if after.unless is None for name in trigger.names))
