"""`tauhedge smile`: Heston's model or jumps, fitted to a day's option chain."""

import io
from typing import Annotated, Any

import typer

import backtest as bt
from backtest.history.chain import OptionQuotes
from backtest.readers import Source
from scenarios.commands.flag_groups import with_flag_groups
from scenarios.commands.output import print_json, print_table, short
from scenarios.commands.quoting import flag, number, print_notes, settings
from scenarios.commands.reading import with_reading_flags
from scenarios.commands.studying import OutputFlags, require_outputs, write_output

_COLUMNS = ["expiry", "quotes", "rmse, points", "worst, points", "rmse of price", "within the spread"]


@with_reading_flags
@with_flag_groups
def command(
    source: Annotated[Source, typer.Argument(metavar="FILE", help="An option chain.")],
    *,
    model: Annotated[str, flag("heston|jumps|bates", "bates is heston with jumps.")] = "heston",
    date: Annotated[str | None, flag("YYYY-MM-DD", "The day, if the chain has several or names none.")] = None,
    spot: Annotated[float | None, flag("PRICE", "By default the chain's own, or what its forwards imply.")] = None,
    rate: Annotated[str | None, flag("R", "0.04 or 4%. By default from put-call parity.")] = None,
    dividend_yield: Annotated[str | None, flag("Q", "By default what the forwards imply.")] = None,
    hazard: Annotated[str | None, flag("H", "A default rate that the options price too. It is not fitted.")] = None,
    drop_at_default: Annotated[str | None, flag("D", "With --hazard, what the stock then loses.")] = None,
    least_days: Annotated[int, flag("N", "Leave out options with fewer days to run.")] = 7,
    least_delta: Annotated[float, flag("D", "Leave out options further out of the money.")] = 0.02,
    strike_scale: Annotated[float | None, flag("N", "What the file's strikes are multiplied by.")] = None,
    columns: Annotated[list[str] | None, flag("ROLE=NAME", "A column that its header does not show: bid=px_1.")] = None,
    output: OutputFlags,
) -> None:
    """Fit market.stock to one day's option chain, and print keys to paste into a scenario."""
    require_outputs(output)
    given = {"rate": rate, "dividend_yield": dividend_yield, "hazard": hazard, "drop_at_default": drop_at_default}
    keys: dict[str, Any] = {key: number(key, text) for key, text in given.items() if text is not None}
    keys |= {"model": model, "date": date, "spot": spot, "least_days": least_days, "least_delta": least_delta}
    reading: dict[str, Any] = {"strike_scale": strike_scale, "columns": settings(columns) or None}
    fit = bt.fit_stock(OptionQuotes(**vars(source), **reading), **keys)
    if output.table:
        write_output("--csv", output.table, fit.errors.to_csv(index=False).encode())
    if output.plot:
        from matplotlib.figure import Figure

        figure, picture = Figure(figsize=(8.5, 5.5), layout="constrained"), io.BytesIO()
        fit.plot(figure.add_subplot())
        figure.savefig(picture, format=output.plot.suffix[1:].lower(), dpi=130)
        write_output("--plot", output.plot, picture.getvalue())
    print_notes(fit.notes)
    summary = fit.by_expiry()
    if output.as_json:
        tables = {"by_expiry": summary, "errors": fit.errors.astype({"expiry": str})}
        about = {"model": fit.model, "date": str(fit.date), "market": fit.keys(), "rmse": fit.rmse, "notes": fit.notes}
        print_json(about | {name: table.to_dict("records") for name, table in tables.items()})
        return
    rows = [
        [expiry, count, short(100 * rmse), short(100 * worst), short(of_price), f"{within:.0%}"]
        for expiry, count, rmse, worst, of_price, within in summary.to_numpy().tolist()
    ]
    print_table(_COLUMNS, rows, f"Errors of the {fit.model} model on {fit.date}, in implied volatility and in price")
    print(fit.toml(), end="")
