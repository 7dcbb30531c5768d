"""The names by which a scenario's tables choose a contract, a credit model or a strategy."""

import re
from typing import TypeVar

import backtest
from backtest.origin import is_users_own

T = TypeVar("T")

BUILT_IN = {
    "Contract": {
        "bond": "Bond",
        "bond-option": "BondOption",
        "book": "Book",
        "call": "Call",
        "cds": "CDS",
        "cds-option": "CDSOption",
        "claim": "Claim",
        "convertible": "Convertible",
        "dated-bond": "DatedBond",
        "debt": "Debt",
        "equity": "Equity",
        "first-to-default": "FirstToDefault",
        "floating-rate-note": "FloatingRateNote",
        "knock-out": "KnockOut",
        "put": "Put",
        "rate-swap": "RateSwap",
        "rating-trigger": "RatingTrigger",
        "standard-cds": "StandardCDS",
    },
    "Credit": {
        "barrier": "Barrier",
        "change-point": "ChangePoint",
        "cir": "CIR",
        "contagion": "Contagion",
        "copula": "Copula",
        "density": "Density",
        "hazard-curve": "HazardCurve",
        "merton": "Merton",
        "ratings": "Ratings",
        "running-minimum": "RunningMinimum",
        "stock-linked": "StockLinked",
    },
    "Strategy": {
        "delta": "Delta",
        "jump": "Jump",
        "min-variance": "MinVariance",
        "neutral": "Neutral",
        "none": "Unhedged",
        "optimal": "Optimal",
        "replicate": "Replicate",
        "static": "Static",
        "theorem": "Theorem",
    },
}
"""For each base class, its kinds and the names of their classes. No class of a user's can take one of these."""

_defined: dict[str, type] = {}


def register(cls: type) -> None:
    """Called by `spec`, so that `BUILT_IN` need not say which module holds a class."""
    if not is_users_own(cls):
        _defined[cls.__name__] = cls


def kind_of(cls: type) -> str:
    """A class's name in scenario files: `HazardCurve` is hazard-curve, unless it sets its own `kind`."""
    return str(vars(cls).get("kind", re.sub(r"(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower()))


def kinds_of(base: type[T]) -> dict[str, type[T]]:
    """The classes that tables may name: the built-in ones, and the user's subclasses under any other name.

    Built-in strategies are among them once their package is imported.
    """
    built_in = BUILT_IN[base.__name__]
    kinds = {
        kind: cls
        for cls in _subclasses(base)
        if is_users_own(cls) and (kind := kind_of(cls))[:1].isalpha() and kind not in built_in
    }
    for kind, name in built_in.items():
        getattr(backtest, name, None)  # A public name is loaded when first used.
        if (cls := _defined.get(name)) and issubclass(cls, base):
            kinds[kind] = cls
    return dict(sorted(kinds.items()))


def _subclasses(base: type[T]) -> list[type[T]]:
    """A class that is defined again, as in a notebook, comes after its earlier self."""
    found = base.__subclasses__()
    for cls in found:
        found += cls.__subclasses__()
    return found
