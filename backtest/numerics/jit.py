"""How hot loops are compiled: without the GIL, and cached on disk where a folder is writable."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.extending import overload

from backtest.numerics.kernel_cache import KernelCache, module_digest

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty usually taken: NaN, infinity and the order of sums stay as written.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _cached(function: F, options: dict[str, Any]) -> F:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # Numba found no writable cache folder.
        compiled._cache = KernelCache(function, __name__)  # noqa: SLF001 (Numba has no public way to set it)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """A loop over paths, called from Python. Other threads run meanwhile."""
    return _cached(function, _OPTIONS)


def brief_kernel(function: F) -> F:
    """A loop so short that giving up the GIL, and waiting to get it back, would cost more than the loop."""
    return _cached(function, _OPTIONS | {"nogil": False})


def summing_kernel(function: F) -> F:
    """A kernel whose sums over paths may be regrouped, so that they vectorise. The grouping is fixed when compiled."""
    return _cached(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def inline(function: F) -> F:
    """A function of numbers, compiled into the kernels that call it so that their loops vectorise."""
    module_digest(function.__module__)  # Read while the file is still the one that was imported.
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def at(values: Any, path: Any) -> Any:
    """Inside a kernel: one path's entry of an array, or a number that all paths share."""
    raise TypeError("at() works only inside a kernel")


def _at(values: Any, path: Any) -> Any:
    if isinstance(values, types.Array):
        return lambda values, path: values[path]
    return lambda values, path: values


overload(at, strict=False, jit_options={"forceinline": True})(_at)


def slot(paths: Any, index: Any) -> int:
    """Inside a kernel: where the `index`-th of some `paths` is in its block. None means every path."""
    raise TypeError("slot() works only inside a kernel")


def _slot(paths: Any, index: Any) -> Any:
    if isinstance(paths, types.Array):
        return lambda paths, index: paths[index]
    return lambda paths, index: index


overload(slot, strict=False, jit_options={"forceinline": True})(_slot)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why a first run is slow. Loading from the cache does not count as compiling."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].py_func.__module__.startswith("backtest"):
            self.said = True
            logging.getLogger("backtest").info("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
