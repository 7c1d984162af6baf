"""Bayesian mortality and health-inequality analysis on PyMC and ArviZ.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that
``import bayesmort`` stays quick.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "__version__"]
