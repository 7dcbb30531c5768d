"""Hedging strategies. Each only chooses holdings; the ledger moves the money."""

from backtest.simulation.strategy import Custom, WhalleyWilmott
from backtest.simulation.training.optimal import Optimal
from strategies.arbitrage import check_claim, trade_violation
from strategies.matching import Delta, Jump, MinVariance, Neutral, Replicate
from strategies.passive import Static, Unhedged
from strategies.theorems import Theorem

__all__ = [
    "Custom",
    "Delta",
    "Jump",
    "MinVariance",
    "Neutral",
    "Optimal",
    "Replicate",
    "Static",
    "Theorem",
    "Unhedged",
    "WhalleyWilmott",
    "check_claim",
    "trade_violation",
]
