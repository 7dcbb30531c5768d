"""The report: one HTML file with its figures inside it, no scripts and no requests."""

from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backtest.analysis.amounts import GREEK_NAMES
from backtest.analysis.plots.style import load_matplotlib
from backtest.analysis.report import backtest_tables, tables
from backtest.analysis.report.drawing import picture, templates
from backtest.analysis.report.verdict import verdict
from backtest.analysis.run_data import RunData
from backtest.analysis.store import write_whole
from backtest.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _overview(run: RunData) -> dict[str, Any]:
    return {
        "run": run.summary,
        "facts": tables.facts(run),
        "errors": list(filter(None, [tables.objective_table(run), *tables.error_tables(run)])),
        "amounts": tables.amounts_table(run),
    }


def notebook_view(run: RunData) -> str:
    """From the summary alone, so that it is instant however many paths there are."""
    return templates().get_template("notebook.html").render(_overview(run), warnings=run.warnings)


def write_report(run: RunData, path: Path) -> Path:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name, such as {path / 'report.html'}.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it, or choose another.")
    headline, remarks = verdict(run)
    parts = tables.attribution_tables(run)
    page = templates().get_template("report.html")
    text = page.render(
        _overview(run) | _figures(run, bool(parts)) | (_backtest(run) if run.is_backtest else {}),
        is_backtest=run.is_backtest,
        objective=run.objective,
        learned=_learned(run),
        side=run.side,
        has_random_rates=bool(run.scenario.get("market", {}).get("short_rate")),
        positions=backtest_tables.positions_table(run),
        headline=headline,
        remarks=remarks,
        boosted=run.is_boosted,
        parts=parts,
        outcomes=[check.passed for check in run.checks],
        failed=run.failed_checks,
        assumptions=tables.assumptions(run.scenario),
        version=version("tauhedge"),
    )
    write_whole(path, lambda partial: partial.write_text(text, encoding="utf-8", errors="replace"))
    return path


def _figures(run: RunData, has_parts: bool) -> dict[str, Any]:
    load_matplotlib()
    from backtest.analysis.plots import errors, path, summaries

    def drawn(plot: Callable[..., "Axes"], *options: object) -> str:
        return _drawn(plot, run, run.strategies, *options)

    log, conditions, statistics = run.example_log(), [], []
    if run.paths > 1:
        conditions, statistics = ["error"], ["rmse", "mean"]
        if 0 < run.default_rate < 1:
            conditions += ["error_given_default", "error_given_survival"]
    prices, books = path.usual_panels(log)
    if run.is_backtest:  # Its P&L has a section of its own.
        books.remove("error")
    return {
        "distributions": [drawn(errors.distributions, condition) for condition in conditions],
        "over_time": [drawn(summaries.over_time, statistic) for statistic in statistics],
        "path": [drawn(path.path, log, panels) for panels in (prices, books) if panels],
        "unplotted": path.held_instruments(log)[path.MOST_INSTRUMENTS :],
        "attribution": drawn(summaries.attribution) if has_parts else None,
    }


def _learned(run: RunData) -> dict[str, dict[str, Any]]:
    """For each optimal strategy, how it was trained, and its pictures by their descriptions."""
    from backtest.analysis.plots import path, training

    learned = {}
    for name, hedge in run.hedges.items():
        pictures, region = {}, hedge.get("region") or {"dates": []}
        for each in list(hedge["policy"]["instruments"])[: path.MOST_INSTRUMENTS] if region["dates"] else ():
            if factor := region["factor"]:
                pictures[f"No-trade region in {each}, by {factor}"] = _drawn(training.region_by_level, run, name, each)
            pictures[f"No-trade region in {each}, over time"] = _drawn(training.region_by_time, run, name, each)
        pictures["Loss against iterations"] = _drawn(training.curve, run, name)
        learned[name] = {"training": hedge["policy"]["training"], "pictures": pictures, "has_region": len(pictures) > 1}
    return learned


def _backtest(run: RunData) -> dict[str, Any]:
    from backtest.analysis.plots import path, pnl

    log, names = run.example_log(), run.strategies
    risks, minor = path.risks_that_matter(run, log)
    half = (len(risks) + 1) // 2
    explained = names[: pnl.MOST_STRATEGIES] if run.has_causes else []
    return {
        "performance": backtest_tables.performance_table(run),
        "causes": backtest_tables.causes_table(run),
        "trading": backtest_tables.trading_table(run),
        "blotters": backtest_tables.blotters(run),
        "pnl": [_drawn(path.path, run, names, log, ["error"]), _drawn(pnl.daily, run, names, log)],
        "by_cause": [_drawn(pnl.causes, run, name, log) for name in explained],
        "most_drawn": pnl.MOST_STRATEGIES,
        "risks": [_drawn(path.path, run, names, log, panels) for panels in (risks[:half], risks[half:]) if panels],
        "minor_risks": [GREEK_NAMES[greek] for greek in minor],
    }


def _drawn(plot: Callable[..., "Axes"], *arguments: object) -> str:
    return picture(lambda canvas: plot(canvas, *arguments))
