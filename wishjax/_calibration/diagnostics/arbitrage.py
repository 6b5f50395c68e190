"""A scan of a model's prices for static arbitrage, for fits outside the Gindikin bound."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._market.quotes import Quotes
from ..._pricing.inversion.european import option
from ..._pricing.products.vanilla import asset_return

_MATURITIES = 12
_STRIKES = 24
_INTERLEAVED = 5  # Grids of the usual size, so that the compiled pricer is reused
_DEVIATIONS = 6.0


class Arbitrage(NamedTuple):
    """The worst violations found, beyond the prices' own error.

    Attributes:
        negative_mass: The negative probability at the worst maturity.
        calendar: The largest fall of a call price with maturity, over the forward.
    """

    negative_mass: float
    calendar: float

    @property
    def free(self) -> bool:
        """Whether the scan found nothing."""
        return self.negative_mass == 0 and self.calendar == 0

    def __str__(self) -> str:
        if self.free:
            return "no negative density and no calendar arbitrage over the quoted maturities"
        return (
            f"ARBITRAGE FOUND: negative probability up to {self.negative_mass:.2g}, "
            f"calendar spreads down to {-self.calendar:.2g} of the forward"
        )


def scan(underlyings: Iterable[tuple[Any, int | None, Quotes]]) -> Arbitrage:
    """Look over the quoted maturities, to six standard deviations and all quoted strikes.

    Each underlying is a model, its `asset` in that model, and its quotes.
    """
    found = [
        _scan(asset_return(model, asset, None), quotes) for model, asset, quotes in underlyings
    ]
    return Arbitrage(*np.max(found, axis=0).tolist())


def _scan(law: Any, quotes: Quotes) -> tuple[float, float]:
    dtype = law.dtype
    maturity = np.geomspace(quotes.maturity.min(), 1.001 * quotes.maturity.max(), _MATURITIES)
    root, one = np.sqrt(maturity)[:, None], np.ones((), dtype)
    quoted = np.abs(np.log(quotes.strike / quotes.forward)) / np.sqrt(quotes.maturity)
    reach = max(_DEVIATIONS * np.median(quotes.implied_vol), quoted.max())
    grid = np.sinh(np.linspace(-2, 2, _STRIKES * _INTERLEAVED)) / np.sinh(2)
    strike = np.exp(np.minimum(reach * root, 8) * grid).astype(dtype)

    def calls(strike: np.ndarray, maturity: np.ndarray) -> np.ndarray:
        terms = maturity[:, None, None].astype(dtype)
        parts = np.split(strike, strike.shape[1] // _STRIKES, axis=1)
        found = [option(law, terms, part, one, one, np.True_, wings=False) for part in parts]
        return np.concatenate([np.asarray(estimate, float) for estimate in found], axis=-1)

    value, error = calls(strike, maturity)
    error = 10 * error + 1e3 * np.finfo(dtype).eps
    step = np.diff(strike)
    slope, blur = np.diff(value) / step, (error[:, 1:] + error[:, :-1]) / step
    mass = np.minimum(np.diff(slope) + blur[:, 1:] + blur[:, :-1], 0).sum(1)
    later, later_error = calls(strike[:, ::_INTERLEAVED], 1.05 * maturity)
    fall = (value - error)[:, ::_INTERLEAVED] - later - 10 * later_error
    return float(np.abs(mass).max()), float(np.maximum(fall, 0).max())
