"""European options on one asset, or on each of several."""

from typing import Any, ClassVar

import jax
import numpy as np

from ..._market.black import implied_vol, otm_price
from ..._market.quotes import Quotes
from ..._models.base import check_assets
from ..._models.correlation import WishartCorrelation
from ..._models.volatility import WishartSV
from ..._numerics.rows import bucket, on_padded
from ..._pricing.products.vanilla import price
from ..diagnostics import arbitrage, contradictions, misses, outliers
from ..loss import Objective
from . import smiles
from .base import Detail, MainTarget, Market, Structure, stacked
from .cells import Cells
from .surface import option_block

_ROOM = 6  # Blocks. Nearly every surface fits, so all share one compiled optimiser.


class OptionTarget(MainTarget):
    details: ClassVar = "rough", "all", "fine"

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
    def has_baseline(self) -> bool:
        return self.asset_count is None

    def structures(self, joint: bool) -> list[Structure]:
        """Heston's model is tried besides. Each of these needs several quotes a parameter."""
        count, expiries = self.count, len(self.expiries)
        clock = expiries > 1 and count >= 4 * (expiries + 1)
        if (n := self.asset_count) is not None:
            per_part = n * (n + 1) // 2 + 2 * n * n + n + 1
            # Above two assets the transform is so much slower that one part must do.
            parts = min(count // (2 * per_part), 3 if n <= 2 else 1)
            return [Structure(n), Structure((n,) * parts if parts > 1 else n, False, clock)]
        large = expiries >= 3 and count >= 60
        if joint:  # The VIX pins the vol of variance, so a second 1 × 1 part pays.
            return [Structure((2, 1, 1) if large else (1, 1), True, clock)]
        if large:
            return [Structure((2, 1), True, clock)]
        found = [Structure(1, False, True)] if clock else []
        found += [Structure(1, True, clock)] if count >= 12 else []
        found += [Structure((1, 1), True, clock)] if count >= 30 and expiries > 1 else []
        return found or [Structure(1)]

    def line(self, number: int) -> tuple[np.ndarray, np.ndarray] | None:
        """An underlying's origin and direction among the model's assets, for `option_block`."""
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

    def _arranged(self, detail: Detail) -> tuple[list[list[smiles.Smile]], float]:
        """Each underlying's smiles as the objective has them, and the misfit left out."""
        found, offset = [], 0.0
        for own in self._smiles():
            own = smiles.sampled(own) if detail == "sample" else own
            if own and self.error == "vol" and detail != "fine":
                own, rests = zip(*map(smiles.condensed, own), strict=True)
                offset += 1e4 * sum(rests)
            found.append(list(own))
        return found, offset

    def objective(self, detail: Detail = "all") -> Objective:
        arranged, offset = self._arranged(detail)
        blocks = [
            option_block(table, self.line(number), self.error, self.method, self.dtype, detail)
            for number, own in enumerate(arranged)
            for table in (smiles.in_rows(own) if own else ())
        ]
        # A sample is padded like the whole, so that one compiled optimiser serves both.
        room = sum(-(-len(own) // smiles.ROWS) for own in self._smiles())
        return stacked(blocks, offset, bucket(room, 3, _ROOM))

    def cells(self, detail: Detail = "all") -> Cells:
        groups, first, top = [], 0, 0
        for own, quotes in zip(self._arranged(detail)[0], self.surfaces.values(), strict=True):
            places = smiles.places(own)
            for smile, (row, column) in zip(own, places, strict=True):
                groups.append(smiles.terms(smile, (top + row) * smiles.WIDTH + column, first, 1e4))
            first += len(quotes)
            if own:  # Each underlying begins a new block.
                top += (places[-1][0][-1] // smiles.ROWS + 1) * smiles.ROWS
        return Cells.of_terms(self.quoted, groups)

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

    def outliers(self, fitted: np.ndarray | None) -> np.ndarray:
        values = [None] * len(self.surfaces) if fitted is None else self._split(fitted)
        counted = self._split(self.weight > 0)
        return np.concatenate(list(map(outliers.find, self.surfaces.values(), counted, values)))

    def failures(self, fitted: np.ndarray) -> list[str]:
        poor, impossible = [], []
        every = zip(
            self.surfaces.items(), self._split(self.weight), self._split(fitted), strict=True
        )
        for (name, quotes), weight, own in every:
            impossible += contradictions.calendar(quotes, weight > 0, misses.called(name))
            if self.error == "price":  # An error in vol counts in proportion to its vega.
                weight = weight * quotes.maturity * np.exp(-(misses.deviations(quotes) ** 2))
            poor += misses.poor_fit(quotes, weight, own, misses.called(name))
        return impossible + poor

    def unfitted(self, model: Any) -> list[misses.Unfitted]:
        found = []
        for number, (name, quotes) in enumerate(self.surfaces.items()):
            if (aside := quotes.set_aside) is not None:
                own, asset = self.underlying(model, number)
                moneyness, maturity = aside.strike / aside.forward, aside.maturity
                terms = {"call": moneyness >= 1, "asset": asset, "return_error": True}
                prices, _ = price(own, moneyness, maturity, **terms, wings=False)
                if not (np.asarray(prices) > 0).all():  # Only then is it worth compiling the wings.
                    prices, _ = price(own, moneyness, maturity, **terms)
                vols = out_of_the_money_vols(np.asarray(prices), moneyness, maturity)
                found += misses.unfitted(name, quotes, vols)
        return found

    def arbitrage(self, model: Any) -> arbitrage.Arbitrage:
        surfaces = enumerate(self.surfaces.values())
        return arbitrage.scan((*self.underlying(model, i), quotes) for i, quotes in surfaces)

    def to_frame(self, fitted: np.ndarray) -> Any:
        import pandas as pd

        frames = [
            quotes.to_frame().assign(**self.label(number))
            for number, quotes in enumerate(self.surfaces.values())
        ]
        return pd.concat(frames, ignore_index=True).assign(model_vol=fitted)

    def label(self, number: int) -> dict[str, Any]:
        """The column that tells an underlying's rows from the others' in `to_frame`."""
        return {} if self.asset_count is None else {"asset": number}

    def markets(self, fitted: np.ndarray) -> list[Market]:
        return [
            Market(name, quotes.maturity, quotes.implied_vol, own, quotes, source=quotes)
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
    """The vols of prices over the forward."""
    lists = (x.astype(price.dtype) for x in (price, moneyness, maturity))
    return on_padded(lambda p, m, t: implied_vol(p, m, t, call=m >= 1), *lists).astype(float)


def _black(k: np.ndarray, s: np.ndarray) -> np.ndarray:
    return np.asarray(jax.jit(otm_price)(k, s))
