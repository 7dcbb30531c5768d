"""What a trained hedge has learned: its no-trade region, and its loss as training went on."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from backtest.analysis.plots.style import COLOURS, INK, Canvas, amount_ticks, legend_below, shortened
from backtest.analysis.run_data import RunData

_SHOWN = (0.2, 0.85)
"""The dates drawn, as shares of the horizon. More would hide one another."""
_MODEL: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2}
_OPACITY = 0.25


def region_by_level(canvas: Canvas, run: RunData, name: str, instrument: str) -> Axes:
    region = run.hedges[name]["region"]
    dates = region["dates"][1:] or region["dates"]  # At the start all paths are at one point.
    times = np.array([date["time"] for date in dates])
    places = dict.fromkeys(int(abs(times - share * run.summary["horizon"]).argmin()) for share in _SHOWN)
    ax, handles = canvas(3.5), []
    for place, colour in zip(places, COLOURS, strict=False):
        date = dates[place]
        _draw(ax, date["levels"], date["instruments"][instrument], colour)
        handles.append(Patch(color=colour, alpha=2 * _OPACITY, label=f"at {date['time']:.3g} years"))
    ax.set_xlabel(shortened(region["factor"].replace("_", " ").capitalize()))
    amount_ticks(ax.xaxis)
    return _finish(ax, name, instrument, handles)


def region_by_time(canvas: Canvas, run: RunData, name: str, instrument: str) -> Axes:
    region = run.hedges[name]["region"]
    lines = [date["instruments"][instrument] for date in region["dates"]]
    middle = {key: [line[key][len(line[key]) // 2] for line in lines] for key in lines[0]}
    ax = canvas(3.5)
    _draw(ax, [date["time"] for date in region["dates"]], middle, COLOURS[0])
    ax.set_xlabel("Years" + (f", at the median {shortened(region['factor'])}" if region["factor"] else ""))
    return _finish(ax, name, instrument, [Patch(color=COLOURS[0], alpha=2 * _OPACITY, label="no trade")])


def _draw(ax: Axes, places: list[float], lines: dict[str, list[float]], colour: str) -> None:
    marker = "_" if min(places) == max(places) else ""
    ax.fill_between(places, lines["lower"], lines["upper"], color=colour, alpha=_OPACITY, linewidth=0)
    for edge in ("lower", "upper"):  # With no cost they are one line, and the region has no area.
        ax.plot(places, lines[edge], color=colour, linewidth=0.9, marker=marker)
    ax.plot(places, lines["model"], color=colour, marker=marker and ".", **_MODEL)


def _finish(ax: Axes, name: str, instrument: str, handles: list[Any]) -> Axes:
    ax.set_title(f"No-trade region of {shortened(name)}", loc="left", fontsize="medium")
    ax.set_ylabel(f"Units of {shortened(instrument)}")
    amount_ticks(ax.yaxis)
    legend_below(ax, [*handles, Line2D([], [], color=INK, label="model's hedge", **_MODEL)])
    return ax


def curve(canvas: Canvas, run: RunData, name: str) -> Axes:
    training = run.hedges[name]["policy"]["training"]
    iterations, losses, kept = training["iterations"], training["losses"], training["kept"]
    ax = canvas(3.5)
    handles = ax.plot(iterations, losses, color=COLOURS[0], marker=".", label="held-out paths")
    ring: dict[str, Any] = {"marker": "o", "markersize": 10, "fillstyle": "none", "linestyle": "none"}
    handles += ax.plot(kept, losses[iterations.index(kept)], color=INK, label="hedge kept", **ring)
    ax.set_title(f"Training of {shortened(name)}", loc="left", fontsize="medium")
    is_reused = "trained" in run.scenario["strategies"][name]
    ax.set(xlabel="Iterations", ylabel="Loss in the run that trained it" if is_reused else "Loss")
    amount_ticks(ax.xaxis)
    amount_ticks(ax.yaxis)
    legend_below(ax, handles)
    return ax
