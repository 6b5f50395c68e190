"""Reading option quotes."""

import contextlib
import dataclasses
import datetime
import functools
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal

import pandas as pd

from ..._market.curves import YieldCurve
from ..._market.inference.cleaning import clean
from ..._market.inference.sanity import ImplausibleReadingError
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask, listing
from ..._market.quotes import Quotes
from ..sources import naming, source_name
from ..tables import timestamps
from ..tables.loading import load
from ..yields.curve_reader import read_rates
from . import layouts, parsing

Source = str | os.PathLike[str] | pd.DataFrame
RateSource = float | str | os.PathLike[str] | YieldCurve


class QuoteFile:
    """The table of a file, from which quotes are made for any day or underlying."""

    def __init__(self, source: Source, keywords: Keywords) -> None:
        self._source, self.name, self._log = source, source_name(source), Log()
        self._rates = {key: read_rates(key, keywords) for key in ("rate", "dividend")}
        with naming(self._source):
            self.table = layouts.read_table(load(source, keywords, self._log), keywords, self._log)

    def days(self, keywords: Keywords) -> dict[Any, Callable[[], Quotes]]:
        """For each quote date asked for, in order, a function that makes its quotes."""
        log = self._log.copy()
        with naming(self._source):
            records = parsing.read_records(self.table, self.name, keywords, log)
            days = _by_day(records.frame, keywords)
        name = f"{self.name} ({records.name})" if records.name else self.name
        records = dataclasses.replace(records, name=name)

        def make(date: datetime.date | None) -> Quotes:
            with naming(self._source):
                try:
                    return clean(days[date], date, records, self._rates, keywords, log.copy())
                except ImplausibleReadingError as error:
                    if records.in_vols or keywords.values or "implied_vol" not in self.table:
                        raise
                    doubt = error
            return self._from_vols(dataclasses.replace(keywords, quote_date=date), doubt)

        return {date: functools.partial(make, date) for date in days}

    def _from_vols(self, keywords: Keywords, doubt: ValueError) -> Quotes:
        """Read the vols of a file whose prices make no sense, and do not use parity on those."""
        keywords = dataclasses.replace(keywords, values="vols", parity=False)
        with contextlib.suppress(ValueError):
            quotes = self.one_day(keywords)
            warning = f"The file's vols are used and not its prices: {str(doubt).split(';')[0]}."
            return dataclasses.replace(quotes, warnings=(warning, *quotes.warnings))
        raise ValueError(f"{self.name}: {doubt}")

    def one_day(self, keywords: Keywords) -> Quotes:
        days = self.days(keywords)
        if len(days) > 1:
            first, *_, last = days
            raise ValueError(
                f"{self.name}: it holds {len(days)} quote dates, from {first} to {last}; "
                f"choose one with {ask('quote_date')}, or read all with read_surfaces"
            )
        return days.popitem()[1]()


def _by_day(frame: pd.DataFrame, keywords: Keywords) -> dict[Any, Any]:
    # A row with no date is reported as unreadable among the quotes of its neighbour's day.
    day = frame["date"].dt.normalize().ffill().bfill()
    if day.nunique() > 1:
        frame["unreadable"] |= frame["date"].isna()
    days: dict[Any, Any] = dict(list(frame.groupby(day.dt.date))) or {None: frame}
    if keywords.quote_date is None:
        return days
    wanted = timestamps.given_date("quote_date", keywords.quote_date)
    if wanted not in days:
        raise ValueError(
            f"it has no quotes on {wanted}; {ask('quote_date')} must be one of {listing(days)}"
        )
    return {wanted: days[wanted]}


def read_days(source: Source, keywords: Keywords) -> dict[Any, Callable[[], Quotes]]:
    """For each quote date asked for, in order, a function that makes its quotes."""
    return QuoteFile(source, keywords).days(keywords)


def read_quotes(
    source: Source,
    *,
    quote_date: datetime.date | str | None = None,
    underlying: str | None = None,
    expiry: datetime.date | str | None = None,
    spot: float | None = None,
    rate: RateSource | None = None,
    dividend: RateSource | None = None,
    parity: bool = True,
    moneyness: Literal["spot", "forward"] | None = None,
    min_maturity: float | None = None,
    max_maturity: float | None = None,
    min_moneyness: float | None = None,
    max_moneyness: float | None = None,
    max_deviations: float | None = None,
    max_spread: float | None = None,
    max_age: float | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    values: Literal["prices", "vols"] | None = None,
    option_type: Literal["call", "put"] | None = None,
    vol_unit: Literal["decimal", "percent"] | None = None,
    rate_unit: Literal["decimal", "percent"] | None = None,
    maturity_unit: Literal["days", "weeks", "months", "years"] | None = None,
    price_unit: Literal["currency", "underlying"] | None = None,
    strike_scale: float | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    exercise: Literal["american", "european"] | None = None,
    delta: Literal["spot", "forward", "spot-adjusted", "forward-adjusted"] | None = None,
    atm: Literal["delta-neutral", "forward"] | None = None,
) -> Quotes:
    """Read one day's option quotes from a text, Excel, Parquet or JSON file, or a DataFrame.

    The table has one quote a row, calls beside puts, or a grid of vols by strike or
    by delta. Quotes are vols, prices, or bids and asks.

    Keywords are needed only where the file lacks a fact or is ambiguous. The
    result lists what was inferred in `notes`, doubts in `warnings` and the rows left out in
    `dropped`. The default filters apply to option chains; tidy files and grids of vols are taken
    whole.

    Args:
        source: A path, an open file or a DataFrame.
        quote_date: The day of the quotes, as YYYY-MM-DD. It picks one of several in the file, or
            supplies a missing one.
        underlying: Which of several underlyings (BTC) or series (SPXW) to read.
        expiry: The expiry of a file that holds one and does not name it.
        spot: The price of the underlying, in place of the file's.
        rate: The continuously compounded interest rate as a decimal, or a yield curve or its file.
        dividend: The continuous dividend yield as a decimal, or a curve of them or its file.
        parity: Whether forwards and discount factors come from put-call parity where possible.
        moneyness: What the file's moneyness is a multiple of. By default the spot, if known.
        min_maturity: The shortest maturity kept, in years. For chains, 7 days by default.
        max_maturity: The longest maturity kept, in years.
        min_moneyness: The lowest strike kept, as a multiple of the forward.
        max_moneyness: The highest strike kept, as a multiple of the forward.
        max_deviations: The greatest distance of a strike from the forward, in standard
            deviations at the quote's own vol. For chains, 2 by default.
        max_spread: The widest bid-ask spread in vol, as a share of the vol. For chains, 0.25 by
            default.
        max_age: The most days since an option's last trade, where the file gives it. For chains,
            10 by default.
        columns: Headers paired with roles, such as `{"Basis": "strike"}`; `"#3"` is the third
            column. The main roles are strike, moneyness, expiry, maturity, date, type, symbol,
            bid, ask, price, implied_vol, forward, spot, rate and ignore.
        sheet: The sheet of a workbook.
        values: Whether the quotes are the file's prices or its vols.
        option_type: What the prices are of, where the file does not say.
        vol_unit: Whether vols are decimals or percent.
        rate_unit: Whether the file's rates are decimals or percent.
        maturity_unit: The unit of maturities that are bare numbers.
        price_unit: Whether prices are in currency or, as for cryptocurrencies, in the underlying.
        strike_scale: The number that the file's strikes are divided by, such as 1000.
        day_first: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark.
        encoding: The text encoding.
        exercise: The options' style. American prices lose their early-exercise premium, so that
            the vols are European. By default it comes from a column, the root or the prices.
        delta: What the deltas are in a table of vols by delta; "adjusted" is premium-adjusted.
        atm: The strike that such a table calls at the money.

    Raises:
        ValueError: If the file is missing, unreadable or ambiguous, or leaves no quote. The message
            names the keyword and the flag that settle it. For a missing file the error is also a
            `FileNotFoundError`.
    """
    keywords = Keywords(**{key: value for key, value in locals().items() if key != "source"})
    return QuoteFile(source, keywords).one_day(keywords)


def read_surfaces(source: Source, **keywords: Any) -> list[Quotes]:
    """Read every quote date of a file.

    A day that cannot be read is left out, with a `UserWarning` that says why.

    Args:
        source: A path, an open file or a DataFrame.
        **keywords: Those of `read_quotes`.

    Returns:
        The quotes of each day, oldest first.

    Raises:
        ValueError: As `read_quotes`, if no day can be read.
    """
    if unknown := keywords.keys() - vars(Keywords()).keys():
        raise TypeError(f"read_surfaces() got an unexpected keyword argument {min(unknown)!r}")
    surfaces, failures = [], {}
    for date, make in read_days(source, Keywords(**keywords)).items():
        try:
            surfaces.append(make())
        except ValueError as error:
            failures[date] = error
    if not surfaces:
        raise next(iter(failures.values()))
    for date, error in failures.items():
        warnings.warn(f"Left out {date}: {error}", stacklevel=2)
    return surfaces
