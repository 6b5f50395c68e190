"""The result of a calibration."""

import dataclasses
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._contracts.base import Contract
from .._contracts.quoted_market import snapshot_of
from .._contracts.snapshot import Snapshot
from .._contracts.valuation.gradients import value_gradients
from .._contracts.valuation.value import checked_book
from .._market.curves import YieldCurve
from .._market.quotes import Quotes
from .._market.swaption_quotes import SwaptionQuotes
from .._xla.tracing import untransformed
from .diagnostics import summary
from .diagnostics.arbitrage import Arbitrage
from .diagnostics.findings import Findings
from .diagnostics.uncertainty import Uncertainty, uncertainty
from .family import Family
from .price_range import Extreme, price_range
from .refit import Refitter
from .risk import Risk, risk, risk_in_batches
from .targets.base import MainTarget, Market, Target
from .targets.combined import Targets
from .targets.currencies import CurrencyTarget

if TYPE_CHECKING:
    import pandas as pd

_NO_FINDINGS = Findings()

# Made on first use. They are kept apart from the fits, whose pickles must not hold them.
_REFITTERS: "weakref.WeakKeyDictionary[Fit, Refitter]" = weakref.WeakKeyDictionary()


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
        findings: The `outliers` of all markets with their lines, and the errors on the quotes
            that the reader `set_aside`, as tuples of the records that `--json` prints.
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
    findings: Findings = _NO_FINDINGS

    @property
    def quotes(
        self,
    ) -> Quotes | tuple[Quotes, ...] | dict[str, Quotes] | YieldCurve | SwaptionQuotes:
        """What was fitted: the first argument of `calibrate`, and with `whole_chain` more."""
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
    def outliers(self) -> np.ndarray:
        """The indices of the quotes that look like errors, into `errors` and so into `quotes`.

        A robust fit gave them no weight. `rmse` still counts them.
        """
        main = summary.main_markets(self)
        ends = np.cumsum([len(market.quoted) for market in main])
        first = {m.name: end - len(m.quoted) for m, end in zip(main, ends, strict=True)}
        own = (x for x in self.findings.outliers if x.market in first)
        return np.array([first[x.market] + x.index for x in own], int)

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

    def snapshot(self) -> Snapshot:
        """The model with the date, forwards and discount factors of its quotes.

        The spot is the one that agrees with the shortest forwards, since a file's own is often
        stale. With several assets the discount factors are the first asset's.
        """
        return snapshot_of(self.model, self.quotes)

    def refit(self, quoted: Any) -> Any:
        """The model fitted to these values instead, with the same options, weights and prior.

        It is pure JAX: use it under `jit`, under `vmap` for scenarios, and with first derivatives
        in either mode. It goes from `model` to the nearest exact optimum, which for the fit's own
        quotes is a little better than `model`. The result has the structure and the rotation of
        `model`. If it does not converge, a plain call warns and a traced one gives NaN.

        Args:
            quoted: An array like `quotes.implied_vol`, or a curve's `rate`. Or a mapping from names
                in `markets` to such arrays, in which case the other markets keep their values.
        """
        return self._refitter()(quoted)

    def risk(
        self, f: Callable[[Any], Any] | Contract | Sequence[Contract], **simulation: Any
    ) -> Risk:
        """A value and its derivative in every quote, through the fit.

        Args:
            f: A differentiable function from the model to a real array, such as a price. Or one
                contract or a list of them, which are valued on `snapshot()`.
            **simulation: For contracts: `paths`, which is 32,768 by default, and `key`, `steps`,
                `watch` and `progress` as in `wishjax.value`.
        """
        if isinstance(f, Contract | list | tuple):
            checked_book(self.snapshot(), f)  # Before the refit, which takes a while
            snapshot = snapshot_of(self._refitter().model, self.quotes)
            found = value_gradients(snapshot, f, **simulation)
            return risk_in_batches(self._refitter(), *found, len(self.fitted))
        if simulation:
            raise ValueError(f"{min(simulation)} applies to contracts, not to a function f")
        return risk(self._refitter(), cast(Callable[[Any], Any], f), len(self.fitted))

    def price_range(
        self, f: Callable[[Any], Any], slack: float = 0.05, *, seed: int = 0
    ) -> tuple[Extreme, Extreme]:
        """The lowest and the highest value among plausible models that fit nearly as well.

        The models have the fit's structure, and the search may miss some. So the range is a lower
        bound on model risk.

        Args:
            f: A differentiable function from the model to one number. It is called, and
                differentiated, about a hundred times.
            slack: By what share the RMSE may exceed the fit's. With weights or several kinds of
                market, this is the weighted error that the fit minimised.
            seed: The seed of the starts from which other optima are sought.

        Returns:
            The low end and the high end, each with its `value` and its `model`.
        """
        return price_range(self._targets(), self._family, self.model, f, slack, seed)

    def _targets(self) -> Targets:
        return Targets(self._target, tuple(each for each, _ in self._others))

    def _refitter(self) -> Refitter:
        if self not in _REFITTERS:
            with untransformed():
                _REFITTERS[self] = Refitter(self._targets(), self._family, self.model)
        return _REFITTERS[self]

    def uncertainty(self) -> Uncertainty:
        """Standard errors of the parameters, and the directions that the quotes leave open."""
        targets = [self._target, *(each for each, _ in self._others)]
        return uncertainty(targets, self._family, self.model, summary.main_markets(self))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each quote, with the model's value and its error."""
        return self._target.to_frame(self.fitted).assign(error=self.errors)

    def __repr__(self) -> str:
        return summary.text(self)
