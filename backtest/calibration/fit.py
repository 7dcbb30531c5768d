"""A fitted hazard curve, with its repricing errors and plots."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from backtest.calibration.quote import ContractPricer, Quote
from backtest.numerics.arrays import SAME_INSTANT
from backtest.numerics.curves import RateCurve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted curve. `HazardCurve(hazard=...)` takes its `pairs` or its `hazard_rate`.

    Example:

        fit = fit_swaps(["1Y", "5Y"], [0.0397, 0.0277], rate=0.03, recovery=0.4)
        bt.Market(0.03, credit=bt.HazardCurve(fit.pairs))
    """

    model: str
    hazard: RateCurve
    """Constant between dates. For a smooth model: its mean over each month, up to the last maturity."""
    hazard_rate: Callable[[Any], Any]
    """The model's own rate, as a function of time."""
    cumulative_hazard: Callable[[Any], Any]
    quotes: tuple[Quote, ...]
    pricer: ContractPricer
    parameters: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What was inferred about the quotes, and any doubt about the fit."""

    def survival(self, time: Any) -> Any:
        return np.exp(-self.cumulative_hazard(np.asarray(time, dtype=float)))

    @property
    def pairs(self) -> list[tuple[float, float]]:
        """`hazard` as (until, rate) pairs, the form that scenario files use."""
        return self.hazard.pairs(self.quotes[-1].maturity)

    @property
    def curve(self) -> "pd.DataFrame":
        """At each quoted `maturity`: the `hazard` rate just before it, and the `survival` probability."""
        import pandas as pd

        times = np.unique([quote.maturity for quote in self.quotes])
        rates = self.hazard_rate(times - SAME_INSTANT)
        return pd.DataFrame({"maturity": times, "hazard": rates, "survival": self.survival(times)})

    @cached_property
    def errors(self) -> "pd.DataFrame":
        """`fitted` less `quoted` in each quote's own unit, and `price_error` for a unit of notional."""
        import pandas as pd

        rows = []
        for quote in self.quotes:
            fitted, gap = quote.implied(self.pricer), self.pricer(quote.contract) - quote.price
            rows.append((quote.name, quote.kind, quote.maturity, quote.quoted, fitted, fitted - quote.quoted, gap))
        return pd.DataFrame(rows, columns=["quote", "kind", "maturity", "quoted", "fitted", "error", "price_error"])

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """The hazard rate against time, with a dot at each quoted maturity."""
        ax, curve = _axes(ax), self.curve
        ends = curve["maturity"].to_numpy()
        jumps = np.concatenate([self.hazard.breaks, self.hazard.breaks - 1e-9])
        times = np.union1d(np.linspace(0.0, ends[-1], 300), jumps)
        (line,) = ax.plot(times, 100 * self.hazard_rate(times), label=label or self.model)
        ax.plot(ends, 100 * curve["hazard"], "o", color=line.get_color(), markersize=3)
        ax.update_datalim([(0.0, 0.0)])
        ax.set(xlabel="Years", ylabel="Hazard rate (% a year)")
        ax.legend()
        return ax

    def plot_errors(self, ax: "Axes | None" = None) -> "Axes":
        """Each quote's repricing error against its maturity."""
        ax = _axes(ax)
        ax.axhline(0.0, color="0.6", linewidth=0.8)
        ax.plot(self.errors["maturity"], (100 * self.errors["price_error"]).round(8), "o", markersize=4)
        ax.set(xlabel="Years", ylabel="Fitted less quoted price (per 100)")
        return ax

    def __repr__(self) -> str:
        parameters = "".join(f", {name}: {value:.6g}" for name, value in self.parameters.items())
        return f"Fit({self.model} to {len(self.quotes)} quotes{parameters})\n{self.curve.to_string(index=False)}"


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
