"""A market made ready: its rate, stock and credit processes, and the correlations between their factors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from backtest.calibration import discount_curve
from backtest.errors import InputError
from backtest.kinds import kind_of
from backtest.markets.correlations import Correlations
from backtest.markets.credit.cir import CIR
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.credit.process import CreditProcess, Observer, Stepper
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.draws import Draws
from backtest.markets.equity.black_scholes import BlackScholes
from backtest.markets.equity.heston import VARIANCE, HestonProcess
from backtest.markets.equity.process import StockProcess
from backtest.markets.market import Market
from backtest.markets.rates.hull_white import RATE, HullWhiteRates, SquareRoot
from backtest.markets.rates.known import Rates
from backtest.markets.released import released_process
from backtest.numerics.curves import RateCurve
from backtest.pricing.state import STOCK, State
from backtest.spec import blaming

BuildCredit = Callable[[Rates, StockProcess | None], CreditProcess]


class Model:
    def __init__(
        self, market: Market, rates: Rates, stock: StockProcess | None, build_credit: BuildCredit, label: str = ""
    ) -> None:
        self.market, self.rates, self.stock, self._build_credit = market, rates, stock, build_credit
        self.credit = credit = build_credit(rates, stock)
        self.label = label or (kind_of(type(market.credit)) if market.credit else "default-free")
        self.real_world_ratio = credit.take_ratio(market.credit.real_world_ratio if market.credit else 1.0)
        if credit.drop and credit.why_no_drop:
            raise InputError(
                f"market.stock.drop_at_default: has no meaning in the {self.label} model, as {credit.why_no_drop}. "
                "Remove it, or use hazard-curve or stock-linked."
            )
        if rates.is_random and not isinstance(credit, SurvivalProcess):
            raise InputError(
                f"market.short_rate: in the {self.label} model the stock brings default, and its drift is the rate, so "
                "default is not independent of it. Use a model with an intensity of its own, such as cir."
            )
        of_stock = [credit.stock_factor(stock.factors[0]), *stock.factors[1:]] if stock else []
        if isinstance(stock, HestonProcess) and VARIANCE in credit.opening_values():
            raise InputError(f"market.credit: the name {VARIANCE!r} is taken by market.stock.heston. Choose another.")
        self.factors = {factor.name: factor for factor in (*of_stock, *self.rates.factors, *credit.factors)}
        self.events = credit.events
        with blaming("market.correlations"):
            self.correlations = self._correlations()

    @classmethod
    def of(cls, market: Market) -> "Model":
        if market.rate is None:
            raise InputError("market.rate: is missing. Give the risk-free rate, such as 0.05.")
        rates = _rates_of(market, discount_curve(market.rate))
        stock = (HestonProcess if market.stock.heston else BlackScholes)(market.stock, rates) if market.stock else None
        if market.credit is None and stock and stock.drop:
            raise InputError("market.stock.drop_at_default: nothing defaults here. Remove it, or add market.credit.")
        return cls(market, rates, stock, partial(_credit_of, market))

    def shifted(self, volatility: float, rate: float, added_hazard: RateCurve | None) -> "Model":
        rates = self.rates.shifted(rate)
        stock = self.stock.shifted(rates, volatility) if self.stock else None
        shifted = Model(self.market, rates, stock, self._build_credit, self.label)
        shifted.credit.names, shifted.credit.added_hazard = self.credit.names, added_hazard
        return shifted

    def with_stock(self, stock: StockProcess) -> "Model":
        return Model(self.market, self.rates, stock, self._build_credit, self.label)

    def _correlations(self) -> Correlations:
        tables = self.market.correlations or {}
        given = {(first, second): value for first, table in tables.items() for second, value in table.items()}
        Correlations(list(self.factors), given)  # Checks the names before the reasons below.
        for pair in given:
            if isinstance(self.stock, HestonProcess):
                raise InputError(
                    "under market.stock.heston the stock is correlated with its variance alone, by that table's "
                    "`correlation`. Remove these."
                )
            if RATE in pair:
                raise InputError("the rate's are market.short_rate.stock_correlation and intensity_loading. Use those.")
            if STOCK not in pair:
                raise InputError(f"survival depends on how {pair[0]} moves with {pair[1]}. Give that in the model.")
            if reason := self.credit.why_no_correlation:
                raise InputError(f"the {self.label} model takes none, as {reason}. Use cir or stock-linked.")
        if self.rates.stock_correlation:
            given[STOCK, RATE] = self.rates.stock_correlation
        own = self.stock.correlations if self.stock else {}
        return Correlations(list(self.factors), {**own, **self.credit.correlations, **given})

    def opening(self, size: int) -> State:
        return self.credit.opening(size)

    def stepper(self, draws: Draws) -> Stepper:
        return self.credit.stepper(
            replace(
                draws.at_ratio(self.real_world_ratio),
                correlations=self.correlations,
                stock_earns_the_rate=self.stock is not None and self.stock.terms.drift is None,
            )
        )

    def observer(self, seen: State) -> Observer:
        """For a hedger who believes this model: turns the market's states, from `seen` on, into its own."""
        if not self.rates.opening_values().keys() <= seen.variables.keys():
            raise InputError("short_rate: this market's rate is not random, so there is none to observe. Remove it.")
        if isinstance(self.stock, HestonProcess) and VARIANCE not in seen.variables:
            raise InputError(
                "stock.heston: this market's variance is not random, so there is none to observe. Remove it."
            )
        if observer := self.credit.observer(seen):
            return observer
        missing = next(name for name in self.credit.opening_values() if name not in seen.variables)
        raise InputError(
            f"the {self.label} model depends on its {missing.replace('_', ' ')}, which this market "
            "does not have. Believe a model that needs only the stock and the defaults."
        )


def _rates_of(market: Market, curve: RateCurve) -> Rates:
    terms, cir = market.short_rate, market.credit
    if terms is None:
        return Rates(curve)
    if terms.stock_correlation and market.stock is None:
        raise InputError("market.short_rate.stock_correlation: there is no stock. Add market.stock, or remove it.")
    if terms.stock_correlation and market.stock and market.stock.heston:
        raise InputError(
            "market.short_rate.stock_correlation: under market.stock.heston no formula prices a stock that moves with "
            "the rate. Remove one of the two."
        )
    if not terms.intensity_loading:
        return HullWhiteRates(curve, terms, None)
    if not isinstance(cir, CIR):
        raise InputError("market.short_rate.intensity_loading: the rate can load only on the cir model. Remove it.")
    if cir.speed**2 + 2 * cir.volatility**2 * terms.intensity_loading <= 0:
        raise InputError(
            f"market.short_rate.intensity_loading: at {terms.intensity_loading:g} long bonds have no finite price. "
            "speed² + 2·volatility²·loading must be positive, with the intensity's speed and volatility."
        )
    return HullWhiteRates(curve, terms, SquareRoot(cir.initial, cir.speed, cir.level, cir.volatility))


def _credit_of(market: Market, rates: Rates, stock: StockProcess | None) -> CreditProcess:
    credit = market.credit or HazardCurve(0.0)
    return released_process(market, rates, stock) or credit.build_process(rates, stock)
