"""Quoted normal vols of swaptions."""

import dataclasses
import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numerics import checks
from .curves import YieldCurve
from .quotes import FLOAT, frozen
from .swaps import Swap, checked_swap

if TYPE_CHECKING:
    import pandas as pd

HIGHEST_USUAL_VOL = 0.05  # A median normal vol above 500 bp is a Black vol, or in another unit.
_COLUMNS = "expiry", "tenor", "normal_vol", "offset"


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class SwaptionQuotes:
    """Normal (Bachelier) vols of European swaptions on one day, with that day's curve.

    The array arguments are broadcast together and flattened. They become attributes of the same
    names: read-only 1-D float64 NumPy arrays. `len(quotes)` counts the quotes, and
    `quotes[mask]` selects some by a Boolean mask, a slice or indices.

    Args:
        expiry: The years to each expiry.
        tenor: The length of each swap, in years.
        normal_vol: Vols as decimals: 0.01 is 100 bp a year.
        curve: The day's `YieldCurve`, or one continuously compounded rate.
        offset: Each strike less its forward swap rate, as a decimal.
        frequency: The fixed leg's coupons a year.
        name: A label for reports.
        notes: What was inferred while reading.
        warnings: Reasons to doubt the quotes.
    """

    expiry: NDArray[np.float64]
    tenor: NDArray[np.float64]
    normal_vol: NDArray[np.float64]
    curve: YieldCurve | float
    offset: NDArray[np.float64]
    frequency: int
    name: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __init__(
        self,
        expiry: ArrayLike,
        tenor: ArrayLike,
        normal_vol: ArrayLike,
        curve: YieldCurve | float,
        offset: ArrayLike = 0.0,
        *,
        frequency: int = 1,
        name: str = "",
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> None:
        if checks.is_traced(expiry, tenor, normal_vol, curve, offset):
            raise ValueError("SwaptionQuotes holds concrete arrays: build it outside jit and grad")
        given = {"expiry": expiry, "tenor": tenor, "normal_vol": normal_vol}
        arrays = {key: checks.positive(key, value, FLOAT) for key, value in given.items()}
        offset = checks.array("offset", offset, FLOAT)
        wanted = "a decimal (0.005 for 50 bp) of at most 0.2"
        arrays["offset"] = checks.require("offset", offset, np.abs(offset) <= 0.2, wanted)
        shape = checks.broadcast_shape(**{key: x.shape for key, x in arrays.items()})
        if 0 in shape:
            raise ValueError("SwaptionQuotes must hold at least one quote, got none")
        if (usual := np.median(arrays["normal_vol"])) > HIGHEST_USUAL_VOL:
            raise ValueError(
                f"normal_vol must be normal vols as decimals (0.01 for 100 bp), got a median of "
                f"{usual:.4g}. Black vols are not supported: convert them first"
            )
        vars(self).update(
            {key: frozen(x, shape) for key, x in arrays.items()},
            curve=curve,
            frequency=frequency,
            name=str(name),
            notes=tuple(notes),
            warnings=tuple(warnings),
        )
        self._swaps()  # It checks the curve and the frequency.

    def _swaps(self) -> Swap:
        return checked_swap(FLOAT, self.curve, self.expiry, self.tenor, self.frequency)

    @property
    def forward(self) -> NDArray[np.float64]:
        """The forward swap rates."""
        return self._swaps().rate

    @property
    def strike(self) -> NDArray[np.float64]:
        """The fixed rates."""
        return self.forward + self.offset

    @property
    def date(self) -> datetime.date | None:
        """That of the curve."""
        return getattr(self.curve, "date", None)

    def _columns(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _COLUMNS}

    def __len__(self) -> int:
        return len(self.expiry)

    def __getitem__(self, selection: Any) -> "SwaptionQuotes":
        index = selection if isinstance(selection, slice) else np.asarray(selection)
        return dataclasses.replace(self, **{key: x[index] for key, x in self._columns().items()})

    def __repr__(self) -> str:
        label = " ".join(str(part) for part in (self.name, self.date) if part)
        low, high = 1e4 * self.offset.min(), 1e4 * self.offset.max()
        strikes = f"offsets {low:+.0f} to {high:+.0f} bp" if low or high else "at the money"
        return (
            f"SwaptionQuotes({label + ': ' if label else ''}{len(self)} quotes, "
            f"expiries {self.expiry.min():.3g} to {self.expiry.max():.3g} years, "
            f"tenors {self.tenor.min():.3g} to {self.tenor.max():.3g} years, {strikes}, "
            f"vols {1e4 * self.normal_vol.min():.0f} to {1e4 * self.normal_vol.max():.0f} bp)"
        )

    def __str__(self) -> str:
        lines = [repr(self), *(f"  {note}" for note in self.notes)]
        return "\n".join(lines + [f"  Warning: {warning}" for warning in self.warnings])

    def to_frame(self) -> "pd.DataFrame":
        """The quotes as a DataFrame, one a row, which `read_swaptions` reads back."""
        import pandas as pd

        return pd.DataFrame(self._columns())
