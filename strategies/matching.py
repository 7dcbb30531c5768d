"""Hedges that match the claim's slopes and jumps: all of them, some, or as far as lowers the variance."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from backtest.errors import InputError
from backtest.markets.credit.process import DEFAULT
from backtest.simulation.strategy import Holdings, Strategy, require_distinct
from backtest.simulation.view import View
from backtest.spec import spec


@spec
class Matching(Strategy):
    kind: ClassVar[str] = ""

    using: Annotated[tuple[str, ...], Field(min_length=1)]
    """The instruments to trade. One that adds nothing to those before it is not held."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_distinct(self.using)

    def traded(self) -> tuple[str, ...]:
        return self.using

    def check(self, opening: View) -> None:
        self._solve(opening)  # What the solver or the model refuses is refused before any path.

    def holdings(self, view: View) -> Holdings:
        return self._solve(view)

    def _solve(self, view: View) -> Holdings:
        return view.match(self.using, limits=self.limits)


@spec
class Replicate(Matching):
    """Matches every slope and every jump. A list of instruments that cannot is refused.

    Example:

        Replicate(using=["stock", "bond"], band={"stock": 0.05})
    """

    def check(self, opening: View) -> None:
        opening.require_replication(self.using)


@spec
class Delta(Matching):
    """Matches the slopes of the claim's pre-default value, and leaves its jumps open.

    Example:

        Delta(using=["stock"], every=5)
    """

    def check(self, opening: View) -> None:
        if not opening.factors:
            raise InputError("nothing diffuses in this market, so there is no slope to hedge. Use jump or replicate.")
        super().check(opening)

    def _solve(self, view: View) -> Holdings:
        return view.match(self.using, view.factors, self.limits)


@spec
class Jump(Matching):
    """Matches the claim's jumps, and leaves its slopes open.

    Example:

        Jump(using=["cds"])
    """

    def _solve(self, view: View) -> Holdings:
        return view.match(self.using, view.events, self.limits)


@spec
class MinVariance(Matching):
    """Leaves the least instantaneous variance that the instruments allow, under the pricing measure.

    Example:

        MinVariance(using=["stock", "cds"], limits={"cds": [0, 50]})
    """

    def _solve(self, view: View) -> Holdings:
        return view.min_variance(self.using, self.limits)


@spec
class Neutral(Matching):
    """Sets the named risks of the portfolio and the claim together to zero.

    Example:

        Neutral(using=["stock", "put"], to=["delta", "gamma"])
    """

    to: Annotated[tuple[Literal["delta", "gamma", "vega", "cs01", "dv01", "jump"], ...], Field(min_length=1)]
    """Any of `delta`, `gamma`, `vega`, `cs01`, `dv01` and `jump`, which is the jump to default, of each name."""

    def check(self, opening: View) -> None:
        opening.require_replication(self.using, self._risks(opening))

    def _solve(self, view: View) -> Holdings:
        return view.match(self.using, self._risks(view), self.limits)

    def _risks(self, view: View) -> list[str]:
        # Several names have a default each. A change of rating is none.
        is_one_name = DEFAULT in view.events or not view.events
        jumps = ["jump_to_default"] if is_one_name else list(view.events)
        return [risk for name in dict.fromkeys(self.to) for risk in (jumps if name == "jump" else [name])]
