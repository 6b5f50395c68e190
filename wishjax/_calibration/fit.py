"""The result of a calibration."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from .._market.curves import YieldCurve
from .._market.quotes import Quotes
from . import summary
from .arbitrage import Arbitrage
from .family import Family
from .targets import Target
from .uncertainty import Uncertainty, uncertainty

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model and how well it fits. `print(fit)` gives a summary.

    Attributes:
        model: The fitted model.
        fitted: Its implied vol or rate for each quote, by exact inversion.
        converged: Whether the optimiser stopped because no step would gain any more.
        steps: Optimiser steps over all starts.
        history: The weighted root mean squared error after each step of the winning start. For a
            large surface the early steps see a sample of the quotes.
        gindikin_binds: Whether the fit presses against `alpha >= d - 1`.
        arbitrage: With `gindikin=False`, the outcome of a scan of the option prices, with fields
            `free`, `negative_mass` and `calendar`. Otherwise `None`.
        warnings: Reasons to doubt the fit.
    """

    model: Any
    fitted: np.ndarray
    converged: bool
    steps: int
    history: np.ndarray
    gindikin_binds: bool
    arbitrage: Arbitrage | None
    warnings: tuple[str, ...]
    _target: Target
    _family: Family

    @property
    def quotes(self) -> Quotes | tuple[Quotes, ...] | YieldCurve:
        """What was fitted."""
        return self._target.data

    @property
    def errors(self) -> np.ndarray:
        """Model less market for each quote, as decimals."""
        return self.fitted - self._target.market

    @property
    def rmse(self) -> float:
        """The unweighted root mean squared error in implied vol or rate, as a decimal."""
        return float(np.sqrt(np.mean(self.errors**2)))

    def uncertainty(self) -> Uncertainty:
        """Standard errors of the parameters, and the directions that the quotes leave open."""
        return uncertainty(self._target, self._family, self.model)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each quote, with the model's value and its error."""
        import pandas as pd

        data = self.quotes
        if isinstance(data, YieldCurve):
            columns = {"maturity": data.maturity, "rate": data.rate, "model_rate": self.fitted}
            return pd.DataFrame(columns | {"error": self.errors})
        if isinstance(data, Quotes):
            frame = data.to_frame()
        else:
            parts = [quotes.to_frame().assign(asset=i) for i, quotes in enumerate(data)]
            frame = pd.concat(parts, ignore_index=True)
        return frame.assign(model_vol=self.fitted, error=self.errors)

    def __repr__(self) -> str:
        return summary.text(self)
