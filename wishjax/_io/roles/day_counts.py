"""A column of days or years beside the expiries: its unit, and the quote date that it implies."""

import numpy as np

from ..._market.arrays import DAY, DAYS_A_YEAR, YEARS_IN, Floats, Times, days
from ..._market.messages import Log
from .table import TextTable


def unit_from_expiries(table: TextTable, expiry: Times) -> str:
    """The unit in which the maturities lie about as far apart as the expiries."""
    counts = table.numbers("maturity")
    both = np.isfinite(counts) & ~np.isnat(expiry)
    if both.any() and np.ptp(counts[both]):
        size = (expiry[both].max() - expiry[both].min()) / DAY / DAYS_A_YEAR / np.ptp(counts[both])
        return next((unit for unit, x in YEARS_IN.items() if 0.6 < size / x < 1.6), "")
    return ""


def implied_date(expiry: Times, maturity: Floats, log: Log) -> tuple[np.datetime64 | None, bool]:
    """The expiries less the maturities, and whether the maturities are in calendar time.

    The day count is the one under which all expiries give the same quote date.
    """
    both = ~np.isnat(expiry) & (maturity > 0) & (maturity < 200)
    if not both.any():
        return None, True
    ends, years = days(expiry[both]), maturity[both]
    count = {year: np.round(years * year).astype(int) for year in (365, 360, 252)}
    starts = {
        "calendar days over 365": ends - count[365] * DAY,
        "calendar days over 360": ends - count[360] * DAY,
        "calendar days over 252": ends - count[252] * DAY,
        "trading days over 252": np.busday_offset(ends, -count[252], "backward"),
        "trading days": np.busday_offset(ends, -count[365], "backward"),
    }
    spreads = {name: np.ptp((dates - ends[0]) / DAY) for name, dates in starts.items()}
    best = usual = next(iter(starts))
    if spreads[usual] > 1 + 0.3 * years.max():
        best = min(spreads, key=spreads.__getitem__)
    date = starts[best][np.argmin(years)]
    # Holidays, which are not known here, shift a count of trading days by some 14 days a year.
    if (abs(starts[best] - date) / DAY > 3 + (15 if "trading" in best else 5) * years).any():
        log.warn("Expiries less maturities give different quote dates; the maturities are used")
        return None, True
    if best != usual:
        log.note(f"The maturities count {best}, so the expiry dates are used instead")
    return date, best == usual
