"""Plots of a fit.

Each function returns a new matplotlib `Figure`, which pyplot does not know of. A notebook shows it,
and its `savefig` writes it to a file.
"""

from ._reports.clock import clock
from ._reports.convergence import convergence
from ._reports.curve import yield_curve
from ._reports.errors import errors
from ._reports.futures import vix_futures
from ._reports.smiles import smiles
from ._reports.swaptions import loadings
from ._reports.term_structure import term_structure
from ._reports.vega import vega

__all__ = [
    "clock",
    "convergence",
    "errors",
    "loadings",
    "smiles",
    "term_structure",
    "vega",
    "vix_futures",
    "yield_curve",
]
