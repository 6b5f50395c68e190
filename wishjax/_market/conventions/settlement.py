"""When options settle, and the time left until then."""

import enum
import zoneinfo

import numpy as np
from dateutil.easter import easter
from numpy.typing import NDArray

from ..arrays import DAY, DAYS_A_YEAR, Floats, Times, days
from ..messages import Log

_OPEN, _CLOSE = np.timedelta64(570, "m"), np.timedelta64(16, "h")
_COIN_EXPIRY = np.timedelta64(8, "h")
# The US holidays that can fall on a third Friday: Good Friday, and Juneteenth from 2022
_HOLIDAYS = np.r_[
    np.array([easter(year) for year in range(1973, 2100)], "datetime64[D]") - 2 * DAY,
    np.array(
        [f"{year}-06-{day}" for year in range(2022, 2100) for day in (18, 19)], "datetime64[D]"
    ),
]


class Venue(enum.Enum):
    """Where options trade. The value names the time zone in which their times are counted."""

    US = "America/New_York"
    COIN = "UTC"
    OTHER = ""

    @property
    def zone(self) -> zoneinfo.ZoneInfo | None:
        return zoneinfo.ZoneInfo(self.value) if self.value else None


def _third_fridays(expiry: Times) -> Times:
    return np.busday_offset(days(expiry.astype("datetime64[M]")), 2, "forward", "Fri")


def monthly_expiries(expiry: Times) -> Times:
    """The US monthly expiry in each time's month: the third Friday, or the eve of that holiday."""
    friday = _third_fridays(expiry)
    return friday - DAY * np.isin(friday, _HOLIDAYS)


def last_trading_days(expiry: Times, log: Log) -> Times:
    """Until 2015, listed US options expired on the Saturday after their settlement."""
    saturday = (days(expiry) == _third_fridays(expiry) + DAY) & (expiry < np.datetime64("2016"))
    if saturday.any():
        log.note("Expiries on the Saturday after a third Friday count as that Friday")
    return np.where(saturday, expiry + (monthly_expiries(expiry) - days(expiry)), expiry)


def years_left(
    date: Times,
    timed: NDArray[np.bool_],
    expiry: Times,
    venue: Venue,
    morning: NDArray[np.bool_],
    log: Log,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Years of 365 days, and which of them count hours rather than whole days.

    `timed` marks the quotes that have a time of day, and `morning` the options that settle at the
    open. Times are on the venue's clock.
    """
    now, end = date - days(date), expiry - days(expiry)
    stated = expiry > days(expiry)
    exact = timed & stated
    if venue is Venue.COIN:
        end, exact = np.where(stated, end, _COIN_EXPIRY), timed
        if (timed & ~stated).any():
            log.note("Options on coins expire at 08:00 UTC")
    elif venue is Venue.US:
        # A quote with no time, or with one outside trading hours, is of the nearest open or close.
        now = np.where(exact, now, np.where(timed, np.clip(now, _OPEN, _CLOSE), _CLOSE))
        end = np.where(morning, _OPEN, np.where(exact, end, _CLOSE))
        if (timed & ~stated).any():
            log.note("Times are New York's, and options expire at 16:00")
        if morning.any():
            log.note("Morning-settled options expire at 09:30, 6.5 hours before the close")
        exact = timed | morning
    whole = (days(expiry) - days(date)) / DAY
    return (whole + np.where(exact, (end - now) / DAY, 0)) / DAYS_A_YEAR, exact
