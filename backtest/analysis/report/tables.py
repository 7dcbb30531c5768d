"""A run's figures as tables of text, for the report, the notebook and the prompt."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from backtest.analysis.amounts import amount, plural, rounding_of, share
from backtest.analysis.report.backtest_tables import performance_table
from backtest.analysis.report.table import Table
from backtest.analysis.run_data import RunData

_FIGURES = {"mean": "Mean", "se": "± SE", "std": "Std", "rmse": "RMSE", "var_99": "VaR 99%", "es_99": "ES 99%"}
_AMOUNTS = {"costs": "Costs", "funding": "Funding", "cash_injected": "Cash injected"}
_AMOUNTS |= {"cash_withdrawn": "Cash withdrawn"}
_LONGEST_VALUE, _LONGEST_LIST = 400, 20


def facts(run: RunData) -> dict[str, str]:
    """What was run, at a glance."""
    summary, rounding = run.summary, rounding_of(run)
    found = {
        f"Claim {run.side}": str(run.scenario.get("claim", {}).get("type", "–")),
        "Price": amount(run.price, rounding, 5),
    }
    if summary["sold_at"] != run.price:
        found[f"{run.side.capitalize()} at"] = amount(summary["sold_at"], rounding, 5)
    if run.endings:
        found["Ending" if run.paths == 1 else "Endings"] = run.endings
    if run.is_replay:
        default = run.default_day or "none"
        found |= {"From": summary["start"], "To": summary["end"], "Steps": f"{run.steps:,}", "Default": default}
        if run.write_downs:
            found["Write-down"] = ", ".join(f"{name} on {day}" for name, day in run.write_downs.items())
        return found
    found |= {"Horizon": f"{summary['horizon']:.4g} {plural('year', summary['horizon'])}", "Steps": f"{run.steps:,}"}
    found["Paths"] = f"{run.paths:,}"
    if run.is_boosted:
        found["Effective sample size"] = f"{summary['effective_paths']:,.0f}"
    return found | {"Default rate": share(run.default_rate)}


def error_tables(run: RunData) -> list[Table]:
    """Over all paths, and split by default if both outcomes occur. A replay has its performance."""
    if run.is_backtest:
        return [performance_table(run)]
    strategies, rounding = run.summary["strategies"], rounding_of(run)
    titles = {"error": "All paths"}
    if 0 < run.default_rate < 1:
        titles |= {"error_given_default": "Given default", "error_given_survival": "Given survival"}
    columns, tables = _FIGURES if run.paths > 1 else {"mean": "Error"}, []
    for key, title in titles.items():
        rows = {name: [amount(own[key][column], rounding) for column in columns] for name, own in strategies.items()}
        sample = strategies[run.strategies[0]][key]
        size = f"{sample['paths']:,} {plural('path', sample['paths'])}"
        if sample["effective_paths"] is not None and round(sample["effective_paths"]) != sample["paths"]:
            size += f", worth {sample['effective_paths']:,.0f} unweighted"
        tables.append(Table(f"{title} ({size})" if run.paths > 1 else "At the end", [*columns.values()], rows))
    return tables


def objective_table(run: RunData) -> Table | None:
    if not run.objective:
        return None
    figures, rounding = {name: run.summary["strategies"][name]["objective"] for name in run.ranked}, rounding_of(run)
    columns = {"value": ("Loss", 4), "se": ("± SE", 2)}
    if any(own["indifference_price"] is not None for own in figures.values()):
        columns["indifference_price"] = "Indifference price", 4
    rows = {
        name: [amount(own[key], rounding, digits) for key, (_, digits) in columns.items()]
        for name, own in figures.items()
    }
    return Table(f"Ranked by {run.objective}", [heading for heading, _ in columns.values()], rows)


def amounts_table(run: RunData) -> Table | None:
    strategies, rounding = run.summary["strategies"], rounding_of(run)
    keys = [key for key in _AMOUNTS if any(key in own for own in strategies.values())]
    if run.is_backtest and keys == ["costs"]:  # They are shown with the trades.
        return None
    rows = {name: [amount(own.get(key), rounding) for key in keys] for name, own in strategies.items()}
    title = "Mean amounts for a path" if run.paths > 1 else "Amounts"
    return Table(title, [_AMOUNTS[key] for key in keys], rows) if keys else None


def attribution_tables(run: RunData) -> list[Table]:
    """Parts that are zero are left out, but for the unexplained one, whose being zero is news."""
    rounding, tables = rounding_of(run), []
    columns = {"mean": "Mean", "rms": "RMS"} if run.paths > 1 else {"mean": "Amount"}
    for name, own in run.summary["strategies"].items():
        rows = {
            part.replace("_", " "): [amount(sizes[column], rounding) for column in columns]
            for part, sizes in own.get("attribution", {}).items()
            if sizes["rms"] > rounding or part == "unexplained"
        }
        if rows:
            rows["whole error"] = [amount(own["error"][key], rounding) for key in ("mean", "rmse")[: len(columns)]]
            tables.append(Table(name, [*columns.values()], rows, "Part"))
    return tables


def assumptions(scenario: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """The scenario's keys and values, under the names of its tables."""
    sections: dict[str, dict[str, str]] = {}
    for name, table in scenario.items():
        if name in ("instruments", "strategies"):
            sections |= {f"{name}.{own}": dict(_flattened(keys)) for own, keys in table.items()}
        elif isinstance(table, Mapping):
            sections[name] = dict(_flattened(table))
    return sections


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    # Plain values, then lists, then tables: an order that saving as TOML and loading does not change.
    for key, value in sorted(table.items(), key=lambda item: (isinstance(item[1], Mapping), isinstance(item[1], list))):
        if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            if len(value) > _LONGEST_LIST:
                yield prefix + key, f"{len(value):,} entries, which a saved run's scenario.toml lists"
                continue
            value = {str(number): item for number, item in enumerate(value)}  # From 0, as --set counts.
        if key == "trained" and isinstance(value, Mapping) and "weights" in value:
            yield prefix + key, f"{len(value['weights']):,} weights, which a saved run's trained.json lists"
        elif isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            # A report is passed around, and its author's folders are nobody's business.
            text = PurePath(value).name if key == "file" and isinstance(value, str) else _written(value)
            yield prefix + key, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _written(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(f"[{_written(item)}]" if isinstance(item, list) else _written(item) for item in value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def as_text(run: RunData) -> str:
    import pandas as pd

    tables = filter(None, [error_tables(run)[0], objective_table(run)])
    return "\n".join(
        [
            f"Result: {run.summary['title'] or 'hedging error'} (positive is a gain)",
            "; ".join(f"{name} {value}" for name, value in facts(run).items()),
            *(pd.DataFrame.from_dict(each.rows, orient="index", columns=each.columns).to_string() for each in tables),
            *(f"warning: {warning}" for warning in run.warnings),
        ]
    )
