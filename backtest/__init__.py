"""Hedge defaultable claims through default. The public names are listed in `__init__.pyi`."""

import lazy_loader

# Numba, pandas and matplotlib take seconds to import, so each name loads when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
