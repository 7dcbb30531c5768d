import openpyxl
import pytest

from backtest.readers import Source, read_table


@pytest.fixture
def write(tmp_path):
    def save(contents, name="quotes.csv"):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return save


@pytest.fixture
def table(write):
    return lambda contents, **options: read_table(Source(write(contents), **options))


@pytest.fixture
def workbook(tmp_path):
    """Save sheets of rows. A cell given as (value, format) gets that number format."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells, 1):
                    if isinstance(cell, tuple):
                        sheet.cell(row, column, cell[0]).number_format = cell[1]
                    else:
                        sheet.cell(row, column, cell)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save
