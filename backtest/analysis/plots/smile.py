"""Quoted and fitted implied volatilities."""

from typing import TYPE_CHECKING

import numpy as np

from backtest.analysis.plots.style import COLOURS, legend_below

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_EXPIRIES = 6


def plot_smile(errors: "pd.DataFrame", title: str, ax: "Axes") -> None:
    expiries, lines = list(errors.groupby("expiry")), []
    shown = np.unique(np.linspace(0, len(expiries) - 1, _MOST_EXPIRIES).round().astype(int))
    for colour, place in zip(COLOURS, shown, strict=False):
        expiry, rows = expiries[place]
        strikes = rows["strike"]
        ax.vlines(strikes, rows["bid_volatility"], rows["ask_volatility"], color=colour, alpha=0.45, linewidth=1)
        ax.plot(strikes, rows["mid_volatility"], ".", color=colour, alpha=0.45, markersize=4)
        lines += ax.plot(strikes, rows["volatility"], color=colour, linewidth=1.3, label=str(expiry))
    some = f" {shown.size} of {len(expiries)} expiries are shown." if shown.size < len(expiries) else ""
    ax.set_title(title, loc="left")
    ax.set(
        xlabel=f"Strike\nLines are the model; dots are mids, with bars from bid to ask.{some}",
        ylabel="Implied volatility",
    )
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")
    legend_below(ax, lines)
