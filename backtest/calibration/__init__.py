"""Curves from market quotes, and the arbitrage in quotes that no curve fits."""

from backtest.calibration.spreads import bootstrap_spreads
from backtest.calibration.volatility import realized_volatility

__all__ = ["bootstrap_spreads", "realized_volatility"]
