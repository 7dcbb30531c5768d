"""Workbooks and DataFrames to rows of cells."""

import io
import numbers
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

from backtest.errors import InputError
from backtest.readers.cells import MAX_CELLS, Cell, Percent, Row, show, tidy, too_many_cells
from backtest.readers.text import MAX_BYTES

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED = 10 * MAX_BYTES
_CELL_TAG = re.compile(rb"<(?:\w+:)?c\s([^<>]*[^/<>])>")
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_STYLE = re.compile(rb"""\bs=["'](\d+)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def sheet_names(data: bytes, name: str) -> dict[str, bool]:
    """Each sheet's name, and whether it is visible."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _refusing_damage(name):
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
                    raise InputError(
                        f"{name} unpacks to more than the limit of {_MAX_UNPACKED // 10**6} MB. "
                        "Save only the sheet that you need."
                    )
        return {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in CalamineWorkbook.from_filelike(io.BytesIO(data)).sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }


def sheet_rows(data: bytes, name: str, sheet: str) -> tuple[list[Row], bool]:
    """The rows, and whether cells shown as percentages could be told from the others."""
    from python_calamine import CalamineWorkbook

    with _refusing_damage(name):
        percentages = _survey_xlsx(data, name, sheet)
        found = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(sheet)
        if found.end and (found.end[0] + 1) * (found.end[1] + 1) > MAX_CELLS:
            raise too_many_cells(name)
        grid = [[_cell(value) for value in row] for row in found.to_python(skip_empty_area=False)]
    for row, column in percentages or ():
        if row < len(grid) and column < len(grid[row]) and isinstance(value := grid[row][column], float):
            grid[row][column] = Percent(value)
    rows = [Row(number, cells) for number, cells in enumerate(grid, 1) if any(cell != "" for cell in cells)]
    return rows, percentages is not None


def frame_rows(frame: Any, name: str) -> list[Row]:
    """The labels as row 0, then the rows counted from 1. An index that says something is a column."""
    import pandas as pd

    is_series = isinstance(frame, pd.Series)
    if is_series:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.size > MAX_CELLS:
        raise too_many_cells(name)
    columns = [(label, frame.iloc[:, index]) for index, label in enumerate(frame.columns)]
    index = frame.index
    is_row_count = isinstance(index, pd.RangeIndex) if is_series else pd.api.types.is_integer_dtype(index)
    if any(index.names) or not is_row_count:
        columns[:0] = [(index.names[n] or "", index.get_level_values(n)) for n in range(index.nlevels)]
    labels: list[Cell] = [
        " ".join(show(_cell(part)) for part in (label if isinstance(label, tuple) else [label])).strip()
        for label, _ in columns
    ]
    cells = [
        ["" if gap else _cell(value) for value, gap in zip(values, values.isna(), strict=True)] for _, values in columns
    ]
    return [Row(0, labels), *(Row(n, list(row)) for n, row in enumerate(zip(*cells, strict=True), 1))]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, date):
        if not 1800 <= value.year <= 2200:
            return str(value)
        if isinstance(value, datetime):
            return datetime.combine(value.date(), value.timetz())
        return datetime(value.year, value.month, value.day)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return float(str(value)) if isinstance(value, int) else float(value)  # Too large becomes inf.
    return tidy(str(value))


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust is not an Exception.
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged, protected by a "
            "password, or an archive to unpack first. Save it again as xlsx or CSV."
        ) from None


def _survey_xlsx(data: bytes, name: str, sheet: str) -> list[tuple[int, int]] | None:
    """The places of cells formatted as percentages, or None for other kinds of workbook.

    Calamine gives no formats, and without them the 0.05 behind "5%" could be divided by 100 again.
    It also allocates the whole rectangle that a sheet spans, so that is measured here first.
    """
    if not data.startswith(_ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return None
        styles = _percent_styles(archive)
        xml = archive.read(_sheet_part(archive, sheet))
    places, height, width = [], 0, 0
    for tag in _CELL_TAG.finditer(xml):
        if place := _PLACE.search(tag[1]):
            row, column = int(place[2]), 0
            for letter in place[1]:
                column = 26 * column + letter - ord("A") + 1
            height, width = max(height, row), max(width, column)
            if height * width > MAX_CELLS:
                raise too_many_cells(name)
            if styles and (style := _STYLE.search(tag[1])) and int(style[1]) in styles:
                places.append((row - 1, column - 1))
    return places if height else None


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    entry = next(each for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {"9", "10"}  # Built in: 0% and 0.00%.
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        # A quoted or escaped % is only a label, and scales nothing.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.attrib["formatCode"]):
            formats.add(custom.attrib["numFmtId"])
    cell_styles = styles.iterfind("{*}cellXfs/{*}xf")
    return {index for index, style in enumerate(cell_styles) if style.get("numFmtId") in formats}
