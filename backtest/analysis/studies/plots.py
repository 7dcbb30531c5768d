"""A plot for each study."""

from collections.abc import Callable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from backtest.analysis.amounts import plural
from backtest.analysis.plots.exposure import plot_exposure
from backtest.analysis.plots.style import COLOURS, INK, SMALL, axes, literal, looks
from backtest.analysis.studies.stress import forced_name
from backtest.analysis.studies.sweep import as_text
from backtest.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    "mean": "Mean error",
    "std": "Standard deviation of the error",
    "rmse": "RMSE",
    "var_99": "Value at risk, 99%",
    "es_99": "Expected shortfall, 99%",
    "objective": "Objective",
    "loss": "Mean loss (negative is a gain)",
}
_RULES = {
    "every": "Every so many steps",
    "band": "Fixed band, in units",
    "whalley-wilmott": "Whalley–Wilmott band,\nby risk aversion",
}
_RELATIVE_ERROR = "Error, % of the claim's size"
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv<>"


def plot_study(study: pd.DataFrame, ax: "Axes | None" = None, *, show: str | None = None) -> "Axes":
    """Draw what `converge`, `sweep`, `stress`, `frontier`, `compare`, `rolling` or `exposure` returned, or some rows.

    Args:
        study: The DataFrame.
        ax: Where to draw. By default, a new figure.
        show: For `sweep` and `stress`, the column to draw. For `rolling`, "distribution" in place of the
            errors by start date.
    """
    name = study.attrs.get("study") if isinstance(study, pd.DataFrame) else None
    if name not in _PLOTS or study.empty:
        raise InputError(f"study: must be rows of the DataFrame from one of {', '.join(_PLOTS)}.")
    numeric = [str(column) for column in study.select_dtypes("number")]
    choices = {"sweep": numeric, "stress": numeric, "rolling": ["distribution"]}.get(name, [])
    if show is not None and show not in choices:
        raise InputError(f"show: a plot of {name} cannot show {show!r}. {suggest(str(show), choices)}")
    ax = axes(ax)
    _PLOTS[name](study, ax, show)
    return ax


def _by(study: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame, str]]:
    groups = zip(study.groupby(column, sort=False), cycle(COLOURS))
    return [(str(name), rows, colour) for (name, rows), colour in groups]


def _finish(ax: "Axes", title: str, x: str, y: str, /, **legend: Any) -> None:
    ax.set_title(literal(title), loc="left")
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), **legend)


def _converge(study: pd.DataFrame, ax: "Axes", _: str | None) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

    for (name, rows, colour), dash in zip(_by(study, "strategy"), cycle(_DASHES)):  # Two may have the same errors.
        fit, seen = rows.iloc[0], rows[rows["rmse"] > study.attrs["rounding"]]
        outcome = {
            "converges": f"order {fit['order']:.3f} ± {fit['order_high'] - fit['order']:.3f}",
            "exact": "zero to rounding" if seen.empty else "zero to rounding when finest",
        }.get(fit["outcome"], fit["outcome"])
        ax.plot(seen["trades"], seen["rmse"], f"o{dash}", color=colour, label=literal(f"{name}: {outcome}"))
        ax.vlines(seen["trades"], seen["rmse"] - 2 * seen["rmse_se"], seen["rmse"] + 2 * seen["rmse_se"], colour)
    trades = sorted(set(study["trades"]))
    ax.set_xlim(trades[0] / 1.15, trades[-1] * 1.15)
    ax.set_xscale("log")
    ax.set_xticks(trades, [f"{count:.4g}" for count in trades])
    ax.xaxis.set_minor_locator(NullLocator())
    if (study["rmse"] > study.attrs["rounding"]).any():
        ax.set_yscale("log")
        if (span := ax.get_ylim()[1] / ax.get_ylim()[0]) < 1000:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span > 12 else (1, 1.5, 2, 3, 4, 5, 6, 8)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_yticks([])
    _finish(ax, "Error against rebalancing frequency", "Trades to the horizon", "RMSE, ± 2 standard errors")


def _sweep(study: pd.DataFrame, ax: "Axes", show: str | None) -> None:
    key, *others = study.attrs["over"]
    column = show or ("objective" if "objective" in study else "rmse" if study["paths"].max() > 1 else "mean")
    labels = list(dict.fromkeys(texts := study[key].map(as_text)))
    is_number = study[key].dtype.kind in "if"
    cases = [", ".join(as_text(study[other].iloc[row]) for other in others) for row in range(len(study))]
    study = study.assign(_x=study[key] if is_number else texts.map(labels.index), _case=cases)
    for name, of_strategy, colour in _by(study, "strategy"):
        for (case, rows, _), dash, marker in zip(_by(of_strategy, "_case"), cycle(_DASHES), cycle(_MARKERS)):
            rows, label = rows.sort_values("_x"), literal(f"{name}, {case}" if others else name)
            ax.plot(rows["_x"], rows[column], color=colour, linestyle=dash, marker=marker, label=label)
    if not is_number:
        short = [literal(label if len(label) <= 30 else f"{label[:29]}…") for label in labels]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, short)) > 50 else {}
        ax.set_xticks(range(len(short)), short, **slant)
    elif 0 < 50 * study[key].min() <= study[key].max():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    heading = ",\n".join(map(literal, ["strategy", *others])) if others else None
    what = _NAMES.get(column, column)
    _finish(ax, f"{what} against {key}", key, what, title=heading, title_fontsize="small", alignment="left")


def _stress(study: pd.DataFrame, ax: "Axes", show: str | None) -> None:
    column = show or "loss"
    has_tail = show is None and not np.allclose(study["es_99"].astype(float), study["loss"], rtol=1e-9, atol=0)
    ax.axhline(0, color=INK, linewidth=0.8)
    for name, rows, colour in _by(study, "strategy"):
        ax.plot(rows["default_at"], rows[column], "o-", color=colour, markersize=4, label=literal(name))
        if has_tail:
            ax.plot(rows["default_at"], rows["es_99"], ":", color=colour)
    if has_tail:
        ax.plot([], [], ":", color=INK, label="mean of the worst 1%")
    what = _NAMES.get(column, column)
    when = f"Time of the forced default of {forced_name(study)}, in years"
    _finish(ax, "Loss against the time of default", when, what)


def _frontier(study: pd.DataFrame, ax: "Axes", _: str | None) -> None:
    for (rule, rows, colour), marker in zip(_by(study, "rule"), _MARKERS, strict=False):
        rows = rows.sort_values("costs")
        ax.plot(rows["costs"], rows["risk"], marker=marker, color=colour, linewidth=1, label=_RULES[rule])
        for setting, *point in rows.loc[rows["efficient"], ["setting", "costs", "risk"]].itertuples(index=False):
            _label_setting(ax, setting, point, colour)
    ax.margins(0.1)
    best = study[study["efficient"]]
    ax.scatter(best["costs"], best["risk"], s=170, facecolors="none", edgecolors=INK, label="Efficient")
    if "best" in study:
        best = study[study["best"]]
        ax.scatter(
            best["costs"], best["risk"], s=340, marker="s", facecolors="none", edgecolors=INK, label="Best by objective"
        )
    title = f"Cost against risk for {study.attrs['strategy']}"
    _finish(ax, title, "Mean trading costs", _NAMES[study.attrs["risk"]], labelspacing=1.3)


def _label_setting(ax: "Axes", setting: Any, point: Any, colour: str) -> None:
    """Below and to the left, where an efficient rule has no neighbour."""
    widths = setting.values() if isinstance(setting, Mapping) else [setting]
    text = ", ".join(f"{each:g}" for each in widths if isinstance(each, int | float))
    ax.annotate(text, point, (-11, -5), textcoords="offset points", ha="right", va="top", color=colour, fontsize=SMALL)


def _compare(study: pd.DataFrame, ax: "Axes", _: str | None) -> None:
    places = np.arange(len(study))
    ax.axvline(0, color=INK, linewidth=0.8)
    reach = [study["difference"] - study["low"], study["high"] - study["difference"]]
    ax.errorbar(study["difference"], places, xerr=reach, fmt="o", color=COLOURS[0], capsize=5)
    ax.set_yticks(places, [_NAMES[figure] for figure in study.index])
    ax.set_ylim(len(study) - 0.5, -0.5)
    a, b, level = (study.attrs[key] for key in ("a", "b", "level"))
    _finish(ax, f"{a} less {b}, on the same paths", f"Difference, with its {100 * level:g}% interval", "")


def _rolling(study: pd.DataFrame, ax: "Axes", show: str | None) -> None:
    if show:
        error_distribution(study, ax)
        return
    is_overlapping = study.attrs["disjoint_windows"] < study.attrs["windows"]
    errors_by_start(study, ax, ", overlapping and so not independent" if is_overlapping else "")


def _with_looks(study: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each strategy's rows. Dashes differ, so that two with the same errors can both be seen."""
    rows = {name: own for name, own, _ in _by(study, "strategy")}
    return [(rows[name], look) for name, look in looks(list(rows)).items()]


def error_distribution(study: pd.DataFrame, ax: "Axes") -> None:
    for rows, look in _with_looks(study):
        ax.ecdf(100 * rows["relative_error"], **look)
    ax.yaxis.set_major_formatter("{x:.0%}")
    count = study["start"].nunique()
    _finish(ax, f"The errors of {count} {plural('window', count)}", _RELATIVE_ERROR, "Windows at or below")


def errors_by_start(study: pd.DataFrame, ax: "Axes", caution: str = "") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.axhline(0, color=INK, linewidth=0.8)
    for rows, look in _with_looks(study):
        ax.plot(rows["start"], 100 * rows["relative_error"], marker=".", linewidth=1, **look)
    if not (hit := study[study["defaulted"]]).empty:
        ax.plot(
            hit["start"],
            100 * hit["relative_error"],
            "x",
            color=INK,
            label=f"meets the {study.attrs.get('event', 'default')}",
        )
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    _finish(ax, f"Error of each window{caution}", "Start of the window", _RELATIVE_ERROR)


_PLOTS: dict[str, Callable[[pd.DataFrame, "Axes", str | None], None]] = {
    "converge": _converge,
    "sweep": _sweep,
    "stress": _stress,
    "frontier": _frontier,
    "compare": _compare,
    "rolling": _rolling,
    "exposure": plot_exposure,
}
