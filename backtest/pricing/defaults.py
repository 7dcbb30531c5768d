"""Who has defaulted on each path, and the default that a contract waits for. Names go by their place in the market."""

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest.numerics.arrays import Index, Mask


@dataclass(frozen=True, eq=False, slots=True)
class Defaults:
    bits: NDArray[np.uint16]
    """Bit i is set on the paths where name i has defaulted."""
    _spared: dict[int, tuple[Mask, int]] = field(default_factory=dict, repr=False)

    @classmethod
    def none(cls, size: int) -> "Defaults":
        return cls(np.zeros(size, np.uint16))

    @classmethod
    def of(cls, bits: ArrayLike) -> "Defaults":
        """From whole numbers; or, for one name, from a mask."""
        return cls(np.asarray(bits).astype(np.uint16))

    @property
    def size(self) -> int:
        return self.bits.size

    def take(self, paths: Index | Mask | slice) -> "Defaults":
        return Defaults(self.bits[paths])

    def alive(self, name: int | None = None) -> Mask:
        """Where this name has not defaulted; without a name, where nobody has."""
        if name is None:
            return np.asarray(self.bits == 0)
        return np.asarray(self.bits & (1 << name) == 0)

    def sparing(self, names: frozenset[int]) -> tuple[Mask, int]:
        """Where none of these has defaulted, and on how many paths. The mask is kept, and so is read-only."""
        if (bits := _bits(names)) not in self._spared:
            spared = self.bits & bits == 0
            spared.flags.writeable = False
            self._spared[bits] = spared, int(np.count_nonzero(spared))
        return self._spared[bits]

    def with_default(self, name: int) -> "Defaults":
        return Defaults(self.bits | np.uint16(1 << name), {1 << name: (_nowhere(self.size), 0)})

    def updated(self, paths: Index, new: "Defaults") -> "Defaults":
        bits = self.bits.copy()
        bits[paths] = new.bits
        return Defaults(bits)

    def joined(self, other: "Defaults") -> "Defaults":
        return Defaults(self.bits | other.bits)

    def differs(self, other: "Defaults") -> Mask:
        return np.asarray(self.bits != other.bits)


@dataclass(frozen=True)
class DefaultTrigger:
    """A contract's `Trigger` in one market: the `count`-th default among `names`, unless `unless` comes first."""

    names: frozenset[int]
    count: int = 1
    unless: int | None = None

    @classmethod
    def of(cls, *names: int) -> "DefaultTrigger":
        return cls(frozenset(names))

    @cached_property
    def watched(self) -> frozenset[int]:
        """Every name whose default matters."""
        return self.names if self.unless is None else self.names | {self.unless}

    def triggered(self, defaults: Defaults) -> Mask:
        hit = defaults.bits & _bits(self.names)
        return np.asarray(hit != 0 if self.count == 1 else np.bitwise_count(hit) >= self.count)

    def live(self, defaults: Defaults) -> Mask:
        return defaults.sparing(self.watched)[0] if self.count == 1 else ~self.triggered(defaults)

    def live_and_count(self, defaults: Defaults) -> tuple[Mask, int]:
        if self.count == 1:
            return defaults.sparing(self.watched)
        live = self.live(defaults)
        return live, int(live.sum())

    def fires(self, before: Defaults, after: Defaults) -> Mask:
        return self.live(before) & self.triggered(after)


@lru_cache(256)
def _nowhere(size: int) -> Mask:
    mask = np.zeros(size, bool)
    mask.flags.writeable = False
    return mask


@cache
def _bits(names: frozenset[int]) -> int:
    bits = 0
    for name in names:
        bits |= 1 << name
    return bits
