"""A set of option quotes, and the record of those left out."""

import dataclasses
import datetime
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numerics import checks

if TYPE_CHECKING:
    import pandas as pd

FLOAT = np.dtype(np.float64)
_COLUMNS = "maturity", "strike", "forward", "discount", "implied_vol", "bid_vol", "ask_vol", "line"


def frozen(values: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """A flat read-only copy."""
    copy = np.broadcast_to(values, shape).flatten()
    copy.flags.writeable = False
    return copy


class DroppedQuote(NamedTuple):
    """A quote that was left out: its line in the file, why, and which option it is."""

    line: int
    reason: str
    option: str


class Dropped(Mapping[str, int]):
    """The quotes left out while reading: a mapping from reason to count, largest first.

    Attributes:
        rows: A named tuple `(line, reason, option)` for each quote, by line. A line with a call
            beside a put, or a row of a grid, holds several quotes.
    """

    def __init__(self, rows: Iterable[tuple[int, str, str]] = ()) -> None:
        self.rows = tuple(map(DroppedQuote._make, sorted(rows)))
        self._counts = dict(Counter(row.reason for row in self.rows).most_common())

    def __getitem__(self, reason: str) -> int:
        return self._counts[reason]

    def __iter__(self) -> Iterator[str]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return f"Dropped({self._counts})"

    def __str__(self) -> str:
        return ", ".join(f"{count} {reason}" for reason, count in self.items()) or "none"

    def to_frame(self) -> "pd.DataFrame":
        """The listing as a DataFrame with columns `line`, `reason` and `option`."""
        import pandas as pd

        return pd.DataFrame(list(self.rows), columns=pd.Index(DroppedQuote._fields))


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Quotes:
    """Implied volatilities of European options on one underlying at one time.

    The array arguments are broadcast together and flattened. They become attributes of the same
    names: read-only 1-D float64 NumPy arrays. `len(quotes)` counts the quotes, and
    `quotes[mask]` selects some by a Boolean mask, a slice or indices.

    Args:
        strike: Strikes.
        maturity: Times to expiry in years.
        implied_vol: Black volatilities as decimals.
        forward: Forwards to each quote's expiry.
        discount: Discount factors to each quote's expiry.
        bid_vol: Volatilities of the bids, NaN where there is none.
        ask_vol: Volatilities of the asks, NaN where there is none.
        line: Each quote's line in its file, as integers.
        date: The quote date.
        name: A label for reports.
        notes: What was inferred while reading.
        warnings: Reasons to doubt the quotes.
        dropped: What was left out while reading. The attribute maps each reason to a count;
            its `rows` and `to_frame()` list the quotes by line.
        set_aside: The sound quotes among those, which only the reader's default limits on maturity
            and on distance from the money left out. A selection has none.
    """

    strike: NDArray[np.float64]
    maturity: NDArray[np.float64]
    implied_vol: NDArray[np.float64]
    forward: NDArray[np.float64]
    discount: NDArray[np.float64]
    bid_vol: NDArray[np.float64] | None
    ask_vol: NDArray[np.float64] | None
    line: NDArray[np.int64] | None
    date: datetime.date | None
    name: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    dropped: Dropped
    set_aside: "Quotes | None" = None

    def __init__(
        self,
        strike: ArrayLike,
        maturity: ArrayLike,
        implied_vol: ArrayLike,
        forward: ArrayLike = 1.0,
        discount: ArrayLike = 1.0,
        *,
        bid_vol: ArrayLike | None = None,
        ask_vol: ArrayLike | None = None,
        line: ArrayLike | None = None,
        date: datetime.date | None = None,
        name: str = "",
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        dropped: Dropped | None = None,
        set_aside: "Quotes | None" = None,
    ) -> None:
        required = {
            "strike": strike,
            "maturity": maturity,
            "implied_vol": implied_vol,
            "forward": forward,
            "discount": discount,
        }
        if checks.is_traced(required):
            raise ValueError("Quotes holds concrete arrays: build it outside jit, vmap and grad")
        arrays = {key: checks.positive(key, value, FLOAT) for key, value in required.items()}
        for key, value in (("bid_vol", bid_vol), ("ask_vol", ask_vol)):
            if value is not None:
                side = np.asarray(value, FLOAT)
                ok = ~(side < 0) & ~np.isinf(side)
                arrays[key] = checks.require(key, side, ok, "non-negative or NaN")
        if line is not None:
            arrays["line"] = np.asarray(line, np.int64)
        shape = checks.broadcast_shape(**{key: x.shape for key, x in arrays.items()})
        if 0 in shape:
            raise ValueError("Quotes must hold at least one quote, got none")
        if date is not None:
            checks.instance("date", date, datetime.date)
        if set_aside is not None:
            checks.instance("set_aside", set_aside, Quotes)
        vars(self).update(
            {key: frozen(arrays[key], shape) if key in arrays else None for key in _COLUMNS},
            date=date.date() if isinstance(date, datetime.datetime) else date,
            name=str(name),
            notes=tuple(notes),
            warnings=tuple(warnings),
            dropped=Dropped() if dropped is None else dropped,
            set_aside=set_aside,
        )
        if self.bid_vol is not None and self.ask_vol is not None:
            ordered = ~(self.bid_vol > self.ask_vol)
            checks.require("bid_vol", self.bid_vol, ordered, "at most ask_vol")

    def _columns(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _COLUMNS if getattr(self, key) is not None}

    def __len__(self) -> int:
        return len(self.strike)

    def __getitem__(self, selection: Any) -> "Quotes":
        index = selection if isinstance(selection, slice) else np.asarray(selection)
        columns = {key: x[index] for key, x in self._columns().items()}
        return dataclasses.replace(self, **columns, set_aside=None)

    def __repr__(self) -> str:
        label = " ".join(str(part) for part in (self.name, self.date) if part)
        moneyness = self.strike / self.forward
        return (
            f"Quotes({label + ': ' if label else ''}{len(self)} quotes, "
            f"{len(np.unique(self.maturity))} maturities "
            f"from {self.maturity.min():.3g} to {self.maturity.max():.3g} years, "
            f"strikes {moneyness.min():.0%} to {moneyness.max():.0%} of the forward, "
            f"vols {self.implied_vol.min():.1%} to {self.implied_vol.max():.1%})"
        )

    def __str__(self) -> str:
        lines = [repr(self), *(f"  {note}" for note in self.notes)]
        if self.dropped:
            lines.append(f"  Dropped: {self.dropped}.")
        return "\n".join(lines + [f"  Warning: {warning}" for warning in self.warnings])

    def to_frame(self) -> "pd.DataFrame":
        """The quotes as a DataFrame, one a row, which `read_quotes` reads back."""
        import pandas as pd

        return pd.DataFrame(self._columns())


def joined(first: Quotes, *others: Quotes) -> Quotes:
    """All these quotes in turn, with the labels of the first."""
    every, columns = (first, *others), {}
    for key in _COLUMNS:
        own = [getattr(quotes, key) for quotes in every]
        if key.endswith("_vol") and any(x is not None for x in own):
            own = [
                np.full(len(q), np.nan) if x is None else x for q, x in zip(every, own, strict=True)
            ]
        columns[key] = None if any(x is None for x in own) else np.concatenate(own)
    return dataclasses.replace(first, **columns, set_aside=None)
