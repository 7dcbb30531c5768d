"""Rating migration (BSW section 2.2): a Markov chain whose last state is default."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf

from backtest.errors import InputError, suggest
from backtest.markets.credit.chain import Chain, ChainProcess
from backtest.markets.credit.process import DEFAULT, ONE_ISSUER, Credit
from backtest.markets.credit.transition_file import ROUNDING, TransitionFile
from backtest.markets.equity.process import StockProcess
from backtest.markets.extremes import RATING
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import State
from backtest.spec import blaming, spec, table_of

Entry = Annotated[float, Field(strict=True, ge=-100, le=100)]
Matrix = Annotated[
    tuple[tuple[Entry, ...], ...], BeforeValidator(lambda m: m.tolist() if isinstance(m, np.ndarray) else m)
]


@spec
class Ratings(Credit):
    """One issuer that moves between ratings. Give `generator` or `transitions`.

    Example:

        bt.Ratings(["A", "B", "D"], initial="A", transitions=[[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]])
    """

    states: Annotated[tuple[str, ...], Field(min_length=2, max_length=30)] | None = None
    """The ratings, best first. The last is default. A file of transitions may give them instead."""
    initial: str | None = None
    """Today's rating. It must be given."""
    generator: Matrix | None = None
    """Rates a year from each row's state to each column's. Rows add up to 0; default's may be left out."""
    transitions: Annotated[Matrix | InstanceOf[TransitionFile] | None, table_of(TransitionFile)] = None
    """One-year probabilities. Rows add up to 1, or to 100 if in percent; default's may be left out.
    Or { file = ... }, as an agency publishes it."""

    def __post_init__(self) -> None:
        if self.initial is None:
            raise InputError("initial: is missing. Give today's rating.")
        if (self.generator is None) == (self.transitions is None):
            raise InputError("generator: give either this or transitions, the one-year matrix.")
        if isinstance(self.transitions, TransitionFile):
            return
        if self.states is None:
            raise InputError("states: is missing. List the ratings, best first and default last.")
        if len(set(self.states)) < len(self.states):
            raise InputError("states: one appears twice. Give each rating its own name.")
        if self.initial not in self.states[:-1]:
            raise InputError(
                f"initial: {self.initial!r} is not a rating before default. {suggest(self.initial, self.states[:-1])}"
            )
        self._checked(self.states)

    def without_files(self, discount: RateCurve, notes: list[str]) -> "Ratings":
        if not isinstance(self.transitions, TransitionFile):
            return self
        with blaming("transitions"):
            states, matrix = self.transitions.read(self.states, notes)
        return replace(self, states=states, transitions=tuple(map(tuple, matrix.tolist())))

    def _checked(self, states: tuple[str, ...]) -> Array:
        """The given matrix, in decimals, without default's row."""
        assert not isinstance(self.transitions, TransitionFile)
        key, rows = (
            ("generator", self.generator) if self.generator is not None else ("transitions", self.transitions or ())
        )
        count = len(states)
        if len(rows) not in (count - 1, count) or any(len(row) != count for row in rows):
            raise InputError(f"{key}: must have {count} columns and {count} or {count - 1} rows, one for each state.")
        matrix, moves = np.array(rows), ~np.eye(len(rows), count, dtype=bool)
        if key == "transitions" and matrix[0].sum() > 50:
            matrix = matrix / 100
        total, slack = (0.0, 1e-6) if key == "generator" else (1.0, ROUNDING)
        for state, row, elsewhere in zip(states, matrix, moves, strict=False):
            if (row[elsewhere] if key == "generator" else row).min() < 0:
                raise InputError(f"{key}: the row of {state} has a negative chance of a move. Correct it.")
            if abs(row.sum() - total) > slack:
                raise InputError(
                    f"{key}: the row of {state} adds up to {row.sum():.6g}, not {total:g}. "
                    "Correct it; spread any withdrawn ratings over the rest, or give the matrix as a file."
                )
        if len(rows) == count and matrix[-1, :-1].any():
            raise InputError(f"{key}: the last state, {states[-1]}, is default and cannot be left. Clear its row.")
        return matrix[: count - 1]

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "RatingsProcess":
        if isinstance(self.transitions, TransitionFile):
            return self.without_files(rates.quoted_curve, []).build_process(rates, stock)
        assert self.states is not None and self.initial is not None
        count, notes = len(self.states), list[str]()
        generator = np.vstack([self._checked(self.states), np.zeros(count)])
        if self.transitions is not None:
            generator, notes = _generator_of(generator, self.states)
        np.fill_diagonal(generator, 0.0)
        is_default = np.arange(count) == count - 1
        targets = np.where(is_default, count - 1, np.arange(count)[:, None])
        events = (*(f"move to {rating}" for rating in self.states[:-1]), DEFAULT)
        initial = self.states.index(self.initial)
        chain = Chain(ONE_ISSUER, events, RATING, initial, Defaults.of(is_default), targets, generator.T.copy())
        process = RatingsProcess(rates, stock, chain, self.states)
        process.notes += notes
        return process


class RatingsProcess(ChainProcess):
    def __init__(self, rates: Rates, stock: StockProcess | None, chain: Chain, ratings: tuple[str, ...]) -> None:
        super().__init__(rates, stock, chain)
        self.ratings = ratings

    def default_event(self, name: int) -> str:
        return DEFAULT

    def describe(self, before: State, after: State) -> str:
        return self.events[int(self.index(after)[0])]


def _generator_of(given: Array, states: tuple[str, ...]) -> tuple[Array, list[str]]:
    """The matrix logarithm if it is a generator; otherwise the generator whose one-year matrix is closest."""
    from scipy.linalg import expm
    from scipy.optimize import least_squares

    given[-1, -1] = 1.0
    wanted, moves = given / given.sum(axis=1, keepdims=True), ~np.eye(len(given), dtype=bool)
    moves[-1] = False

    def generator(rates: Any) -> Array:
        matrix = np.zeros(given.shape)
        matrix[moves] = rates
        return np.asarray(matrix - np.diag(matrix.sum(axis=1)))

    rates = np.clip(_real_logarithm(wanted)[moves], 0.0, 50.0)
    is_exact = abs(expm(generator(rates)) - wanted).max() < 1e-10
    if not is_exact:
        rates = least_squares(lambda x: (expm(generator(x)) - wanted).ravel(), rates, bounds=(0, 50), max_nfev=50).x
        rates[rates < 1e-8] = 0.0
    change = expm(generator(rates)) - given
    row, place = np.unravel_index(abs(change).argmax(), change.shape)
    if abs(change[row, place]) < 1e-9:
        return generator(rates), []
    reason = "its rows did not add up to one" if is_exact else "it has no valid generator"
    return generator(rates), [
        f"The transition matrix was repaired, as {reason}. The largest change is from {states[row]} to "
        f"{states[place]}: {given[row, place]:.4%} became {given[row, place] + change[row, place]:.4%}."
    ]


def _real_logarithm(matrix: Array) -> Array:
    """A starting point only: for a singular matrix, the first term of the series."""
    from scipy.linalg import logm

    if abs(np.linalg.eigvals(matrix)).min() < 1e-8:
        return matrix - np.eye(len(matrix))
    return np.asarray(logm(matrix).real)
