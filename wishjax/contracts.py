"""Contracts for `wishjax.value`. Times are years from the snapshot, or dates. Levels are prices."""

from ._contracts.base import Contract
from ._contracts.path import Path
from ._contracts.products.american import American
from ._contracts.products.asian import Asian
from ._contracts.products.autocallable import Autocallable
from ._contracts.products.barrier import Barrier
from ._contracts.products.bermudan_swaption import BermudanSwaption
from ._contracts.products.cliquet import Cliquet
from ._contracts.products.european import European
from ._contracts.products.variance_swap import VarianceSwap

__all__ = [
    "American",
    "Asian",
    "Autocallable",
    "Barrier",
    "BermudanSwaption",
    "Cliquet",
    "Contract",
    "European",
    "Path",
    "VarianceSwap",
]
