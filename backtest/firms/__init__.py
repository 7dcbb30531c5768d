"""Capital-structure calculations (Capiński and Zastawniak, chapter 1). Nothing here simulates."""

from backtest.firms.barrier import BarrierFirm
from backtest.firms.binomial import BinomialFirm
from backtest.firms.financing import Financing
from backtest.firms.merton import MertonFirm
from backtest.firms.non_tradeable import NonTradeableFirm

__all__ = ["BarrierFirm", "BinomialFirm", "Financing", "MertonFirm", "NonTradeableFirm"]
