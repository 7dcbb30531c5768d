"""One path through its credit events, in stacked panels with one unit each."""

import datetime
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from backtest.analysis.amounts import GREEK_NAMES, amount, plural, rounding_of
from backtest.analysis.performance import unhedged_strategies
from backtest.analysis.plots.data_marks import DataMarks
from backtest.analysis.plots.style import (
    INK,
    SMALL,
    Canvas,
    amount_ticks,
    axes,
    legend_below,
    legend_height,
    literal,
    looks,
    shortened,
)
from backtest.analysis.run_data import RunData, credit_events
from backtest.errors import InputError, suggest
from backtest.numerics.arrays import Array

MOST_INSTRUMENTS = 4
NO_HEDGE_COLOUR = "#b8b8b8"
_NO_HEDGE: dict[str, Any] = {"color": NO_HEDGE_COLOUR, "label": "no hedge", "zorder": 1}
_MOST_EVENTS_LISTED = 8
_DATES: Any = matplotlib.dates
_TITLES = {"price": "Price of {}", "holding": "Units of {} held", "flow": "Paid by one unit of {}"}
_TITLES |= {"cash": "Cash", "portfolio": "Value of the portfolio", "error": "Error (positive is a gain)"}
_TITLES |= {"variance": "Variance of the stock (0.04 is a volatility of 20%)"}
_RISKS = {"delta": "shares", "gamma": "shares for a unit rise", "vega": "for a point of volatility", "theta": "a day"}
_RISKS |= {"cs01": "for a basis point", "dv01": "for a basis point", "jump_to_default": "gain if it came now"}
_MINOR_RISK, _MAIN_CAUSE = 0.03, 0.25
_RISK_BEHIND = {"stock": "delta", "gamma": "gamma", "volatility": "vega", "time": "theta"}
_RISK_BEHIND |= {"spread": "cs01", "rate": "dv01", "default": "jump_to_default"}


def held_instruments(log: pd.DataFrame) -> list[str]:
    return [
        column.removeprefix("holding_") for column in log.columns if column.startswith("holding_") and log[column].any()
    ]


def usual_panels(log: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The market's panels, and the hedgers'."""
    held = held_instruments(log)[:MOST_INSTRUMENTS]
    stock = ["stock"] if "price_stock" in log else []
    priced = dict.fromkeys([*stock, *held, "claim"])
    market = [*(f"price_{name}" for name in priced), *(["variance"] if "variance" in log else [])]
    return market, [*(f"holding_{name}" for name in held), "error"]


def risks_that_matter(run: RunData, log: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The net risks worth a panel, and those that are small beside them, by what an ordinary day's move would cost."""
    move = 0.02 * log["price_stock"] if "price_stock" in log else 0.0
    moves = {"delta": move, "gamma": move**2 / 2, "vega": 1, "theta": 1, "cs01": 10, "dv01": 5, "jump_to_default": 0.01}
    # The claim's own risk counts too, since a hedge that removes it is worth seeing.
    sizes = {g: float((log[[g, f"{g}_claim"]].abs().max(axis=1) * moves[g]).mean()) for g in _RISKS if g in log}
    sizes = {greek: size for greek, size in sizes.items() if size > rounding_of(run)}
    felt = _risks_felt(run)
    major = [greek for greek, size in sizes.items() if greek in felt or size >= _MINOR_RISK * max(sizes.values())]
    return major, [greek for greek in sizes if greek not in major]


def _risks_felt(run: RunData) -> set[str]:
    """Those behind a main cause of some strategy's P&L. In a crash, a risk that is small on an ordinary day is one."""
    felt = set()
    for own in run.summary["strategies"].values() if run.has_causes else ():
        sizes = {greek: abs(own["pnl_by_cause"].get(cause, 0.0)) for cause, greek in _RISK_BEHIND.items()}
        least = max(_MAIN_CAUSE * max(sizes.values()), rounding_of(run))
        felt |= {greek for greek, size in sizes.items() if size > least}
    return felt


def path(canvas: Canvas, run: RunData, names: list[str], log: pd.DataFrame, panels: Sequence[str] | None) -> Axes:
    log = log[log["strategy"].isin(names)]
    if panels is None:
        panels = [panel for group in usual_panels(log) for panel in group]
    choices = [column for column in log.columns if column.partition("_")[0] in _TITLES or column in _RISKS]
    for panel in panels or [""]:
        if panel not in choices:
            raise InputError(f"panels: the path has no column {panel!r}. {suggest(str(panel), choices)}")
    styles, rounding = looks(run.strategies), rounding_of(run)
    logs = {name: log[log["strategy"] == name] for name in names}
    market, is_replay = logs[names[0]], "date" in log
    times = _DATES.date2num(market["date"].to_numpy()) if is_replay else market["time"].to_numpy()
    events = market.index.get_indexer(credit_events(market).index)
    caption = _caption(
        market.iloc[events], f"{market['date'].iloc[0]} to {market['date'].iloc[-1]}" if is_replay else "Years"
    )
    used = market[market["exercise"] != ""] if "exercise" in market else market.iloc[:0]
    caption = "\n".join([caption, *_exercises(used)])
    marks = DataMarks(run.summary, times[0], times[-1])
    caption = "\n".join([caption, *marks.caption()])

    below = 0.17 * len(caption.splitlines())
    if not all(panel.startswith(("price_", "flow_", "variance")) for panel in panels):
        below += legend_height([styles[name]["label"] for name in names])
    stack = stacked(canvas(0.5 + max(1.3 * len(panels), 2.4) + below), len(panels))
    lines: list[Line2D] = []
    bare: list[Line2D] = []
    for ax, panel in zip(stack, panels, strict=True):
        kind, _, instrument = panel.partition("_")
        title = _title(run, panel)
        if kind == "price" and instrument != "stock":
            title += _price(ax, times, market[panel].to_numpy(), market[f"flow_{instrument}"].to_numpy())
        elif kind in ("price", "flow", "variance"):
            ax.plot(times, market[panel].to_numpy(), color=INK, linewidth=1.2)
        elif panel in _RISKS:
            lines, bare = _net_risk(ax, run, times, logs, panel)
        else:
            lines = [_line(ax, times, logs[name][panel].to_numpy(), kind, rounding, styles[name]) for name in names]
        amount_ticks(ax.yaxis, 4 if len(panels) > 1 else 7)
        if kind == "error":
            ax.axhline(0, color=INK, linewidth=0.6, zorder=1)
            bare = _no_hedge(ax, run)
            if log["error"].abs().max() <= rounding and not bare:
                title = "Error: zero, to rounding"
                ax.set(ylim=(-1, 1), yticks=[0])
        ax.set_title(title, loc="left", fontsize="medium", pad=4)
        marks.draw(ax, panel)
        mark_events(ax, times[events])
    if events.size > 1:
        _number(stack[0], times[events], times[-1] - times[0])
    stack[-1].set_xlim(times[0] - 0.02 * np.ptp(times), times[-1] + 0.03 * np.ptp(times))
    if is_replay:
        date_ticks(stack[-1])
    stack[-1].set_xlabel(caption, fontsize=SMALL + 0.5)
    if lines:
        legend_below(stack[-1], [*lines, *bare])
    return stack[-1]


def _title(run: RunData, panel: str) -> str:
    if panel in _RISKS:
        return f"Net {GREEK_NAMES[panel]} ({_RISKS[panel]})"
    if panel == "error" and run.is_backtest:
        return "Cumulative P&L"
    kind, _, instrument = panel.partition("_")
    return _TITLES[kind].format("the claim" if instrument == "claim" else shortened(instrument))


def _lacks_no_hedge(run: RunData) -> bool:
    """A replay's hedges are drawn against no hedge, unless that is among the run's strategies."""
    return run.is_backtest and not unhedged_strategies(run.summary, rounding_of(run))


def _no_hedge(ax: Axes, run: RunData) -> list[Line2D]:
    if not _lacks_no_hedge(run):
        return []
    days = _DATES.date2num(np.array(run.summary["dates"], dtype="datetime64[D]"))
    return ax.plot(days, np.cumsum(run.summary["unhedged_daily_pnl"]), **_NO_HEDGE)


def _net_risk(
    ax: Axes, run: RunData, times: Array, logs: dict[str, pd.DataFrame], greek: str
) -> tuple[list[Line2D], list[Line2D]]:
    """The strategies' lines, and that of no hedge. The last row is left out, as it follows the final unwinding."""
    styles, lines = looks(run.strategies), []
    alone = (1 if run.side == "bought" else -1) * next(iter(logs.values()))[f"{greek}_claim"].to_numpy()[:-1]
    for name, log in logs.items():
        net = log[greek].to_numpy()[:-1]
        net = np.where(abs(net) > 1e-9 * abs(alone).max(), net, 0.0)
        lines += ax.plot(times[:-1], net, linewidth=1.3, **styles[name])
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1)
    return lines, ax.plot(times[:-1], alone, **_NO_HEDGE) if _lacks_no_hedge(run) else []


def mark_events(ax: Axes, times: Array) -> None:
    for time in times:
        ax.axvline(time, color="black", linewidth=0.8, linestyle=(0, (1, 2)), zorder=1)


def stacked(lowest: Axes, count: int) -> list[Axes]:
    """Share out the room of `lowest` among panels, of which it stays the last."""
    if count == 1:
        return [lowest]
    if (room := lowest.get_subplotspec()) is None:
        raise InputError('ax: it is not a subplot, so it cannot be split. Use one that is, or give panels="error".')
    is_laid_out = lowest.figure.figure.get_layout_engine() is not None
    grid = room.subgridspec(count, 1, hspace=None if is_laid_out else 0.5)
    lowest.set_subplotspec(grid[-1])
    others = [axes(lowest.figure.add_subplot(grid[row], sharex=lowest)) for row in range(count - 1)]
    for ax in others:
        ax.tick_params(labelbottom=False)
    return [*others, lowest]


def _price(ax: Axes, times: Array, prices: Array, flows: Array) -> str:
    """A contract that has paid out is worth nothing, which would look like a default. So it ends at its payment."""
    last = int(np.flatnonzero(prices).max(initial=-1)) + 1
    if last == prices.size or not flows[last]:
        ax.plot(times, prices, color=INK, linewidth=1.2)
        return ""
    ax.plot(
        times[: last + 1], [*prices[:last], flows[last]], color=INK, linewidth=1.2, marker="o", ms=4, markevery=[-1]
    )
    return f" (● pays {amount(flows[last])})"


def _line(ax: Axes, times: Array, values: Array, kind: str, rounding: float, style: dict[str, Any]) -> Line2D:
    if kind == "holding":  # Held from one trade to the next. The final unwinding would only add a cliff.
        return ax.plot(times, np.append(values[:-1], values[-2]), drawstyle="steps-post", linewidth=1.3, **style)[0]
    return ax.plot(times, np.where(abs(values) <= rounding, 0.0, values), linewidth=1.3, **style)[0]


def _caption(events: pd.DataFrame, span: str) -> str:
    """Events are named under the axis, where any number of them can be read."""
    words = [
        f"{event['event']} on {event['date']}" if "date" in event else f"{event['event']} at {event['time']:.3g}"
        for _, event in events.iterrows()
    ]
    if len(words) > 1:
        words = [f"({number})\N{NO-BREAK SPACE}{text}" for number, text in enumerate(words, 1)]
    if len(words) > _MOST_EVENTS_LISTED:
        words[_MOST_EVENTS_LISTED - 1 : -1] = ["…"]
    listed = f"Dotted {plural('line', len(words))}: {', '.join(words)}" if words else "No credit event on this path"
    return "\n".join([span, *map(literal, textwrap.wrap(listed, 46))])


def _exercises(rows: pd.DataFrame) -> list[str]:
    words = [
        f"{row['exercise']} on {row['date']}" if "date" in row else f"{row['exercise']} at {row['time']:.3g}"
        for _, row in rows.iloc[:_MOST_EVENTS_LISTED].iterrows()
    ]
    return list(map(literal, textwrap.wrap(f"Rights used: {', '.join(words)}", 46))) if words else []


def _number(ax: Axes, times: Array, span: float) -> None:
    """An event too close to the last one numbered goes without."""
    last = -np.inf
    for number, time in enumerate(times, 1):
        if time - last > 0.05 * span:
            box = {"facecolor": "white", "edgecolor": INK, "linewidth": 0.5, "boxstyle": "round,pad=0.15"}
            where = ax.get_xaxis_transform()
            ax.text(time, 0.04, str(number), ha="center", va="bottom", fontsize=SMALL - 1, bbox=box, transform=where)
            last = time


def date_ticks(ax: Axes) -> None:
    start, end = ax.get_xlim()
    is_short = end - start < 6
    locator = _DATES.DayLocator() if is_short else _DATES.AutoDateLocator(datetime.UTC, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(_DATES.ConciseDateFormatter(locator, datetime.UTC, show_offset=False))
