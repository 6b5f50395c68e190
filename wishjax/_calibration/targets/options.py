"""European options on one asset, or on each of several."""

from typing import Any

import jax
import numpy as np

from ..._market.black import implied_vol, otm_price
from ..._market.quotes import Quotes
from ..._models.base import check_assets
from ..._models.correlation import WishartCorrelation
from ..._models.volatility import WishartSV
from ..._numerics.rows import bucket
from ..._pricing.products.vanilla import price
from ..loss import Objective
from . import smiles
from .base import Detail, MainTarget, Market, stacked
from .surface import surface

_ROOM = 6  # Blocks. Nearly every surface fits, so all share one compiled optimiser.


class OptionTarget(MainTarget):
    @property
    def surfaces(self) -> dict[str, Quotes]:
        """The quotes of each underlying, by name."""
        if isinstance(self.data, Quotes):
            return {"options": self.data}
        return {f"asset {i}": quotes for i, quotes in enumerate(self.data)}

    @property
    def asset_count(self) -> int | None:
        return None if isinstance(self.data, Quotes) else len(self.data)

    @property
    def takes_sums(self) -> bool:
        return True

    def line(self, number: int) -> tuple[np.ndarray, np.ndarray] | None:
        """An underlying's origin and direction among the model's assets, for `surface`."""
        count = self.asset_count
        return None if count is None else (np.zeros(count), np.eye(count)[number])

    def underlying(self, model: Any, number: int) -> tuple[Any, int | None]:
        """The model and the `asset` with which the public pricers price an underlying."""
        return model, number

    @property
    def kind(self) -> type:
        return WishartSV if self.asset_count is None else WishartCorrelation

    @property
    def quoted(self) -> np.ndarray:
        return np.concatenate([quotes.implied_vol for quotes in self.surfaces.values()])

    @property
    def counted(self) -> list[Quotes]:
        """Each underlying's quotes that have weight, or all of them where none has."""
        weighed = zip(self.surfaces.values(), self._split(self.weight > 0), strict=True)
        return [q[mask] if 0 < mask.sum() < len(q) else q for q, mask in weighed]

    @property
    def levels(self) -> np.ndarray:
        return self.by_asset([np.median(q.implied_vol) ** 2 for q in self.counted])

    @property
    def end_levels(self) -> np.ndarray:
        short, long = [], []
        for q in self.counted:
            short.append(np.median(q.implied_vol[q.maturity <= 1.5 * q.maturity.min()]) ** 2)
            long.append(np.median(q.implied_vol[q.maturity >= 0.7 * q.maturity.max()]) ** 2)
        return np.stack([self.by_asset(short), self.by_asset(long)])

    def by_asset(self, variances: list[Any]) -> np.ndarray:
        """The variances of the model's assets, from those of the underlyings."""
        return np.array(variances)

    @property
    def expiries(self) -> np.ndarray:
        return np.unique([smile.maturity for own in self._smiles() for smile in own])

    @property
    def is_large(self) -> bool:
        return any(len(smiles.sampled(own)) < len(own) for own in self._smiles())

    def check_start(self, start: Any) -> None:
        check_assets(start, several=self.asset_count is not None, name="start")

    def rmse(self, misfit: Any) -> Any:
        return misfit**0.5 / 100

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.cumsum([len(quotes) for quotes in self.surfaces.values()])[:-1])

    def _smiles(self) -> list[list[smiles.Smile]]:
        shares = self._split(self.weight / self.weight.sum())
        return [
            smiles.by_expiry(q.maturity, np.log(q.strike / q.forward), q.implied_vol, share)
            for q, share in zip(self.surfaces.values(), shares, strict=True)
        ]

    def objective(self, detail: Detail = "all") -> Objective:
        blocks, offset, room = [], 0.0, 0
        for number, own in enumerate(self._smiles()):
            room += -(-len(own) // smiles.ROWS)
            own = smiles.sampled(own) if detail == "sample" else own
            if own and self.error == "vol" and detail != "fine":
                own, rests = zip(*map(smiles.condensed, own), strict=True)
                offset += 1e4 * sum(rests)
            for table in smiles.in_rows(list(own)) if own else ():
                line = self.line(number)
                blocks.append(surface(table, line, self.error, self.method, self.dtype, detail))
        # A sample is padded like the whole, so that one compiled optimiser serves both.
        return stacked(blocks, offset, bucket(room, 3, _ROOM))

    def value(self, model: Any) -> tuple[np.ndarray, float]:
        vols, errors = [], []
        for number, quotes in enumerate(self.surfaces.values()):
            own, asset = self.underlying(model, number)
            moneyness, maturity = quotes.strike / quotes.forward, quotes.maturity
            prices = np.asarray(price(own, moneyness, maturity, call=moneyness >= 1, asset=asset))
            vols.append(out_of_the_money_vols(prices, moneyness, maturity))
            errors.append(
                vols[-1] - quotes.implied_vol
                if self.error == "vol"
                else prices - _black(np.log(moneyness), quotes.implied_vol * np.sqrt(maturity))
            )
        misfit = np.average(np.concatenate(errors) ** 2, weights=self.weight)
        return np.concatenate(vols), 1e4 * float(misfit)

    def rehearse(self, model: Any) -> None:
        own, asset = self.underlying(model, 0)
        quotes = next(iter(self.surfaces.values()))
        moneyness, maturity = quotes.strike / quotes.forward, quotes.maturity
        prices, _ = price(own, moneyness, maturity, asset=asset, wings=False, return_error=True)
        out_of_the_money_vols(np.asarray(prices), moneyness, maturity)

    def markets(self, fitted: np.ndarray) -> list[Market]:
        return [
            Market(name, quotes.maturity, quotes.implied_vol, own, quotes)
            for (name, quotes), own in zip(self.surfaces.items(), self._split(fitted), strict=True)
        ]

    def doubts(self, fitted: np.ndarray) -> list[str]:
        if lost := np.count_nonzero(~(fitted > 0)):
            return [
                f"{lost} quotes lie so far out that the model's price gives no vol, which spoils "
                "the rmse. Leave them out, with quotes[mask] or max_deviations= (--max-deviations)."
            ]
        return []


def out_of_the_money_vols(price: np.ndarray, moneyness: np.ndarray, maturity: np.ndarray) -> Any:
    """The vols of prices over the forward. Sizes are padded, so few shapes are compiled."""
    size = bucket(len(price), 4, 512)
    p, m, t = (np.resize(x, size).astype(price.dtype) for x in (price, moneyness, maturity))
    return np.asarray(implied_vol(p, m, t, call=m >= 1), float)[: len(price)]


def _black(k: np.ndarray, s: np.ndarray) -> np.ndarray:
    return np.asarray(jax.jit(otm_price)(k, s))
