"""A yield curve."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._market.swaps import coupon_room, coupon_schedule
from ..._models.short_rate import WishartShortRate
from ..._numerics import checks
from ..._pricing.products import bonds
from ..._transform import engine
from ..._transform.method import Method
from ..charts import AtLeast, Chart
from ..choices import Choices
from ..loss import Block, Objective
from .base import Detail, MainTarget, Market, stacked

_UNIT = 1e-3  # Errors count in tens of basis points.
_CHUNK = 32  # Coupon dates that are priced at once


class CurveTarget(MainTarget):
    unit: ClassVar = "bp"
    factor: ClassVar = 1e4

    @property
    def has_baseline(self) -> bool:
        return True

    def check_choices(self, choices: Choices) -> None:
        if choices.error != "vol":
            raise ValueError(f"error must be 'vol' or, for options, 'price', got {choices.error!r}")
        for name in ("auto", "clock", "robust"):
            if getattr(choices, name):
                raise ValueError(
                    f"{name} (--{name}) applies to option quotes, not to a yield curve"
                )
        if isinstance(choices.d, tuple):
            raise ValueError(
                f"a sum of parts needs option quotes: d must be one number, got {choices.d}"
            )

    def charts(self, charts: Mapping[str, Chart], bounded: Mapping[str, Any]) -> dict[str, Chart]:
        """Left free, the floor `a` runs far below zero to buy convexity with an absurd vol."""
        if "a" not in charts or "a" in bounded:
            return {}
        floor = math.floor(100 * min(self.quoted.min(), 0)) / 100 - 0.02
        return {"a": AtLeast((), charts["a"].unit, floor)}

    @property
    def kind(self) -> type:
        return WishartShortRate

    @property
    def quoted(self) -> np.ndarray:
        return self.data.rate

    @property
    def levels(self) -> np.ndarray:
        return self.data.rate

    def check_start(self, start: Array) -> None:
        checks.instance("start", start, WishartShortRate)

    def rmse(self, misfit: Array) -> Any:
        return _UNIT * misfit**0.5

    def objective(self, detail: Detail = "all") -> Objective:
        curve, scale = self.data, np.sqrt(self.weight / self.weight.sum()) / _UNIT
        arrays = np.zeros((1, 0)), curve.maturity, curve.rate, scale
        times, maturity, rate, scale = (x.astype(self.dtype) for x in arrays)
        coupons = _coupons(curve, self.dtype) if curve.kind == "par" else None
        return stacked([_Rates(times, maturity, rate[None], scale, coupons, self.method)])

    def value(self, model: Any) -> tuple[np.ndarray, float]:
        curve = self.data
        if curve.kind == "par":
            rates = np.asarray(
                bonds.par_rate(model, curve.maturity, frequency=curve.frequency), float
            )
        else:
            rates = np.asarray(bonds.zero_rate(model, curve.maturity), float)
        return rates, float(np.average(((rates - curve.rate) / _UNIT) ** 2, weights=self.weight))

    def markets(self, fitted: np.ndarray) -> list[Market]:
        remark = "not determined by one curve: freeze Q before pricing rate options"
        market = Market("curve", self.data.maturity, self.quoted, fitted, None, "bp", self.factor)
        return [market._replace(source=self.data, signed=True, remarks={"Volatility": remark})]

    def to_frame(self, fitted: np.ndarray) -> Any:
        import pandas as pd

        curve = self.data
        return pd.DataFrame({"maturity": curve.maturity, "rate": curve.rate, "model_rate": fitted})


class _Coupons(NamedTuple):
    """The payments of par bonds. There is room for all, so no shape depends on which coincide."""

    dates: Float[Array, "room chunk"]  # Each once, and then spare ones
    used: Bool[Array, " room"]
    place: Int[Array, "tenors coupons"]  # Of each payment among the flattened dates
    accrual: Float[Array, "tenors coupons"]


def _coupons(curve: Any, dtype: np.dtype) -> _Coupons:
    count = coupon_room(curve.maturity, curve.frequency)
    dates, accrual = coupon_schedule(curve.maturity, curve.frequency, count)
    # Dates that differ only by rounding are one.
    _, first, place = np.unique(dates.round(12), return_index=True, return_inverse=True)
    distinct = np.resize(dates.ravel()[first], (math.ceil(dates.size / _CHUNK), _CHUNK)).astype(
        dtype
    )
    used = _CHUNK * np.arange(len(distinct)) < len(first)
    arrays: Any = distinct, used, place.reshape(dates.shape).astype(np.int32), accrual.astype(dtype)
    return _Coupons(*arrays)


class _Rates(Block):
    times: Any  # Empty, since a short-rate model has no clock.
    maturity: Any
    rate: Any
    scale: Any
    coupons: _Coupons | None  # None for zero rates
    method: Method | None

    @property
    def quoted(self) -> Float[Array, "1 tenors"]:
        return self.rate

    def quoting(self, quoted: Array) -> "_Rates":
        return dataclasses.replace(self, rate=quoted)

    def residuals(self, model: Any, times: Array) -> Float[Array, "1 tenors"]:
        method = engine.fastest(model.process.d) if self.method is None else self.method

        def log_bond(t: Array) -> Array:
            return method.exponent(bonds.discounting(model), t, -model.a)

        if self.coupons is None:
            rate = -log_bond(self.maturity) / self.maturity
        else:
            dates, used, place, accrual = self.coupons
            logs = jax.lax.map(
                lambda chunk: jax.lax.cond(chunk[0], log_bond, jnp.zeros_like, chunk[1]),
                (used, dates),
            )
            rate = bonds.par_yield(logs.ravel()[place], accrual)
        return self.scale * (rate - self.rate)
