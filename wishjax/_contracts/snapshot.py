"""A model with the market of its day."""

import datetime
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._market.arrays import DAYS_A_YEAR
from .._market.curves import YieldCurve
from .._market.discounting import zero_rates
from .._models import rolling
from .._models.base import AssetModel, check_assets
from .._models.rates import is_rate_model
from .._numerics import checks
from .._numerics.parameters import Parameterised, SavedAs
from .dates import as_date, in_years


class ZeroRates(Parameterised):
    """Continuously compounded zero rates, linear between their maturities and flat outside.

    The maturities count from the day on which the curve was made, `age` years ago.
    """

    maturity: Float[Array, " knots"]
    zero_rate: Float[Array, " knots"]
    age: Float[Array, ""]

    saved_as: ClassVar = SavedAs("ZeroRates", 3, ("maturity", "zero_rate", "age"))

    def __init__(self, maturity: Any, zero_rate: Any, age: Any = 0.0) -> None:
        dtype = checks.float_dtype(maturity, zero_rate)
        maturity = checks.positive("maturity", maturity, dtype)
        if maturity.ndim != 1 or not maturity.size:
            raise ValueError(f"maturity must be a non-empty 1-D array, got shape {maturity.shape}")
        rising = checks.namespace(maturity).diff(maturity, prepend=0) > 0
        self.maturity = jnp.asarray(checks.require("maturity", maturity, rising, "increasing"))
        self.zero_rate = jnp.asarray(checks.shaped("zero_rate", zero_rate, dtype, maturity.shape))
        age = checks.shaped("age", age, dtype, ())
        self.age = jnp.asarray(checks.non_negative("age", age, dtype))

    def integral(self, t: Any) -> Any:
        """The integral of the forward rate from today to t."""
        xp = checks.namespace(self, t)
        maturity, rate, age = (xp.asarray(x) for x in (self.maturity, self.zero_rate, self.age))
        until, before = (x * xp.interp(x, maturity, rate) for x in (t + age, age))
        return (until - before).astype(t.dtype)

    def rolled(self, elapsed: Any) -> "ZeroRates":
        age = checks.namespace(self.age).asarray(self.age) + elapsed
        return eqx.tree_at(lambda curve: curve.age, self, jnp.asarray(age))


class Snapshot(Parameterised):
    """A model with the spot, the curves and the date that it belongs to.

    `fit.snapshot()` takes them from the quotes. `save` and `load` keep a snapshot in a file.

    Args:
        model: A model of one asset or several, or of rates.
        spot: The price today. For several assets, one for each. A model of rates needs none: it
            takes its curve as `rate=`.
        rate: The continuously compounded interest rate, or a `YieldCurve`. A curve is linear in
            its zero rates, and flat beyond its ends.
        dividend: The dividend yield or foreign rate, likewise. For several assets it may be a
            list with one for each.
        date: The day, as a `datetime.date` or as text such as `"2024-03-15"`. Without it, all
            times must be given in years.
    """

    model: AssetModel
    spot: Float[Array, "*assets"]
    rate: ZeroRates
    dividend: tuple[ZeroRates, ...]
    date: datetime.date | None = eqx.field(static=True)

    saved_as: ClassVar = SavedAs("Snapshot", 3, ("model", "spot", "rate", "dividend"), ("date",))

    def __init__(
        self, model: Any, spot: Any = None, rate: Any = 0.0, dividend: Any = 0.0, date: Any = None
    ) -> None:
        if is_rate_model(model):
            count, shape, spot = 1, (), 1.0 if spot is None else spot
        else:
            check_assets(model)
            count, shape = model.asset_count, model.asset_shape
        dtype = model.dtype
        spot = checks.shaped("spot", spot, dtype, shape)
        listed = isinstance(dividend, list | tuple) or getattr(dividend, "ndim", 0) > 0
        if listed and len(dividend) != count:
            raise ValueError(
                f"dividend must be one number or YieldCurve, or a list of {count}, one for each "
                f"asset, got {len(dividend)}"
            )
        self.model = model
        self.spot = jnp.asarray(checks.positive("spot", spot, dtype))
        self.rate = _curve("rate", rate, dtype)
        dividends = dividend if listed else [dividend] * count
        self.dividend = tuple(_curve("dividend", each, dtype) for each in dividends)
        self.date = None if date is None else as_date("date", date)

    def years(self, t: Any) -> Any:
        """Dates as years of 365 days from the snapshot's date. Numbers are years already."""
        return checks.array("t", in_years(t, self.date), self.model.dtype)

    def discount(self, t: Any) -> Float[Array, "*batch"]:
        """The discount factors to `t`, which holds years or dates."""
        integral = self.rate.integral(self._ahead(t))
        return checks.namespace(integral).exp(-integral)

    def forward(self, t: Any) -> Float[Array, "*batch"]:
        """The forward prices for `t`, with a last axis for the assets if there are several."""
        t, xp = self._ahead(t), checks.namespace(self.spot, self.rate, self.dividend, t)
        carry = xp.stack([self.rate.integral(t) - each.integral(t) for each in self.dividend], -1)
        return xp.asarray(self.spot) * xp.exp(carry).reshape(t.shape + self.spot.shape)

    def rolled(self, days: Any = 1) -> "Snapshot":
        """The snapshot some calendar days later, with the same spot and the same state.

        The model's clocks, the forward rates and the dividends stay on their days, so a weekend or
        an event comes nearer. A snapshot with a date moves by whole days.
        """
        if is_rate_model(self.model):
            raise ValueError("the snapshot of a model of rates cannot be rolled: fit the new day")
        dtype, date = self.model.dtype, self.date
        days = checks.non_negative("days", checks.shaped("days", days, dtype, ()), dtype)
        if date is not None:
            if checks.is_traced(days) or days % 1:
                raise ValueError(
                    f"days must be a concrete whole number for a snapshot with a date, got {days}"
                )
            date += datetime.timedelta(int(days))
        elapsed = days / dtype.type(DAYS_A_YEAR)
        rate, *dividend = (curve.rolled(elapsed) for curve in (self.rate, *self.dividend))
        return Snapshot(rolling.rolled(self.model, elapsed), self.spot, rate, dividend, date)

    def _ahead(self, t: Any) -> Any:
        t = self.years(t)
        return checks.require("t", t, t >= 0, "today or later, in years")


def _curve(name: str, value: Any, dtype: np.dtype) -> ZeroRates:
    if isinstance(value, YieldCurve):
        value = ZeroRates(*zero_rates(value))
    elif not isinstance(value, ZeroRates):
        rate = checks.shaped(name, value, dtype, ())
        rate = checks.require(name, rate, abs(rate) < 1, "a decimal (0.05 for 5%)")
        value = ZeroRates(np.ones(1, dtype), rate[None])
    return jax.tree.map(lambda x: x if x.dtype == dtype else x.astype(dtype), value)
