"""Exact Markov chain Monte Carlo significance tests, at any scale, on Dask.

The public interface is the list in ``__init__.pyi``; every module is private. Each name is
imported on first use, so that the command line starts at once.
"""

import lazy_loader

from treesampler.core.version import VERSION as __version__  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
