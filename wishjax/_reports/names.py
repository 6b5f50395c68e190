"""What a model and its parameters are called. The command line uses this without matplotlib."""

from typing import Any

from .._models.correlation import WishartCorrelation
from .._models.short_rate import WishartShortRate

PARAMETERS = {
    "S0": "The factors today",
    "M": "Mean reversion of the factors",
    "Q": "Volatility of the factors",
    "alpha": "The factors' upward drift, as a multiple of QᵀQ",
    "b": "The factors' upward drift",
    "R": "Correlation of the price with the factors",
    "rho": "Correlation of the prices with the factors",
    "v": "Loadings of the short rate on the factors",
    "a": "The floor of the short rate",
    "intensity": "Jumps a year, whatever the factors",
    "mean": "Mean of a jump in the log price",
    "std": "Standard deviation of a jump in the log price",
    "Lambda": "Loadings of the jump intensity on the factors",
}


def model_name(model: Any) -> str:
    d = model.process.d
    if isinstance(model, WishartCorrelation):
        name = "Wishart correlation"
    elif isinstance(model, WishartShortRate):
        name = "Shifted CIR" if d == 1 else "Wishart short rate"
    elif model.jumps is None:
        name = "Heston" if d == 1 else "Wishart"
    else:
        name = "Bates" if d == 1 else "Wishart with jumps"
    return f"{name} (d = {d})"
