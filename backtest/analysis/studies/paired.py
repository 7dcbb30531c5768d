"""A result's paths, for estimates that share them."""

from backtest.analysis.margin import margins_on
from backtest.analysis.result import Result, data_of
from backtest.numerics.arrays import Amount, Array


def errors_and_weights(result: Result, strategy: str) -> tuple[Array, Array]:
    paths = result.outcomes(strategy)
    return paths["error"].to_numpy(), paths["weight"].to_numpy()


def margins_in(result: Result) -> Amount:
    """In the order of those errors."""
    margins: Amount = margins_on(data_of(result), result.outcomes(result.strategies[0]))
    return margins
