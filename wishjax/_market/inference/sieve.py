"""Dropping rows of quotes, with a reason for each."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import DAYS_A_YEAR
from ..keywords import Keywords
from ..messages import Log, ask
from ..quotes import Dropped
from ..records import Records
from .sanity import ImplausibleReadingError

_CHAIN_DEFAULTS = {
    "min_maturity": 7 / DAYS_A_YEAR,
    "max_deviations": 2.0,
    "max_spread": 0.25,
    "max_age": 10.0,
}
_HINTS = {
    "expired": "quote_date",
    "stale": "max_age",
    "too short": "min_maturity",
    "too long": "max_maturity",
    "outside the moneyness range": "min_moneyness",
    "far from the money": "max_deviations",
    "wide spread": "max_spread",
    "zero bid": "values",
    "arbitrage": "price_unit",
    "crossed": "columns",
    "early exercise": "exercise",
}


class Sieve:
    """One day's rows that are still in play, the account of the others, and how to read them."""

    def __init__(self, frame: pd.DataFrame, records: Records, keywords: Keywords, log: Log) -> None:
        self.frame, self.records, self.keywords, self.log = frame, records, keywords, log
        self.dropped: list[tuple[int, str, str]] = []
        self.applied: dict[str, float] = {}
        # The rows that each filter dropped, if the user left it at its default
        self.set_aside: dict[str, pd.DataFrame] = {}
        self.limits = ({} if records.tidy else _CHAIN_DEFAULTS) | {
            keyword: value
            for keyword, value in vars(keywords).items()
            if keyword.startswith(("min_", "max_")) and value is not None
        }

    def __getitem__(self, column: str) -> np.ndarray:
        return self.frame[column].to_numpy()

    def update(self, **columns: Any) -> None:
        self.frame = self.frame.assign(**columns)

    def drop(self, mask: Any, reason: str) -> None:
        if not (mask := np.asarray(mask)).any():
            return
        columns = self["line"], self["call"], self["strike"], self["maturity"]
        expiries = np.datetime_as_string(self["expiry"][mask], "D").tolist()
        rows = zip(*(x[mask].tolist() for x in columns), expiries, strict=True)
        for line, call, strike, maturity, expiry in rows:
            kind = "call " if call == 1 else "put " if call == 0 else ""
            time = f"{maturity:.4g}y" if expiry == "NaT" else expiry
            option = f"{kind}{strike:.10g} {time}" if np.isfinite(strike + maturity) else ""
            self.dropped.append((line, reason, option))
        self.frame = self.frame.loc[~mask]
        if self.frame.empty:
            dropped = Dropped(self.dropped)
            keywords = [_HINTS[why] for why in (reason, next(iter(dropped))) if why in _HINTS]
            hint = f"; see {' and '.join(map(ask, dict.fromkeys(keywords)))}" if keywords else ""
            first = dropped.rows[0].line
            priced_out = next(iter(dropped)) in ("crossed", "arbitrage") or reason == "arbitrage"
            error = ImplausibleReadingError if priced_out else ValueError
            raise error(f"no quote is left (from line {first}: {dropped}){hint}")

    def limit(self, keyword: str, values: Any, reason: str) -> None:
        if (bound := self.limits.get(keyword)) is not None and not np.isnan(values).all():
            self.applied[keyword] = bound
            # A week is a little shorter in files that count 365.25 days a year.
            slack = 1e-3 if keyword == "min_maturity" else 1e-12
            low = keyword.startswith("min_")
            beyond = values < bound * (1 - slack) if low else values > bound * (1 + slack)
            if beyond.any() and getattr(self.keywords, keyword) is None:
                self.set_aside[keyword] = self.frame.loc[beyond]
            self.drop(beyond, reason)
