"""What a target provides."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import jax
import numpy as np

from ..._numerics.rows import bucket
from ..charts import Chart
from ..choices import Choices
from ..loss import Block, Objective
from .cells import Cells

# How closely an objective follows the data:
#   "sample"  some of the expiries, on a coarse quadrature
#   "rough"   all the data, on the coarse quadrature
#   "all"     all the data, on the full quadrature. These three share their compiled code.
#   "fine"    every quote by itself, on many more nodes. It is slow, and the last resort.
Detail = Literal["sample", "rough", "all", "fine"]


class Structure(NamedTuple):
    """A model that an automatic fit may try, by these options of `calibrate`."""

    d: Any
    jumps: bool = False
    clock: bool | Literal["parts"] = False


class Market(NamedTuple):
    """Quoted values of one kind, beside the model's.

    Attributes:
        name: What is quoted, such as `"vix"` or `"EURUSD"`.
        maturity: Each value's maturity in years.
        quoted: The market's values: vols and rates as decimals, futures in index points.
        fitted: The model's.
        quotes: The `Quotes`, if the values are implied vols.
        unit: The unit in which people give errors.
        factor: What turns an error into that unit.
        source: What was read, such as the `Quotes` or the `YieldCurve`, if anything.
        signed: Whether a quoted value may be zero or negative, as a rate may.
        remarks: What a summary should say about any fit to this market, by label.
    """

    name: str
    maturity: np.ndarray
    quoted: np.ndarray
    fitted: np.ndarray
    quotes: Any = None
    unit: str = "vol points"
    factor: float = 100.0
    source: Any = None
    signed: bool = False
    remarks: Mapping[str, str] = {}

    @property
    def errors(self) -> np.ndarray:
        """Model less market."""
        return self.fitted - self.quoted

    @property
    def rmse(self) -> float:
        """The unweighted root mean squared error."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def inside(self) -> np.ndarray:
        """For each quote that has a bid and an ask, whether the model lies between them."""
        bid, ask = (getattr(self.quotes, side, None) for side in ("bid_vol", "ask_vol"))
        if bid is None or ask is None:
            return np.zeros(0, bool)
        return ((bid <= self.fitted) & (self.fitted <= ask))[np.isfinite(bid + ask)]


class Target(abc.ABC):
    """Data to fit. The misfits of several targets add, in squared vol points or the like."""

    @property
    @abc.abstractmethod
    def quoted(self) -> np.ndarray:
        """The quoted values of all its `markets`, one after another."""

    @abc.abstractmethod
    def objective(self, detail: Detail = "all") -> Objective:
        """The misfit, in a form that is quick to differentiate."""

    def cells(self, detail: Detail = "all") -> Cells:
        """How `quoted` fills the objective's blocks. By default, one value a cell, in order."""
        return Cells.in_order(self.quoted)

    @abc.abstractmethod
    def value(self, model: Any) -> tuple[np.ndarray, float]:
        """The model's values by the public pricers, and the misfit that they have."""

    @abc.abstractmethod
    def markets(self, fitted: np.ndarray) -> list[Market]:
        """The result of `value`, beside the data."""

    @property
    def expiries(self) -> np.ndarray:
        """The calendar times at which a fitted clock should have knots."""
        return np.zeros(0)

    @property
    def is_large(self) -> bool:
        """Whether a sample would leave some of the data out."""
        return False

    def doubts(self, fitted: np.ndarray) -> list[str]:
        """Reasons to doubt a fit with these values."""
        return []

    def failures(self, fitted: np.ndarray) -> list[str]:
        """Where these values are far from the quotes, and where the quotes leave no better."""
        return []

    def outliers(self, fitted: np.ndarray | None) -> np.ndarray:
        """Which of `quoted` have weight and look like errors, given the model's values if any."""
        return np.zeros(len(self.quoted), bool)

    def without(self, outliers: np.ndarray) -> "Target":
        """The target with no weight on some that `outliers` found."""
        return self


@dataclasses.dataclass(frozen=True)
class MainTarget(Target):
    """The first argument of `calibrate`. It also decides what kind of model is fitted."""

    data: Any
    weight: np.ndarray
    error: Literal["vol", "price"]
    method: Any
    dtype: np.dtype

    unit: ClassVar[str] = "vol points"  # In which people give errors
    factor: ClassVar[float] = 100.0  # What turns an error into that unit
    details: ClassVar[tuple[Detail, ...]] = ("all",)  # Those of all the data, coarsest first

    @property
    @abc.abstractmethod
    def kind(self) -> type:
        """The class of a part, unless a start has another."""

    @property
    @abc.abstractmethod
    def levels(self) -> np.ndarray:
        """What scales the starts: each asset's usual variance, or the rates."""

    @abc.abstractmethod
    def check_start(self, start: Any) -> None:
        """Raise `ValueError` if the model cannot value these data."""

    @abc.abstractmethod
    def rmse(self, misfit: Any) -> Any:
        """A misfit as a weighted root mean squared error, in decimals."""

    @abc.abstractmethod
    def to_frame(self, fitted: np.ndarray) -> Any:
        """A DataFrame with a row for each quote, and the model's value beside it."""

    def without(self, outliers: np.ndarray) -> Self:
        return dataclasses.replace(self, weight=np.where(outliers, 0, self.weight))

    def unfitted(self, model: Any) -> list[Any]:
        """The model's errors on the quotes that the reader set aside, as `misses.Unfitted`."""
        return []

    def check_choices(self, choices: Choices) -> None:
        """Raise `ValueError` for options that these data do not take."""

    def with_defaults(self, choices: Choices) -> Choices:
        """The options, with what these data call for where the user chose nothing."""
        return choices

    def prior(self) -> Any:
        """A module that gives a model's standard scores, in place of the prior of `Penalty`."""
        return None

    def structures(self, joint: bool) -> list[Structure]:
        """What an automatic fit tries, smallest first, alone or in a `joint` fit. May be empty."""
        return []

    def charts(self, charts: Mapping[str, Chart], bounded: Mapping[str, Any]) -> dict[str, Chart]:
        """Charts that these data call for, in place of the parameters' own."""
        return {}

    def arbitrage(self, model: Any) -> Any:
        """For a model outside the Gindikin bound, the outcome of a scan of its prices, if any."""
        return None

    @property
    def count(self) -> int:
        """How many quotes have weight."""
        return int(np.count_nonzero(self.weight))

    @property
    def has_baseline(self) -> bool:
        """Whether a model of one factor can be fitted too, for comparison."""
        return False

    @property
    def end_levels(self) -> np.ndarray:
        """The `levels` at the shortest and at the longest maturities, in two rows."""
        return np.stack([self.levels] * 2)

    @property
    def asset_count(self) -> int | None:
        """How many assets a correlation model must have. `None` for other models."""
        return None


def stacked(blocks: Sequence[Block], offset: float = 0.0, room: int = 1) -> Objective:
    """An objective with room for at least `room` blocks."""
    spare = (bucket(len(blocks), 3, room) if room > 1 else len(blocks)) - len(blocks)

    def stack(*leaves: Any) -> Any:
        return np.pad(np.stack(leaves), [(0, spare)] + [(0, 0)] * np.ndim(leaves[0]))

    padded = jax.tree.map(stack, *blocks)
    counts: Any = np.int32(len(blocks)), np.asarray(offset, padded.times.dtype)
    return jax.device_put(Objective(padded, *counts))
