"""Yield curves."""

import dataclasses
import datetime
from collections.abc import Iterable
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numerics import checks
from .quotes import FLOAT, frozen


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class YieldCurve:
    """Zero rates or par yields on one day.

    The arguments become attributes of the same names. `maturity` and `rate` are read-only 1-D
    float64 NumPy arrays, sorted by maturity. A curve is a pytree whose one leaf is `rate`, and
    `rate` may be traced, so prices have derivatives in it.

    Args:
        maturity: Distinct maturities in years.
        rate: Rates as decimals.
        kind: `"zero"` for continuously compounded zero rates, `"par"` for the coupon rates of
            bonds priced at par.
        frequency: Coupons a year of the par bonds.
        date: The day of the curve.
        name: A label for reports.
        notes: What was inferred while reading.
    """

    maturity: NDArray[np.float64]
    rate: NDArray[np.float64]
    kind: Literal["par", "zero"]
    frequency: int
    date: datetime.date | None
    name: str
    notes: tuple[str, ...]

    def __init__(
        self,
        maturity: ArrayLike,
        rate: ArrayLike,
        *,
        kind: Literal["par", "zero"] = "zero",
        frequency: int = 2,
        date: datetime.date | None = None,
        name: str = "",
        notes: Iterable[str] = (),
    ) -> None:
        times = np.atleast_1d(checks.positive("maturity", maturity, FLOAT))
        traced = checks.is_traced(rate)
        rates = checks.array("rate", rate, checks.float_dtype(rate) if traced else FLOAT)
        rates = checks.namespace(rates).atleast_1d(rates)
        if times.ndim != 1 or not times.size or rates.shape != times.shape:
            raise ValueError(
                "maturity and rate must be 1-D, not empty and of one length, "
                f"got shapes {times.shape} and {rates.shape}"
            )
        rates = checks.require("rate", rates, abs(rates) < 1, "a decimal (0.05 for 5%)")
        if kind not in ("par", "zero"):
            raise ValueError(f"kind must be 'par' or 'zero', got {kind!r}")
        if frequency not in range(1, 13):
            raise ValueError(f"frequency must be a whole number from 1 to 12, got {frequency!r}")
        if date is not None:
            checks.instance("date", date, datetime.date)
        order = np.argsort(times)
        times, rates = times[order], rates[order]
        if (repeated := times[1:][np.diff(times) == 0]).size:
            raise ValueError(f"maturity must not repeat, got {repeated[0]:g} twice")
        vars(self).update(
            maturity=frozen(times, times.shape),
            rate=rates if traced else frozen(rates, times.shape),
            kind=kind,
            frequency=int(frequency),
            date=date.date() if isinstance(date, datetime.datetime) else date,
            name=str(name),
            notes=tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.maturity)

    def __repr__(self) -> str:
        label = " ".join(str(part) for part in (self.name, self.date) if part)
        known = hasattr(self.rate, "min") and not checks.is_traced(self.rate)
        levels = f", {self.rate.min():.2%} to {self.rate.max():.2%}" if known else ""
        return (
            f"YieldCurve({label + ': ' if label else ''}{len(self)} "
            f"{'par yields' if self.kind == 'par' else 'zero rates'} "
            f"from {self.maturity[0]:.3g} to {self.maturity[-1]:.3g} years{levels})"
        )


def _flatten(curve: YieldCurve) -> tuple[tuple[Any], tuple[Any, ...]]:
    fixed = curve.kind, curve.frequency, curve.date, curve.name, curve.notes
    return (curve.rate,), (tuple(curve.maturity.tolist()), *fixed)


def _unflatten(fixed: tuple[Any, ...], leaves: Any) -> YieldCurve:
    curve, (maturity, *rest) = object.__new__(YieldCurve), fixed
    names = (field.name for field in dataclasses.fields(YieldCurve))
    values = frozen(maturity, (len(maturity),)), *leaves, *rest
    vars(curve).update(zip(names, values, strict=True))
    return curve


jax.tree_util.register_pytree_node(YieldCurve, _flatten, _unflatten)
