"""From a user's arguments to the targets of one fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._market.curves import YieldCurve
from ..._market.quotes import Quotes
from ..._market.swaption_quotes import SwaptionQuotes
from ..._models.base import AssetModel
from ..._models.clocked import Clocked
from ..._numerics import checks
from ..._transform import engine
from .. import part_clocks
from ..choices import Choices
from ..loss import Objective
from . import vix, whole_chain
from .base import Detail, MainTarget, Target
from .correlation import CorrelationTarget, checked_terms
from .currencies import CurrencyTarget, checked_pairs
from .curve import CurveTarget
from .options import OptionTarget
from .swaptions import SwaptionTarget

_FLOAT = np.dtype(float)


class Valuation(NamedTuple):
    """A model's values by the public pricers."""

    model: Any
    fitted: tuple[np.ndarray, ...]  # For each target
    misfit: float


class Targets(NamedTuple):
    """What one model is fitted to. The misfits add."""

    main: MainTarget
    others: tuple[Target, ...] = ()
    correlation: np.ndarray | None = None  # Today's, if it is to be held
    doubts: tuple[str, ...] = ()  # About the data themselves
    left_out: tuple[
        int, ...
    ] = ()  # Outliers that have lost their weight, as `outliers` counts them

    @property
    def every(self) -> tuple[Target, ...]:
        return self.main, *self.others

    @property
    def expiries(self) -> np.ndarray:
        """The main target's, and the others' where they reach further."""
        own = self.main.expiries
        later = (t[t > own.max(initial=0)] for t in (each.expiries for each in self.others))
        return np.unique(np.concatenate([own, *later]))

    def objectives(self, detail: Detail = "all") -> tuple[Objective, ...]:
        return tuple(target.objective(detail) for target in self.every)

    def outliers(self, fitted: Sequence[np.ndarray] | None = None) -> tuple[int, ...]:
        """The values that have weight and look like errors, counted through all the targets."""
        values = [None] * len(self.every) if fitted is None else fitted
        found = [target.outliers(own) for target, own in zip(self.every, values, strict=True)]
        return tuple(np.flatnonzero(np.concatenate(found)).tolist())

    def without(self, outliers: Sequence[int]) -> "Targets":
        """The targets with no weight on these."""
        if not outliers:
            return self
        ends = np.cumsum([len(target.quoted) for target in self.every])
        masks = np.split(np.isin(np.arange(ends[-1]), outliers), ends[:-1])
        main, *others = (each.without(own) for each, own in zip(self.every, masks, strict=True))
        left_out = tuple(sorted({*self.left_out, *outliers}))
        return self._replace(main=main, others=tuple(others), left_out=left_out)

    def valuation(self, model: Any) -> Valuation:
        fitted, misfits = zip(*(target.value(model) for target in self.every), strict=True)
        return Valuation(model, fitted, sum(misfits))


def targets(data: Any, choices: Choices) -> Targets:
    """The targets for the first argument of `calibrate` and its options, checked."""
    kind, data, parts = classified(data)
    if choices.error not in ("vol", "price"):
        raise ValueError(f"error must be 'vol' or, for options, 'price', got {choices.error!r}")
    vix_quotes = None if choices.vix is None else vix.checked_vix(choices.vix, data)
    shares = _market_weights(
        choices.market_weights, ["options", "vix", "futures"] if vix_quotes else list(parts)
    )
    weight = _weights(choices.weights, parts)
    if choices.whole_chain:
        given, (_, data, parts) = parts, classified(whole_chain.joined_data(data))
        by_spread = isinstance(choices.weights, str)
        weight = _weights("spread", parts) if by_spread else whole_chain.extended(weight, given)
        weight = weight * whole_chain.factors(parts)
    if not vix_quotes:
        weight = weight * np.repeat(list(shares.values()), [len(part) for part in parts.values()])
    if not weight.any():
        raise ValueError("weights must not all be zero")
    dtype = checks.float_dtype()
    main = kind(data, weight, choices.error, engine.checked_method(choices.method), dtype)
    main.check_choices(choices)
    found = _with_correlation(main, choices)
    if vix_quotes:
        return found._replace(others=(_vix_target(vix_quotes, shares, choices, dtype),))
    doubts = [
        f"{'these' if own is data else f'the quotes of {name}'} look like options on the VIX. If "
        "so, no asset has their forwards: fit them beside the index's options, with "
        "calibrate(spx, vix=these) or --vix FILE."
        for name, own in parts.items()
        if kind is OptionTarget and vix.looks_like_vix(own)
    ]
    return found._replace(doubts=(*doubts, *found.doubts))


def classified(data: Any) -> tuple[type[MainTarget], Any, dict[str, Any]]:
    """The kind of target, its data, and the markets in those by name."""
    if isinstance(data, YieldCurve):
        return CurveTarget, data, {"curve": data}
    if isinstance(data, SwaptionQuotes):
        return SwaptionTarget, data, {"swaptions": data}
    if isinstance(data, Quotes):
        return OptionTarget, data, {"options": data}
    if isinstance(data, Mapping):
        pairs = checked_pairs(data)
        return CurrencyTarget, pairs, pairs
    if isinstance(data, Sequence) and data and all(isinstance(item, Quotes) for item in data):
        return OptionTarget, tuple(data), {f"asset {i}": own for i, own in enumerate(data)}
    raise ValueError(
        "quotes must be Quotes (see read_quotes), a list of Quotes with one for each asset, a "
        f"mapping from currency pairs to Quotes, SwaptionQuotes or a YieldCurve, got "
        f"{type(data).__name__}"
    )


def _weights(weights: Any, parts: dict[str, Any]) -> np.ndarray:
    count = sum(map(len, parts.values()))
    if weights is None:
        return np.ones(count)
    if isinstance(weights, str):
        if weights != "spread":
            raise ValueError(f"weights must be an array or 'spread', got {weights!r:.40}")
        return np.concatenate([_by_spread(part, name) for name, part in parts.items()])
    if isinstance(weights, Mapping):
        if weights.keys() != parts.keys():
            raise ValueError(f"weights must have the keys {', '.join(parts)}, got {list(weights)}")
        weights = [np.atleast_1d(weights[name]) for name in parts]
    if isinstance(weights, Sequence) and len(weights) == len(parts) and np.ndim(weights[0]):
        weights = np.concatenate(
            [
                checks.shaped(f"the weights of {name}", own, _FLOAT, (len(part),))
                for (name, part), own in zip(parts.items(), weights, strict=True)
            ]
        )
    return checks.non_negative(
        "weights", checks.shaped("weights", weights, _FLOAT, (count,)), _FLOAT
    )


def _by_spread(quotes: Any, name: str) -> np.ndarray:
    """One over the squared bid-ask spread in vol, scaled to a mean of one.

    Spreads are floored at their 10th percentile, so that no locked quote decides the fit. A quote
    without a spread is given the 90th percentile.
    """
    bid, ask = (getattr(quotes, side, None) for side in ("bid_vol", "ask_vol"))
    spread = np.full(len(quotes), np.nan) if bid is None or ask is None else ask - bid
    if not (spread > 0).any():
        raise ValueError(
            "weights='spread' (--weights spread) needs quotes with bids and asks, and the market "
            f"{name!r} has none"
        )
    tight, wide = np.quantile(spread[spread > 0], [0.1, 0.9])
    weight = np.maximum(np.nan_to_num(spread, nan=wide), tight) ** -2
    return weight / weight.mean()


def _market_weights(given: Any, names: list[str]) -> dict[str, float]:
    given = {} if given is None else given
    if isinstance(given, Mapping):  # A currency pair may be spelled in several ways.
        spelled = {_letters(name): name for name in names}
        given = {spelled.get(_letters(name), name): x for name, x in given.items()}
    if not isinstance(given, Mapping) or given.keys() - set(names):
        raise ValueError(
            f"market_weights must map some of {', '.join(names)} to numbers, got {given!r:.80}"
        )
    labelled = ((name, f"the market weight of {name}", given.get(name, 1)) for name in names)
    return {
        name: float(checks.non_negative(label, checks.shaped(label, x, _FLOAT, ()), _FLOAT))
        for name, label, x in labelled
    }


def _letters(name: Any) -> str:
    return "".join(filter(str.isalnum, str(name))).upper()


def _vix_target(quotes: Quotes, shares: dict[str, float], choices: Choices, dtype: Any) -> Target:
    if not shares["options"]:
        raise ValueError(
            "the market weight of options must be positive: the others count against it"
        )
    inner = choices.start.model if isinstance(choices.start, Clocked) else choices.start
    nested = isinstance(inner, AssetModel) and any(clock.maps for _, clock in inner.components())
    if nested and choices.clock != "parts" and not part_clocks.has_part_clocks(choices.start):
        raise ValueError(
            "with vix (--vix), a start may have only one clock, round the whole model, unless "
            "clock='parts' (--part-clocks)"
        )
    if choices.error == "price":
        raise ValueError("vix (--vix) is fitted by its vols, so error must be 'vol'")
    by_spread = isinstance(choices.weights, str)
    weight = _by_spread(quotes, "vix") if by_spread else np.ones(len(quotes))
    options = vix.OPTIONS_WORTH * (shares["vix"] / shares["options"]) ** 0.5
    futures = vix.FUTURES_WORTH * (shares["futures"] / shares["options"]) ** 0.5
    return vix.VixTarget(quotes, weight, options, futures, dtype)


def _with_correlation(main: MainTarget, choices: Choices) -> Targets:
    count = main.asset_count or 0
    if isinstance(main, CurrencyTarget):
        if choices.correlation is not None:
            raise ValueError(
                "correlation does not apply to currency pairs: quotes of the cross rate pin it"
            )
        return Targets(main)
    if choices.correlation is not None and not count:
        raise ValueError("correlation needs the quotes of several assets, and S0 not frozen")
    terms = {} if choices.correlation is None else checked_terms(choices.correlation, count)
    doubts = ()
    if count > 1 and not any(terms):
        doubts = (
            "vanillas do not pin the assets' correlation over time, so prices on several assets "
            "may depend on the seed. Give it over one or more terms, as in correlation={1.0: 0.6} "
            "(--correlation 1Y=0.6).",
        )
    today = terms.get(0.0)
    # A single part holds today's correlation exactly, by its chart. A sum of parts cannot.
    alone = not choices.auto and not isinstance(choices.d, tuple)
    if alone and not (
        isinstance(choices.start, AssetModel) and len(choices.start.components()) > 1
    ):
        terms.pop(0.0, None)
    else:
        today = None
    others = (CorrelationTarget(terms, main.dtype),) if terms and count > 1 else ()
    return Targets(main, others, today, doubts)
