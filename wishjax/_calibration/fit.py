"""The result of a calibration."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from .._market.curves import YieldCurve
from .._market.quotes import Quotes
from .diagnostics import summary
from .diagnostics.arbitrage import Arbitrage
from .diagnostics.uncertainty import Uncertainty, uncertainty
from .family import Family
from .targets.base import MainTarget, Market, Target
from .targets.currencies import CurrencyTarget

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
        limits: The bounds and plausible limits that the fit presses against, in words.
        choice: For `auto=True`, what was chosen and over what. Otherwise `None`.
    """

    model: Any
    fitted: np.ndarray
    converged: bool
    steps: int
    history: np.ndarray
    gindikin_binds: bool
    arbitrage: Arbitrage | None
    warnings: tuple[str, ...]
    _target: MainTarget
    _family: Family
    limits: tuple[str, ...] = ()
    choice: str | None = None
    _others: tuple[tuple[Target, np.ndarray], ...] = ()  # Further targets, with the model's values

    @property
    def quotes(self) -> Quotes | tuple[Quotes, ...] | dict[str, Quotes] | YieldCurve:
        """What was fitted: the first argument of `calibrate`."""
        return self._target.data

    @property
    def errors(self) -> np.ndarray:
        """Model less market for each quote, as decimals."""
        return self.fitted - self._target.quoted

    @property
    def rmse(self) -> float:
        """The unweighted root mean squared error in implied vol or rate, as a decimal."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def minimised(self) -> str:
        """The `error` argument of `calibrate`, `"vol"` or `"price"`, which `history` measures."""
        return self._target.error

    @property
    def markets(self) -> dict[str, Market]:
        """Each market by name, with its `maturity`, `quoted`, `fitted`, `errors` and `rmse`.

        Those of `quotes` come first: `"options"`, `"asset 0"` and so on, the pairs, or `"curve"`.
        Then follow `"vix"` and `"futures"`, or `"correlation"`.
        """
        valued = (self._target, self.fitted), *self._others
        return {each.name: each for target, fitted in valued for each in target.markets(fitted)}

    @property
    def currencies(self) -> tuple[str, ...]:
        """For currency pairs, the numeraire and then the currency of each of the model's assets."""
        return self._target.currencies if isinstance(self._target, CurrencyTarget) else ()

    def pair(self, name: str) -> Any:
        """A one-asset model of an exchange rate, under the measure of its quote currency.

        Args:
            name: Any two of the fitted currencies, quoted or not, such as `"EURJPY"`.
        """
        if not isinstance(self._target, CurrencyTarget):
            raise ValueError("pair needs a fit to a mapping from currency pairs to their quotes")
        return self._target.pair(self.model, name)

    def uncertainty(self) -> Uncertainty:
        """Standard errors of the parameters, and the directions that the quotes leave open."""
        targets = [self._target, *(each for each, _ in self._others)]
        return uncertainty(targets, self._family, self.model, summary.main_markets(self))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each quote, with the model's value and its error."""
        return self._target.to_frame(self.fitted).assign(error=self.errors)

    def __repr__(self) -> str:
        return summary.text(self)
