"""Options and futures on the VIX, quoted in index points."""

import dataclasses
import re
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._market.quotes import Quotes
from ..._models.meanings import VIX_WINDOW
from ..._pricing.inversion.vix_grid import node_sizes, vix_grid
from ..._pricing.products.vix import vix_future, vix_option_price
from .. import part_clocks
from ..diagnostics import misses, outliers
from ..loss import Block, Objective
from . import smiles
from .base import Detail, Market, Target, stacked
from .cells import Cells
from .options import out_of_the_money_vols
from .surface import Errors, errors

# What a root mean squared error of one vol point of the VIX, and of one index point in the
# futures, counts for in vol points of the index.
OPTIONS_WORTH, FUTURES_WORTH = 0.12, 1.5

_ROWS, _WIDTH = 6, 12
_LEAST_PRICE = 1e-5


def checked_vix(vix: Any, index: Any) -> Quotes:
    if not isinstance(vix, Quotes):
        raise ValueError(f"vix must be Quotes in index points, got {type(vix).__name__}")
    if not isinstance(index, Quotes):
        raise ValueError("vix (--vix) goes with the quotes of one index")
    future, level = np.median(vix.forward), 100 * np.median(index.implied_vol)
    if not level / 5 < future < 5 * level:
        raise ValueError(
            "vix must be Quotes in index points, whose forwards are the futures: got a forward of "
            f"{future:.4g} beside an index vol of {level:.3g}%. Are they swapped, or decimals?"
        )
    if vix.date and index.date and vix.date != index.date:
        raise ValueError(f"vix must be of the index's day, {index.date}, got quotes of {vix.date}")
    return vix


def looks_like_vix(quotes: Quotes) -> bool:
    """Named so, or with forwards and vols of a volatility index's size and a smile that rises."""
    k = np.log(quotes.strike / quotes.forward)
    sized = 5 < np.median(quotes.forward) < 100 and np.median(quotes.implied_vol) > 0.4
    if sized and re.search(r"(?<![a-z])(vixw?|vstoxx|v2x)(?![a-z])", quotes.name.lower()):
        return True
    own = [
        smile
        for smile in smiles.by_expiry(quotes.maturity, k, quotes.implied_vol, np.ones_like(k))
        if len(smile.k) >= 4 and smile.k[0] < 0 < smile.k[-1] and np.ptp(smile.vol) > 0
    ]
    if not (sized and own):
        return False
    rising = [
        np.polyfit(s.k, s.vol, 1)[0] > 0.15 and np.corrcoef(s.k, s.vol)[0, 1] > 0.85 for s in own
    ]
    # A volatility index reverts, so its far futures move less than its near ones.
    at_the_money = [np.interp(0, smile.k, smile.vol) for smile in own]
    calming = len(own) == 1 or max(at_the_money[:-1]) > 1.05 * at_the_money[-1]
    return bool(calming and np.mean(rising) > 0.6)


@dataclasses.dataclass(frozen=True)
class VixTarget(Target):
    """The forwards of the quotes are the futures. A model's vols are taken at the market's future.

    `weight` has an entry for each quote. The two `worth`s multiply the root mean squared errors.
    """

    quotes: Quotes
    weight: np.ndarray
    options_worth: float
    futures_worth: float
    dtype: np.dtype

    @property
    def _futures(self) -> tuple[np.ndarray, np.ndarray]:
        maturity = np.unique(self.quotes.maturity)
        own = (self.quotes.forward[self.quotes.maturity == t] for t in maturity)
        return maturity, np.array([np.median(forwards) for forwards in own])

    @property
    def expiries(self) -> np.ndarray:
        maturity = self._futures[0]
        return np.concatenate([maturity, maturity + VIX_WINDOW])

    @property
    def quoted(self) -> np.ndarray:
        return np.concatenate([self.quotes.implied_vol, self._futures[1]])

    def _arranged(self, detail: Detail) -> tuple[list[smiles.Smile], float]:
        """The smiles as the objective has them, and the misfit that they leave out."""
        quotes, (maturities, futures) = self.quotes, self._futures
        k = np.log(quotes.strike / futures[np.searchsorted(maturities, quotes.maturity)])
        own = smiles.by_expiry(
            quotes.maturity, k, quotes.implied_vol, self.weight / self.weight.sum()
        )
        own = smiles.sampled(own, _ROWS) if detail == "sample" else own
        if detail == "fine":
            return own, 0.0
        own, rests = zip(*(smiles.condensed(smile, _WIDTH) for smile in own), strict=True)
        return list(own), 1e4 * self.options_worth**2 * sum(rests)

    def cells(self, detail: Detail = "all") -> Cells:
        """Each row ends with a cell for its future."""
        own, groups, worth = self._arranged(detail)[0], [], 1e4 * self.options_worth**2
        for smile, (row, column) in zip(own, smiles.places(own, _WIDTH), strict=True):
            groups.append(smiles.terms(smile, row * (_WIDTH + 1) + column, 0, worth))
            future = len(self.quotes) + np.searchsorted(self._futures[0], smile.maturity)
            groups.append((future, np.unique(row) * (_WIDTH + 1) + _WIDTH, 0.01, 0.0))
        return Cells.of_terms(self.quoted, groups)

    def objective(self, detail: Detail = "all") -> Objective:
        (own, offset), (maturities, futures) = self._arranged(detail), self._futures
        expiries = len(own) if detail == "sample" else len(futures)
        blocks, seen = [], set()
        for maturity, k, vol, weight in smiles.in_rows(own, _ROWS, _WIDTH):
            # A future counts once, in the first row of its expiry.
            first = np.array([t not in seen and not seen.add(t) for t in maturity[:, 0].tolist()])
            future = futures[np.searchsorted(maturities, maturity)] / 100
            scale = 100 * self.futures_worth * first[:, None] / np.sqrt(expiries)
            times = np.hstack([maturity, maturity + VIX_WINDOW])
            times, future, scale, k, vol, weight = (
                x.astype(self.dtype)
                for x in (times, future, scale, k, vol, weight * self.options_worth**2)
            )
            own_errors, _ = errors(times[:, :1], k, vol, weight, _LEAST_PRICE, "vol")
            blocks.append(_Chain(times, future, scale, k < 0, own_errors))
        return stacked(blocks, offset, room=4)

    def value(self, model: Any) -> tuple[np.ndarray, float]:
        quotes, (maturities, futures) = self.quotes, self._futures
        moneyness = quotes.strike / quotes.forward
        price = vix_option_price(model, quotes.strike / 100, quotes.maturity, call=moneyness >= 1)
        price = np.asarray(price) * (100 / quotes.forward).astype(price.dtype)
        vols = out_of_the_money_vols(price, moneyness, quotes.maturity)
        fitted = 100 * np.asarray(vix_future(model, maturities), float)
        of_options = 1e4 * np.average((vols - quotes.implied_vol) ** 2, weights=self.weight)
        of_futures = np.mean((fitted - futures) ** 2)
        misfit = self.options_worth**2 * of_options + self.futures_worth**2 * of_futures
        return np.concatenate([vols, fitted]), float(misfit)

    def markets(self, fitted: np.ndarray) -> list[Market]:
        quotes, (vols, futures) = self.quotes, np.split(fitted, [len(self.quotes)])
        return [
            Market("vix", quotes.maturity, quotes.implied_vol, vols, quotes, source=quotes),
            Market("futures", *self._futures, futures, None, "index points", 1.0),
        ]

    def outliers(self, fitted: np.ndarray | None) -> np.ndarray:
        """By the quotes alone, since the model's vols plunge towards its lowest VIX."""
        found = outliers.find(self.quotes, self.weight * self.options_worth > 0)
        return np.pad(found, (0, len(self._futures[0])))

    def without(self, outliers: np.ndarray) -> "VixTarget":
        weight = np.where(outliers[: len(self.quotes)], 0, self.weight)
        return dataclasses.replace(self, weight=weight)

    def failures(self, fitted: np.ndarray) -> list[str]:
        weight, vols = self.weight * self.options_worth, fitted[: len(self.quotes)]
        return misses.poor_fit(self.quotes, weight, vols, misses.called("vix"))

    def doubts(self, fitted: np.ndarray) -> list[str]:
        lost = np.count_nonzero(~(fitted[: len(self.quotes)] > 0))
        text = "VIX puts are struck below the lowest VIX that the model allows, so their vol is 0."
        return [f"{lost} {text}"] if lost and self.options_worth else []


class _Chain(Block):
    times: Any  # Each expiry, and the end of its window
    future: Any  # As a decimal
    future_scale: Any
    puts: Any  # Where the model prices a put, and not a call
    errors: Errors
    sizes: Any = None  # For `vix_grid`, once the block is `pinned`

    moves_nodes: ClassVar = True

    @property
    def quoted(self) -> Float[Array, "rows width+1"]:
        return jnp.concatenate([self.errors.vol, self.future], -1)

    def quoting(self, quoted: Array) -> "_Chain":
        """When a future moves, each option keeps its strike, and stays a call or a put."""
        vol, future = quoted[:, :-1], quoted[:, -1:]
        errors = dataclasses.replace(self.errors, k=self.errors.k + jnp.log(self.future / future))
        return dataclasses.replace(self, future=future, errors=errors.quoting(vol))

    def pinned(self, model: Any, times: Array) -> "_Chain":
        start, end, extra = self._windows(model, times)
        return dataclasses.replace(self, sizes=node_sizes(model, start, end, VIX_WINDOW, extra))

    def _windows(self, model: Any, times: Array) -> tuple[Array, Array, Array]:
        """The `start`, `end` and `extra` of `vix_grid`."""
        frozen = model.components()[0].clock  # All components share it.
        timed = part_clocks.by_component(model, frozen(times), 2)
        start, end = jnp.stack([own.factors for own in timed]).transpose(2, 1, 0)
        # Jumps on their own clock add to the square of the index for the time that they gain.
        extra = jnp.zeros_like(start[:, 0])
        for (part, _), own in zip(model.components(), timed, strict=True):
            if own.jumps is not None:
                gained = jnp.diff(own.jumps - own.factors)[:, 0]
                extra += part.jumps.intensity * part.jumps.log_contract() * gained / VIX_WINDOW
        return start, end, extra

    def residuals(self, model: Any, times: Array) -> Float[Array, "rows width+1"]:
        start, end, extra = self._windows(model, times)
        strike = self.future * jnp.exp(self.errors.k)
        future, call = vix_grid(model, start, end, VIX_WINDOW, strike, extra, self.sizes)
        # `errors` takes the option that is out of the money, by parity at the quoted future.
        price = call - jnp.where(self.puts, future[:, None] - self.future, 0)
        price -= jnp.where(self.errors.k < 0, self.future - strike, 0)
        of_futures = self.future_scale * (future[:, None] - self.future)
        return jnp.hstack([self.errors(price / self.future), of_futures])
