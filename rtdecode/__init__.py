"""Decode, live, which speech a person is hearing from their MEG or EEG."""

import lazy_loader

__version__ = "0.3.0"

# The names of `__init__.pyi` are imported on first use, so that --help need not load numba.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("group", "plots", "reconstruction")]
