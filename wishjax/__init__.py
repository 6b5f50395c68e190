"""Wishart processes in JAX: transforms, prices, calibration and simulation.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that the command
line starts at once and pricing does not pay for pandas or matplotlib.
"""

import lazy_loader

from ._runtime import installation  # noqa: F401  It notes the time of this import.

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
