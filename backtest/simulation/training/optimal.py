"""The strategy that is trained, and the file that keeps what it has learned."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from backtest.engines.marks import CLAIM
from backtest.errors import InputError, suggest
from backtest.readers.text import read_text
from backtest.simulation.strategy import Rule, Strategy, require_distinct
from backtest.simulation.training.policy import Follower, Policy
from backtest.simulation.view import View
from backtest.spec import Whole, blaming, spec

FORMAT_VERSION = 1
MOST_INSTRUMENTS = 10
UNTRAINED_REPLAY = (
    "trained: is missing, and a replay has one path, which cannot train a hedge. Run it first in a simulated market "
    'with --out FOLDER, and give trained = { file = "FOLDER/trained.json" }.'
)


def as_document(hedges: Mapping[str, dict[str, Any]], run: str) -> str:
    """The text of trained.json for the run with that fingerprint. `hedges` has each `policy` and anything else."""
    document = {"format_version": FORMAT_VERSION, "checksum": _checksum(hedges, run), "strategies": hedges}
    return json.dumps(document, allow_nan=False)


def _checksum(hedges: Mapping[str, Any], run: str) -> str:
    return hashlib.sha256(json.dumps([run, hedges], sort_keys=True).encode()).hexdigest()


def read_hedges(file: str | os.PathLike[str], run: str | None = None) -> dict[str, dict[str, Any]]:
    """Only numbers and names are read, so a file from anyone is safe to open.

    Given a run's fingerprint, the file must be as that run wrote it.
    """
    text = read_text(file)
    try:
        document = json.loads(text)
        if (version := document["format_version"]) == FORMAT_VERSION:
            if run is not None and document.get("checksum") != _checksum(document["strategies"], run):
                raise InputError("it has been changed, or is another run's.")
            return {
                name: own | {"policy": Policy(**own["policy"]).plain()} for name, own in document["strategies"].items()
            }
    except InputError as error:
        raise InputError(f"{file} is damaged ({error}) Restore it, or train again.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{file} holds no trained hedge. Give the trained.json of a saved run.") from None
    raise InputError(
        f"{file} has the format version {version!r:.20}, and this tauhedge reads {FORMAT_VERSION}. Upgrade it."
    )


def _numbers(value: Any) -> Any:
    """A file is read at once. The scenario then holds the numbers, and so do its fingerprint and a cluster's copy."""
    if isinstance(value, str | os.PathLike):
        raise InputError(f'must be a table, found text. Write {{ file = "{value}" }}.')
    if not isinstance(value, Mapping) or "weights" in value:
        return value
    if unknown := sorted(map(str, value.keys() - {"file", "strategy"})):
        raise InputError(f"{unknown[0]}: unknown key. {suggest(unknown[0], ['file', 'strategy'])}")
    if not isinstance(file := value.get("file"), str | os.PathLike):
        raise InputError(f"file: must be the trained.json of a saved run, found {file!r:.60}.")
    with blaming("file"):
        hedges = read_hedges(file)
    name = value.get("strategy", next(iter(hedges)) if len(hedges) == 1 else None)
    if not isinstance(name, str) or name not in hedges:
        problem = f"is missing, and {file} has {len(hedges)}" if name is None else f"{file} has none called {name!r}"
        raise InputError(f"strategy: {problem}. {suggest(str(name or ''), hedges)}")
    return hedges[name]["policy"]


@spec
class Optimal(Strategy):
    """Minimises `run.objective`. Before the run it learns, on paths of its own, a no-trade region beside the model's
    hedge.

    Example:

        Optimal(using=["stock", "bond"], iterations=500)
    """

    using: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_INSTRUMENTS)]
    """The instruments to trade."""
    _: KW_ONLY
    iterations: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    """Steps of training, each on 448 paths. If not given, from 600 to 2,500: fewer for a run of many dates."""
    training_paths: Annotated[Whole, Field(ge=1024, le=10_000_000)] | None = None
    """How many paths to train on: up to 200,000 if not given. There are never more than fit in 500 MB."""
    trained: Annotated[dict[str, Any] | None, BeforeValidator(_numbers)] = None
    """A hedge that is trained already: { file = "RUN/trained.json" }, with `strategy` if that has several. In Python,
    also what `Result.trained` returns."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_distinct(self.using)
        if self.band is not None:
            raise InputError("band: an optimal hedge learns its own. Remove it.")
        if self.policy and (learned := list(self.policy.instruments)) != list(self.using):
            raise InputError(
                f"using: is {list(self.using)}, and the hedge was trained with {learned}. Give the same names in the "
                "same order."
            )

    @cached_property
    def policy(self) -> Policy | None:
        with blaming("trained"):
            return None if self.trained is None else Policy(**self.trained)

    def traded(self) -> tuple[str, ...]:
        return self.using

    def check(self, opening: View) -> None:
        opening.min_variance(self.using, self.limits)  # What the solver or the model refuses is refused now.
        if self.policy and self.policy.bought != (opening.holding(CLAIM)[0] > 0):
            side, other = ("bought", "sold") if self.policy.bought else ("sold", "bought")
            raise InputError(f"trained: it hedges a claim that was {side}, and this one is {other}. Train it again.")

    def rule(self, opening: View) -> Rule:
        if self.policy is None:  # A simulation has trained it by now.
            raise InputError(UNTRAINED_REPLAY)
        return Follower(self.policy, self.bounds(), opening)
