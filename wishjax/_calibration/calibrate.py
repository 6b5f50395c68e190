"""Calibration from end to end."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

from .._market.curves import YieldCurve
from .._market.quotes import Quotes
from .._market.swaption_quotes import SwaptionQuotes
from .._transform.method import Method
from .._warnings import AccuracyWarning
from . import auto as automatic
from . import driver
from .choices import Choices
from .fit import Fit
from .optimisers.search import Progress
from .targets.combined import Targets, Valuation, targets

_MOST_REPEATS = 2  # Of the search in a robust fit. As a rule there is none.


def calibrate(
    quotes: Quotes | Sequence[Quotes] | Mapping[str, Quotes] | YieldCurve | SwaptionQuotes,
    gindikin: bool = True,
    jumps: bool | Literal["state"] = False,
    optimizer: Any = None,
    *,
    auto: bool = False,
    d: int | tuple[int, ...] | None = None,
    clock: bool | Literal["parts"] = False,
    vix: Quotes | None = None,
    start: Any = None,
    pull: float = 0.0,
    frozen: Mapping[str, Any] | Iterable[str] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    weights: Any = None,
    market_weights: Mapping[str, float] | None = None,
    error: Literal["vol", "price"] = "vol",
    correlation: Any = None,
    robust: bool | None = None,
    whole_chain: bool = False,
    method: Method | None = None,
    starts: int | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    progress: Callable[[int, int, float], None] | None = None,
) -> Fit:
    """Fit a model by least squares. No starting point is needed.

    Args:
        quotes: `Quotes` fit a model of one asset. A list of them, one for each asset, fits a
            correlation model. So does a mapping from currency pairs such as `"EURUSD"` to their
            `Quotes`: see `Fit.pair`. A `YieldCurve` fits a `WishartShortRate`, and
            `SwaptionQuotes` a `WishartHJM` on a clock.
        gindikin: Keep `alpha >= d - 1`, so that a process stands behind the prices. `False` lifts
            the bound, and then scans the option prices for arbitrage.
        jumps: `True` adds price jumps of constant intensity, and `"state"` fits `Lambda` too. A
            `start` with jumps keeps them. In a sum they belong to the first part.
        optimizer: An optax optimiser that needs only the loss and its derivatives, so not
            `contrib.dpsgd`. By default Levenberg–Marquardt, which is much faster.
        auto: Fit the best stationary process that the quotes can carry, choosing the parts, jumps
            and clock that are not given. With a `start`, its structure is kept.
        d: The size of the factor matrix: that of `start`, or the number of assets, or else 2.
            With 1 the model is Heston's. A tuple such as `(2, 1)` fits a `Sum` of such parts.
        clock: Fit a `Clocked` model, with a knot at each expiry. A `Clocked` start has one too.
            `"parts"` gives each part, and jumps of constant intensity, a clock of their own. The
            model is then a `Sum` of `Clocked` parts, and the last has only the jumps. A start of
            that form keeps it.
        vix: VIX options to fit as well, in index points. Their forwards are the futures.
        start: A model to start from, such as yesterday's fit.
        pull: How firmly to stay near `start`: the error, in vol points, whose removal is worth
            moving one parameter by about its own size. The clock is not pulled.
        frozen: Parameters to hold fixed: a mapping such as `{"alpha": 1.5}`, or names whose values
            come from `start`. The names are those of the models' fields, and `"clock"`. In a sum,
            `"part1.alpha"` is that of one part, counted from 0, and `"alpha"` that of every part.
        bounds: `(low, high)` for the entries of any of those parameters, with `None` for the usual
            limit, if any. Those of `"clock"` apply to its rate.
        weights: A non-negative factor on each quote's squared error, or `"spread"` for one over
            the squared bid-ask spread.
        market_weights: Factors on the squared errors of whole markets, by their names in
            `Fit.markets`: `"options"`, `"vix"` and `"futures"`, or currency pairs.
        error: Minimise errors in implied vol, or in price over the discounted forward.
        correlation: For several assets, today's correlation to hold: a matrix, or one number. A
            mapping from terms in years to those gives the correlation over each term.
        robust: Give no weight to quotes that look like errors. By default only an automatic fit
            does so. Every fit names them, in `Fit.outliers` and in a warning.
        whole_chain: Fit `quotes.set_aside` too, the short expiries and far strikes that the reader
            left out. Quotes beyond two standard deviations then count a twentieth.
        method: The Riccati method. `CameronMartin()` keeps the fit within the family that meets
            the paper's symmetry condition.
        starts: How many random starts: by default 12, or 20 for a sum, or none beside a `start`.
        seed: The seed of the random starts.
        max_steps: The most steps for one run of the optimiser.
        progress: Called after each run with the work done, its total, and the best error so far.
    """
    choices = Choices(**{k: x for k, x in locals().items() if k not in ("quotes", "progress")})
    fit = fitted(targets(quotes, choices), choices, progress)
    for message in fit.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return fit


def fitted(targets: Targets, choices: Choices, progress: Progress | None = None) -> Fit:
    """`calibrate` for checked arguments. It leaves the fit's warnings to its caller."""
    trial, exact = _searched(targets, choices, progress)
    if choices.clock == "parts":
        trial, exact = driver.refine(driver.with_part_clocks(trial))
    return driver.conclude(trial, exact)


def _searched(
    targets: Targets, choices: Choices, progress: Progress | None
) -> tuple[driver.Trial, Valuation]:
    """The best trial and its exact values. A robust fit searches until its outliers are settled."""
    search = automatic.best_trial if choices.auto else driver.best_trial
    left_out = targets.outliers() if choices.resists_outliers else ()
    trial, exact = driver.refine(search(targets.without(left_out), choices, progress))
    for repeat in range(_MOST_REPEATS if choices.resists_outliers else 0):
        # A model tells errors from sound quotes better than the quotes alone do. After its first
        # verdict no quote is readmitted, so that the verdicts cannot alternate.
        found = {*targets.outliers(exact.fitted), *(left_out if repeat else ())}
        if found == set(left_out):
            break
        left_out = sorted(found)
        trial, exact = driver.refine(search(targets.without(left_out), choices))
    return trial, exact
