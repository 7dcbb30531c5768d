"""The one reader of users' tables. Pandas and calamine load when a table is first read."""

from backtest.readers.numbers import parse_rate
from backtest.readers.reading import read_rates, read_series, read_table
from backtest.readers.source import Source
from backtest.readers.table import Table
from backtest.readers.tenors import parse_tenor
from backtest.readers.text import read_text

__all__ = [
    "Source",
    "Table",
    "parse_rate",
    "parse_tenor",
    "read_rates",
    "read_series",
    "read_table",
    "read_text",
]
