"""What the commands that run a study share: their flags, their files and how they end."""

import datetime
import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from backtest.errors import InputError
from scenarios.commands.output import JsonFlag, OverwriteFlag, print_json, print_table, require_place, short, warn
from scenarios.commands.user_code import running_user_code
from scenarios.loading import parse_value

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class OutputFlags:
    plot: Annotated[Path | None, typer.Option("--plot", metavar="FILE.png", help="Draw it: .png, .svg or .pdf.")] = None
    table: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write every row and column here.")] = None
    overwrite: OverwriteFlag = False
    as_json: JsonFlag = False


def values_of(text: str, where: str) -> list[Any]:
    """TOML values between commas. A comma inside quotes, a list or a table belongs to its value."""
    values, start, depth, quote, escaped = [], 0, 0, "", False
    for index, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote and not escaped else quote
            escaped = quote == '"' and letter == "\\" and not escaped
        elif letter in "\"'":
            quote = letter
        elif letter in "[]{}":
            depth += 1 if letter in "[{" else -1
        elif letter == "," and not depth:
            values.append(text[start:index].strip())
            start = index + 1
    if not all(values := [*values, text[start:].strip()]):
        raise InputError(f"{where}: a value is missing. Separate values with single commas.")
    return [parse_value(value, where) for value in values]


def conduct(
    study: Callable[[], "pd.DataFrame"],
    show: Callable[["pd.DataFrame"], None],
    output: OutputFlags,
    panels: Sequence[str | None] = (None,),
    extras: Callable[["pd.DataFrame"], dict[str, Any]] = lambda _: {},
) -> NoReturn:
    """Run the study, print it, write its files and exit: with 1 if an exact check failed in any of its runs."""
    from backtest.analysis.studies.table import StudyWarning

    plot, table = output.plot, output.table
    require_outputs(output)
    try:
        with running_user_code(), warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)
            frame = study()
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(130) from None
    try:
        if output.as_json:
            print_json({**frame.attrs, **extras(frame), "rows": records(frame)})
        else:
            show(frame)
        for warning in frame.attrs["warnings"]:
            warn(warning)
    finally:  # A closed pipe must not cost the files.
        if table:
            write_output("--csv", table, _as_csv(frame))
        if plot:
            write_output("--plot", plot, _as_picture(frame, panels, plot.suffix[1:].lower()))
    raise typer.Exit(0 if frame.attrs["passed"] else 1)


def require_outputs(output: OutputFlags) -> None:
    if output.plot and output.plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {output.plot}: the name must end in {', '.join(_PICTURES)}.")
    for flag, file in (("--plot", output.plot), ("--csv", output.table)):
        require_place(flag, file, output.overwrite)


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    return [_plain(row) for row in _flat(frame).to_dict("records")]


def _flat(frame: "pd.DataFrame") -> "pd.DataFrame":
    """An index with a name is the first column."""
    return frame.reset_index() if frame.index.name else frame


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_columns(frame: "pd.DataFrame", columns: dict[str, str], title: str, exact: Sequence[str] = ()) -> None:
    """Some columns under these headings, made `short` except for the `exact` ones."""
    from backtest.analysis.studies.sweep import as_text

    def cell(key: str, value: Any) -> Any:
        if key in exact:
            return as_text(value)
        return short(value) if isinstance(value, float) else value

    rows = [[cell(key, row[key]) for key in columns] for row in records(frame)]
    keys = 1 + max(index for index, key in enumerate(columns) if key in ("strategy", "every") or not index)
    print_table(list(columns.values()), rows, title, keys)


def _as_csv(frame: "pd.DataFrame") -> bytes:
    from backtest.analysis.spreadsheet import Cell, as_csv
    from backtest.analysis.studies.sweep import as_text

    def cell(value: Any) -> Cell:
        return value if value is None or isinstance(value, int | float) else as_text(value)

    return as_csv(_flat(frame).columns, (map(cell, row.values()) for row in records(frame)))


def _as_picture(frame: "pd.DataFrame", panels: Sequence[str | None], kind: str) -> bytes:
    from matplotlib.figure import Figure

    from backtest import plot_study

    figure, picture = Figure(figsize=(8.5, 0.8 + 3.8 * len(panels)), layout="constrained"), io.BytesIO()
    for index, show in enumerate(panels, 1):
        plot_study(frame, figure.add_subplot(len(panels), 1, index), show=show)
    figure.savefig(picture, format=kind, dpi=130)
    return picture.getvalue()


def write_output(flag: str, file: Path, data: bytes) -> None:
    try:
        file.write_bytes(data)
    except OSError as error:
        raise InputError(f"{flag} {file}: cannot be written ({error.strerror}). Choose another place.") from None
