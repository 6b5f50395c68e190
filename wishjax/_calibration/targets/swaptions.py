"""A cube of swaption vols."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..._market.bachelier import normal_price
from ..._models.forward_rates import WishartHJM, moves_forward_rates
from ..._numerics.rows import bucket
from ..._pricing.products.swaptions import swaption_vol
from ..charts import Chart, Stable
from ..choices import Choices
from ..coordinates import field
from ..diagnostics import swaption_outliers
from ..loss import Objective
from .base import Detail, MainTarget, Market, Structure, stacked
from .cells import Cells
from .swaption_blocks import FARTHEST, ROWS, least_vol, smile_blocks, smile_table
from .swaption_prior import RatePrior

_UNIT = 1e-3  # Errors count in tens of basis points.
# Prices are good to 0.1 bp, so that much is added to every misfit. It also keeps the prior, which
# multiplies the misfit, from vanishing on quotes without noise.
_NOISE = (1e-5 / _UNIT) ** 2
_STARTS = 6
_SAMPLE_ROWS = 2 * ROWS
_SLOWEST = 0.02  # Mean reversion of the covariance, a year
_CALM_ALPHA = 50.0  # With it the covariance is nearly certain, and smiles are nearly flat.


class SwaptionTarget(MainTarget):
    unit: ClassVar = "bp"
    factor: ClassVar = 1e4

    @property
    def kind(self) -> type:
        return WishartHJM

    @property
    def quoted(self) -> np.ndarray:
        return self.data.normal_vol

    @property
    def expiries(self) -> np.ndarray:
        return np.unique(self.data.expiry[self.weight > 0])

    @property
    def has_smiles(self) -> bool:
        """Whether any quote is over a quarter of a standard deviation from the money."""
        return bool((self._deviations()[self.weight > 0] > 0.25).any())

    @property
    def is_large(self) -> bool:
        return len(self._table().item) > _SAMPLE_ROWS

    @property
    def levels(self) -> np.ndarray:
        """The usual vol, and the usual excess of alpha over its bound."""
        usual = np.median(self.quoted[self.weight > 0])
        return np.array([usual, 0.25 if self.has_smiles else _CALM_ALPHA])

    def check_start(self, start: Any) -> None:
        if not moves_forward_rates(start):
            raise ValueError(
                "start must be a WishartHJM, or a Sum or Clocked made of those, got "
                f"{type(start).__name__}"
            )

    def check_choices(self, choices: Choices) -> None:
        if choices.jumps:
            raise ValueError("jumps (--jumps) apply to options on assets, not to swaptions")

    def with_defaults(self, choices: Choices) -> Choices:
        """Without a start the model has a clock, and it has no smile if no quote shows one."""
        if choices.start is not None:
            return choices
        frozen, starts = choices.frozen or {}, _STARTS if choices.starts is None else choices.starts
        if not self.has_smiles and isinstance(frozen, Mapping):
            held: dict[str, Any] = {"alpha": _CALM_ALPHA}
            if isinstance(choices.d, tuple):
                held |= {f"part{i}.rho": np.zeros(d) for i, d in enumerate(choices.d)}
            else:
                held["rho"] = np.zeros(choices.d or 2)
            given = {field(str(name)) for name in (*frozen, *(choices.bounds or ()))}
            frozen = {k: x for k, x in held.items() if field(k) not in given} | dict(frozen)
        return dataclasses.replace(
            choices, clock=choices.clock or True, starts=starts, frozen=frozen
        )

    def structures(self, joint: bool) -> list[Structure]:
        """A whole cube always carries a further part. Fewer quotes may not."""
        count = self.count * self.has_smiles
        sizes = [(2, 1)] if count >= 300 else [2, (2, 1)] if count >= 100 else [1, 2]
        return [Structure(d, clock=True) for d in sizes]

    def charts(self, charts: Mapping[str, Chart], bounded: Mapping[str, Any]) -> dict[str, Chart]:
        """Swaps run for decades, so the covariance must revert unless the user bounds M."""
        free = (name for name in charts if field(name) == "M" and name not in bounded)
        return {name: Stable(charts[name].shape, 1.0, _SLOWEST / 2) for name in free}

    def prior(self) -> RatePrior:
        quotes = self.data[self.weight > 0]
        last = quotes.expiry + quotes.tenor
        latest = np.median(quotes.normal_vol[last >= np.quantile(last, 0.9)])
        usual, excess = self.levels
        fields: Any = (np.asarray(x, self.dtype) for x in (usual, latest, 1 + excess))
        return RatePrior(*fields)

    def rmse(self, misfit: Any) -> Any:
        return _UNIT * np.maximum(misfit - _NOISE, 0) ** 0.5

    def objective(self, detail: Detail = "all") -> Objective:
        rows = self._table()
        item, used = rows.item, rows.used
        room = bucket(len(item) // ROWS, 3, 8)
        if detail == "sample":
            # Multiples of the golden ratio spread evenly over both expiries and tenors.
            real = np.flatnonzero((used * self.weight[item]).any(1))
            order = real[np.argsort(np.arange(len(real)) * (5**0.5 - 1) / 2 % 1)]
            chosen = np.resize(order, min(_SAMPLE_ROWS, len(item)))
            item, used = item[chosen], used[chosen]
        weight = used * self.weight[item]
        scale = np.sqrt(weight / weight.sum()) / _UNIT
        blocks = smile_blocks(self.data, item, scale, self.error, self.method, self.dtype)
        return stacked(blocks, _NOISE, room)

    def cells(self, detail: Detail = "all") -> Cells:
        return Cells.in_order(self.quoted)._replace(cell=self._table().cell)

    def value(self, model: Any) -> tuple[np.ndarray, float]:
        quotes = self.data
        terms = quotes.strike, quotes.expiry, quotes.tenor
        market = {"curve": quotes.curve, "frequency": quotes.frequency}
        vols = np.asarray(swaption_vol(model, *terms, **market, return_error=True)[0], float)
        root_time, distance = np.sqrt(quotes.expiry), abs(quotes.offset)
        if self.error == "price":
            ours, theirs = (
                normal_price(distance, x * root_time) for x in (vols + 1e-12, self.quoted)
            )
        else:
            least = least_vol(distance, quotes.expiry, self.quoted)
            ours, theirs = np.maximum(vols, least), np.maximum(self.quoted, least)
        errors = (np.asarray(ours, float) - np.asarray(theirs, float)) / _UNIT
        return vols, _NOISE + float(np.average(errors**2, weights=self.weight))

    def outliers(self, fitted: np.ndarray | None) -> np.ndarray:
        # The model is not fitted to far quotes, so it is no judge of them.
        counted = (self.weight > 0) & (self._deviations() <= FARTHEST)
        return swaption_outliers.find(self.data, counted, fitted)

    def markets(self, fitted: np.ndarray) -> list[Market]:
        remarks = {}
        if not self.has_smiles:
            remarks["Smiles"] = (
                "not determined by quotes at the money. Without a start, the fit holds rho at 0 "
                f"and alpha at {_CALM_ALPHA:g}, which keeps them nearly flat"
            )
        if (far := self._deviations() > FARTHEST).any() and not far.all():
            rest = 1e4 * np.sqrt(np.mean((fitted - self.quoted)[~far] ** 2))
            remarks["Far quotes"] = (
                f"{far.sum()} lie over {FARTHEST:g} standard deviations from the money, and were "
                f"not matched. The RMSE of the others is {rest:.3g} bp"
            )
        market = Market("swaptions", self.data.expiry, self.quoted, fitted, None, "bp", self.factor)
        return [market._replace(source=self.data, remarks=remarks)]

    def to_frame(self, fitted: np.ndarray) -> Any:
        return self.data.to_frame().assign(strike=self.data.strike, model_vol=fitted)

    def _deviations(self) -> np.ndarray:
        return abs(self.data.offset) / (self.quoted * np.sqrt(self.data.expiry))

    def _table(self) -> Any:
        return smile_table(self.data)
