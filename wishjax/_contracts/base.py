"""What a contract provides."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._models.base import AssetModel
from .._numerics import checks
from .dates import Time
from .path import Path

FLOAT = np.dtype(np.float64)


class Market(NamedTuple):
    """A snapshot on the dates of a contract on one asset, for a few values of the spot.

    Attributes:
        model: The model.
        asset: Which of its assets, if it has several.
        spot: The snapshot's own spot.
        spots: The values that it is given.
        times: The dates in years, negative in the past.
        forwards: The forward prices. A past fixing stands in place of its forward.
        discount: The discount factors, which are zero in the past.
    """

    model: AssetModel
    asset: int | None
    spot: Float[Array, ""]
    spots: Float[Array, " spots"]
    times: Float[np.ndarray, " dates"]
    forwards: Float[Array, "spots dates"]
    discount: Float[Array, " dates"]

    @property
    def ahead(self) -> Float[np.ndarray, " dates"]:
        """The time left until each date."""
        return np.maximum(self.times, 0)


class Contract(eqx.Module):
    """The base of all contracts. A subclass supplies `dates` and `payoff`.

    Two fields have a meaning if the subclass has them. `past` lists the prices that were fixed on
    the dates before the snapshot's. `asset` picks one asset of a model of several.
    """

    # Whether the payoff is known to be continuous in the path. Otherwise vega searches for jumps.
    smoothed: ClassVar[bool] = False
    # Whether the payoff is a share of a notional of one, rather than an amount of the asset.
    per_notional: ClassVar[bool] = False
    # Whether `learned` must see sample paths before the contract has a payoff.
    learns: ClassVar[bool] = False

    @abc.abstractmethod
    def dates(self) -> Sequence[Time]:
        """The times at which prices are fixed or payments made, in order, as years or dates."""

    @abc.abstractmethod
    def payoff(self, path: Path) -> Float[Array, ""]:
        """The sum of the discounted payments on one path, written in `jax.numpy`."""

    # The methods below are internal. They make a valuation faster or more accurate.

    @property
    def continuous(self) -> bool:
        """Whether it watches the price between its dates, so that `path.steps` must be fine."""
        return False

    @property
    def price_shape(self) -> tuple[int, ...] | None:
        """The shape of the prices on one date that it needs, or `None` if it takes any."""
        return None

    def with_past(self, times: np.ndarray) -> tuple[np.ndarray, Any]:
        """Of its dates in years, those that the path holds, and the prices fixed on the first."""
        return times, getattr(self, "past", None)

    def exact(self, market: Market) -> Float[Array, " spots"] | None:
        """The values by a transform, if there is one."""
        return None

    def exercised_today(self, market: Market) -> Float[Array, " spots"] | None:
        """What the holder may take today instead of keeping the contract, if anything."""
        return None

    def neighbour(self) -> "Contract | None":
        """A similar contract on the same dates that has `exact` values, as a control variate."""
        return None

    def hedged(self, path: Path) -> tuple[Float[Array, ""], Float[Array, " hedges"]]:
        """The payoff, and gains of mean zero from trading the asset, as control variates."""
        return self.payoff(path), jnp.zeros(0, path.prices.dtype)

    def lesson(self, path: Path) -> Any:
        """The arrays that `learned` needs of one path."""
        return None

    def learned(self, lessons: Any) -> "Contract":
        """The contract with its holder's decisions, from `lesson`s with a first axis for paths."""
        return self

    def strikes(self) -> Sequence[Any]:
        """Up to four strikes of puts at its last date that would make good control variates."""
        return ()

    def levels(self) -> Sequence[Any]:
        """Prices at which the payoff soon steps or bends. They limit the bump of the spot."""
        return ()

    def replaced(self, **changes: Any) -> Self:
        """A copy with some fields changed, unchecked."""
        copy = object.__new__(type(self))
        for field in dataclasses.fields(self):
            object.__setattr__(copy, field.name, changes.get(field.name, getattr(self, field.name)))
        return copy

    def without_times(self) -> Self:
        """A copy for compiled code, which reads times and past fixings from the path."""
        unread = (x.name for x in dataclasses.fields(self) if x.metadata.keys() & {"times", "past"})
        return self.replaced(**dict.fromkeys(unread))


class OnOneAsset(Contract):
    """A contract of ours on one asset."""

    smoothed: ClassVar = True

    @property
    def price_shape(self) -> tuple[int, ...]:
        return ()


class Option(OnOneAsset):
    """A call or a put on one asset. `sign` is 1 for a call and −1 for a put."""

    strike: eqx.AbstractVar[Float[Array, ""]]
    sign: eqx.AbstractVar[Float[Array, ""]]

    @property
    def call(self) -> Any:
        return self.sign > 0

    def intrinsic(self, price: Any) -> Any:
        return checks.namespace(self, price).maximum(self.sign * (price - self.strike), 0)

    def at_expiry(self, path: Path) -> Float[Array, ""]:
        return path.discount[-1] * self.intrinsic(path.prices[-1])

    def strikes(self) -> Sequence[Any]:
        return (self.strike,)


def past_field() -> Any:
    """A field of past fixings that the payoff reads from the path."""
    return eqx.field(metadata={"past": True})


def number(name: str, value: Any) -> Any:
    """One finite number. It stays NumPy's unless traced, so that a long book is built quickly."""
    return checks.shaped(name, value, _dtype(value), ())


def amount(name: str, value: Any) -> Any:
    """One number that is not negative."""
    x = number(name, value)
    return checks.require(name, x, x >= 0, "non-negative")


def prices(name: str, value: Any) -> Any:
    return checks.positive(name, value, _dtype(value))


def checked_past(past: Any) -> Any:
    return None if past is None else prices("past", past)


def call_sign(call: Any) -> Any:
    flag = checks.namespace(call).asarray(call)
    if flag.dtype != bool or flag.ndim:
        raise ValueError(f"call must be True or False, got {call!r:.40}")
    return checks.namespace(flag).where(flag, 1.0, -1.0)


def checked_asset(asset: Any) -> int | None:
    return None if asset is None else checks.integer("asset", asset, 0, checks.MAX_DIMENSION - 1)


def _dtype(value: Any) -> np.dtype:
    return checks.float_dtype(value) if checks.is_traced(value) else FLOAT
