"""How the Brownian motions that drive the factors move together."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtest.errors import InputError, suggest
from backtest.numerics.arrays import Array

Pairs = Mapping[tuple[str, str], float]


class Correlations:
    """Pairs that are not given are independent."""

    def __init__(self, factors: Sequence[str] = (), pairs: Pairs | None = None) -> None:
        self.factors, self.matrix = tuple(factors), np.eye(len(factors))
        given: set[frozenset[str]] = set()
        for pair, correlation in (pairs or {}).items():
            for name in pair:
                if name not in factors:
                    raise InputError(f"this market has no factor {name!r}. {suggest(name, factors)}")
            if pair[0] == pair[1] or frozenset(pair) in given:
                raise InputError(f"{pair[0]} and {pair[1]} have a correlation already. Give each pair once.")
            given.add(frozenset(pair))
            first, second = map(self.factors.index, pair)
            self.matrix[first, second] = self.matrix[second, first] = correlation
        self.are_independent = not any((pairs or {}).values())
        try:
            self.loadings: Array = (
                self.matrix if self.are_independent else np.linalg.cholesky(self.matrix).astype(float)
            )
            """Row i gives factor i's shock in terms of independent ones, of which it uses the first i + 1."""
        except np.linalg.LinAlgError:
            raise InputError(
                "no Brownian motions have all these correlations at once. Move them nearer zero."
            ) from None

    def between(self, first: str, second: str) -> float:
        return float(self.matrix[self.factors.index(first), self.factors.index(second)])

    def groups(self) -> list[tuple[str, ...]]:
        """The factors, split so that none is correlated with one in another group."""
        is_linked = np.linalg.matrix_power(self.matrix != 0, len(self.factors))
        groups = [tuple(self.factors[place] for place in np.flatnonzero(row)) for row in is_linked]
        return list(dict.fromkeys(groups))

    def shock(self, factor: str, independent: Mapping[str, Array]) -> Array:
        """From the independent normals of this factor and of those before it."""
        if self.are_independent:
            return independent[factor]
        loadings = zip(self.factors, self.loadings[self.factors.index(factor)], strict=True)
        return np.asarray(sum(loading * independent[name] for name, loading in loadings if loading))
