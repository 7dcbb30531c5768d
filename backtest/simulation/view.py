"""What a strategy sees: the present, read-only. The built-in strategies use nothing else."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.contracts.contract import Contract
from backtest.engines.greeks import Greeks
from backtest.engines.marks import CLAIM, STOCK, Marks
from backtest.errors import InputError, suggest
from backtest.numerics.arrays import Amount, Array, Index, Mask, Time
from backtest.simulation.matching import MATCHED_GREEKS, Goal, least_variance, match
from backtest.simulation.spanning import open_risks, shortfall

GivenLimits = Mapping[str, float | tuple[float, float]]
"""For each instrument, the most units long or short, or (lowest, highest)."""


class View:
    """The market on some paths at one instant. Every array has one entry a path and cannot be changed.

    Instruments are named as in the scenario; the claim is "claim". Values, slopes and jumps come from
    the model that the strategy believes, and prices from the market.
    """

    def __init__(
        self,
        market: Marks,
        belief: Marks,
        holdings: Array,
        account: Array,
        paths: Index | None,
        step: float,
        horizon: float = np.inf,
    ) -> None:
        self._market, self._belief, self._holdings, self._account = market, belief, holdings, account
        self._paths, self._step, self._horizon = paths, step, horizon

    @property
    def time(self) -> Time:
        """Years from the start: a number on a date, and an array at a credit event."""
        time = self._belief.state.time
        return time if isinstance(time, float) else self._each(time)

    @property
    def step(self) -> float:
        """The usual time between two of this strategy's trades, in years."""
        return self._step

    @property
    def horizon(self) -> float:
        """When the run ends, in years from the start."""
        return self._horizon

    @property
    def paths(self) -> Index:
        """Which paths of the block these are, for a strategy that remembers something about each."""
        return np.arange(self._belief.state.size) if self._paths is None else self._paths.copy()

    @property
    def stock(self) -> Array:
        return self.variable(STOCK)

    @property
    def cash(self) -> Array:
        """The money held in the risk-free bond; negative if borrowed."""
        return self._each(self._mine(self._account) / self._market.state.discount)

    @property
    def factors(self) -> tuple[str, ...]:
        """The variables that diffuse, such as "stock" and "intensity"."""
        return tuple(self._belief.model.factors)

    @property
    def events(self) -> tuple[str, ...]:
        """The jumps that can come next, such as "default"."""
        return self._belief.model.events

    def alive(self, name: str | None = None) -> Mask:
        """Where this name has not defaulted; without a name, where nobody has."""
        return self._belief.state.defaults.alive(None if name is None else self._belief.model.credit.place_of(name))

    def variable(self, name: str) -> Array:
        """One of the model's observable variables, such as "minimum" or "intensity"."""
        state = self._belief.state
        return self._each(state[_known("variable", name, state.variables)])

    def discount(self, maturity: float) -> Array:
        """What a safe unit due at `maturity`, in years from the start, is believed to be worth now."""
        return self._each(self._belief.model.rates.bond(self._belief.state, maturity))

    def contract(self, name: str = CLAIM) -> Contract:
        """An instrument's believed terms, with dates in years from the start and any par spread fixed.

        Those of a rolled instrument are its first contract's.
        """
        contracts = [each for each in self._belief.valuations if each != STOCK]
        return self._belief.valuations[_known("contract", name, contracts)].contract

    def holding(self, name: str) -> Array:
        """The units held now."""
        names = list(self._market.valuations)
        return self._each(self._mine(self._holdings[names.index(_known("instrument", name, names))]).copy())

    def price(self, name: str = CLAIM) -> Array:
        """What one unit trades at."""
        return self._each(self._market.price(_known("instrument", name, self._market.valuations)))

    def value(self, name: str = CLAIM) -> Array:
        """What one unit is believed to be worth."""
        return self._each(self._belief.priced(self._valued(name)).value)

    def slope(self, name: str = CLAIM, factor: str = STOCK) -> Array:
        """The change in value for a unit rise of `factor`, with no default."""
        return self._each(self._belief.priced(self._valued(name)).slopes[_known("factor", factor, self.factors)])

    def jump(self, name: str = CLAIM, event: str | None = None) -> Array:
        """What the holder of one unit gains if `event` happens. With one event it needs no name.

        The event comes now; or on the next date that it can, where default has set dates.
        """
        jumps = self._belief.risk(self._valued(name)).jumps
        return self._each(jumps[self._event(event)] if self.events or event else 0.0)

    def value_after(self, name: str = CLAIM, event: str | None = None) -> Array:
        """What `event` would leave the holder of one unit if it came now: cash at once, plus what is still to come."""
        state, valuation = self._belief.state, self._belief.valuations[self._valued(name)]
        return self._each(valuation.owed_after(state, self._belief.model.credit.after(state, self._event(event))))

    def greeks(self, name: str = CLAIM) -> Mapping[str, Any]:
        """One unit's believed `delta`, `gamma`, `vega`, `theta`, `cs01`, `dv01` and `jump_to_default`.

        Each is worked out when first read. `cs01_by_tenor` is a mapping of its own.
        """
        return Greeks(self._belief, self._valued(name), self._each)

    def is_tradable(self, name: str) -> bool:
        """False for a listed option that has no usable quote now. An answer for it is then ignored."""
        return self._market.valuations[_known("instrument", name, self._market.valuations)].is_tradable(
            self._market.state
        )

    def what_if(self, **variables: ArrayLike) -> "View":
        """This view with some variables changed, as in `view.what_if(stock=1.01 * view.stock)`."""
        changed = {}
        for name, values in variables.items():
            present = self.variable(name)
            changed[name] = np.full(present.size, values, dtype=present.dtype)
            lowest = factor.lowest if (factor := self._belief.model.factors.get(name)) else -np.inf
            if not (is_valid := np.isfinite(changed[name]) & (changed[name] >= lowest)).all():
                raise InputError(f"what_if: the {name} cannot be {changed[name][~is_valid][0]:g}. Keep it in range.")
        market, belief = (marks.at(marks.state.with_variables(changed)) for marks in (self._market, self._belief))
        return View(market, belief, self._holdings, self._account, self._paths, self._step, self._horizon)

    def match(
        self, using: Sequence[str], risks: Sequence[str] | None = None, limits: GivenLimits | None = None
    ) -> dict[str, Array]:
        """The units of each instrument that best offset the claim's `risks`: any of `factors`, `events` and `greeks`.

        By default, all factors and events. An instrument that adds nothing to those before it is not held.
        """
        chosen = self._risks(risks)
        return dict(
            zip(using, match(self._belief, self._hedges(using), chosen, self._goal(using, limits)), strict=True)
        )

    def min_variance(self, using: Sequence[str], limits: GivenLimits | None = None) -> dict[str, Array]:
        """The units of each instrument that leave the least variance over the next step."""
        holdings = least_variance(self._belief, self._hedges(using), self.step, self._goal(using, limits))
        return dict(zip(using, holdings, strict=True))

    def require_replication(self, using: Sequence[str], risks: Sequence[str] | None = None) -> None:
        """Raise `InputError`, with the risk that they leave open, unless these instruments replicate the claim.

        Given `risks`, they need only take those away at the start.
        """
        opening = self._belief.at(self._belief.model.opening(1))
        if risks is not None:
            if left := open_risks(opening, self._hedges(using), self._risks(risks)):
                raise InputError(
                    f"using: {list(using)} cannot set {' and '.join(risks)} to zero at the start: "
                    f"{' and '.join(left)} would be left. Add an instrument that has such a risk, or ask for fewer."
                )
            return
        if (found := shortfall(opening, self._hedges(using), self.horizon)) is None:
            return
        if found.addition is None:
            raise InputError(f"{found.reason}. Use min-variance, jump or delta.")
        raise InputError(f"using: {found.reason}. Add {found.addition}; or accept it with delta, jump or min-variance.")

    def _hedges(self, using: Sequence[str]) -> list[str]:
        tradable = [name for name in self._belief.valuations if name != CLAIM]
        names = [_known("instrument", name, tradable) for name in _listed("using", using)]
        if len(set(names)) < len(names) or not names:
            raise InputError(f"using: {names} must name one or more instruments, each once.")
        return names

    def _risks(self, risks: Sequence[str] | None) -> list[str]:
        usual = [*self.factors, *self.events]
        if risks is None:
            return usual
        return [_known("risk", risk, [*usual, *MATCHED_GREEKS]) for risk in _listed("risks", risks)]

    def _goal(self, using: Sequence[str], limits: GivenLimits | None) -> Goal:
        """What cannot be traded stays as it is, so the others must do without it."""
        ranges = {_known("instrument", name, self._market.valuations): ends for name, ends in as_ranges(limits).items()}
        for name in using:
            if not self.is_tradable(name):
                ranges[name] = (held := float(self.holding(name)[0]), held)
        return Goal(float(self._holdings[-1, 0]), ranges)

    def _event(self, event: str | None) -> str:
        if event is None and len(self.events) > 1:
            raise InputError(f"this market has several events, so name one. {suggest('', self.events)}")
        if not self.events:
            raise InputError("default cannot come as a surprise in this market, so it has no events.")
        return self.events[0] if event is None else _known("event", event, self.events)

    def _valued(self, name: str) -> str:
        return _known("instrument", name, self._belief.valuations)

    def _mine(self, values: Array) -> Array:
        return values if self._paths is None else values[self._paths]

    def _each(self, values: Amount) -> Array:
        return np.broadcast_to(values, self._belief.state.size)


def believed_marks(view: View) -> Marks:
    """For built-in strategies. It is no part of the public interface, and holds nothing that the view hides."""
    return view._belief  # noqa: SLF001


def as_ranges(limits: GivenLimits | None) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, limit in (limits or {}).items():
        lowest, highest = limit if isinstance(limit, tuple | list) else (-limit, limit)
        if not lowest <= highest:
            raise InputError(f"limits.{name}: {lowest} is above {highest}. Give [lowest, highest].")
        ranges[name] = lowest, highest
    return ranges


def _listed(key: str, names: Sequence[str]) -> Sequence[str]:
    if isinstance(names, str):
        raise InputError(f"{key}: must be a list, found {names!r}. Write [{names!r}].")
    return names


def _known(what: str, name: str, choices: Collection[str]) -> str:
    if name not in choices:
        raise InputError(f"there is no {what} {name!r} here. {suggest(str(name), list(choices))}")
    return name
