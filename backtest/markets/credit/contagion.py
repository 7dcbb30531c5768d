"""Names whose default rates change when another defaults (Kusuoka; Rutkowski, section 3.3.2)."""

from dataclasses import field
from typing import Annotated

import numpy as np
from pydantic import Field, InstanceOf

from backtest.errors import InputError, suggest
from backtest.markets.credit.chain import Chain, ChainProcess
from backtest.markets.credit.given_hazard import (
    Pieces,
    QuoteFile,
    require_one,
)
from backtest.markets.credit.process import Credit, Observer
from backtest.markets.curve_keys import CURVE_AS_PAIRS
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import State
from backtest.spec import Hazard, spec, table_of

MOST_NAMES = 10


@spec
class Name:
    """One issuer among several."""

    hazard: Annotated[Hazard | Pieces | None, CURVE_AS_PAIRS] = None
    """Its default rate a year: under contagion a number, which holds while all names are alive. Under a copula it is
    the name's own law, and may be [[until, rate], ...]."""
    after: dict[str, Hazard] = field(default_factory=dict)
    """Under contagion, its rate once another name has defaulted. After several, the changes add up."""
    quotes: QuoteFile = field(default=None, kw_only=True)
    """Under a copula, a file of CDS spreads, upfronts or bond prices that the hazard is fitted to."""

    def __post_init__(self) -> None:
        require_one(self.hazard, self.quotes)


Names = dict[str, Annotated[InstanceOf[Name], table_of(Name)]]


@spec
class Contagion(Credit):
    """Up to ten names, each with a rate that depends on who has defaulted.

    Example:

        # The builder's rate becomes 0.3 once the bank has defaulted.
        bt.Contagion({"bank": {"hazard": 0.02}, "builder": {"hazard": 0.05, "after": {"bank": 0.3}}})
    """

    names: Annotated[Names, Field(min_length=1, max_length=MOST_NAMES)]
    """A table for each name, with `hazard` and `after = { OTHER = hazard }`."""

    def __post_init__(self) -> None:
        for name, issuer in self.names.items():
            own = _flat_rate(name, issuer)
            others = [other for other in self.names if other != name]
            for other in issuer.after:
                if other not in others:
                    raise InputError(f"names.{name}.after: {other!r} is not another name. {suggest(other, others)}")
            if own + sum(min(rate - own, 0) for rate in issuer.after.values()) < -1e-12:
                raise InputError(f"names.{name}.after: its falls in the rate add up to more than the rate. Raise them.")

    def build_process(self, rates: Rates, stock: StockProcess | None) -> ChainProcess:
        """A state is the set of names in default, as bits."""
        states = np.arange(1 << len(self.names))
        defaults = Defaults.of(states)
        alive = {name: defaults.alive(place) for place, name in enumerate(self.names)}
        hazards = []
        for name, issuer in self.names.items():
            own = _flat_rate(name, issuer)
            change = sum(np.where(alive[other], 0.0, rate - own) for other, rate in issuer.after.items())
            hazards.append(np.where(alive[name], np.maximum(own + change, 0.0), 0.0))
        targets = np.array([states | (1 << place) for place in range(len(self.names))])
        events = tuple(f"default of {name}" for name in self.names)
        chain = Chain(tuple(self.names), events, "defaults", 0, defaults, targets, np.array(hazards))
        return ContagionProcess(rates, stock, chain)


def _flat_rate(name: str, issuer: Name) -> float:
    if not isinstance(issuer.hazard, float):
        raise InputError(
            f"names.{name}.{'hazard' if issuer.quotes is None else 'quotes'}: contagion keeps flat rates, which change "
            "only at a default. Give hazard as one number, or use copula."
        )
    return issuer.hazard


class ContagionProcess(ChainProcess):
    def observer(self, seen: State) -> Observer:
        """The defaults are the whole state, so a hedger can believe this model in any market."""
        return lambda state, paths: self.in_states(state, state.defaults.bits.astype(np.intp))
