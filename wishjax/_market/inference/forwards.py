"""Each quote's forward and discount factor: from the prices, the file's columns, or the user."""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..conventions import tickers
from ..messages import ask
from . import exercise, parity, sanity
from .sieve import Sieve

_FIRM_PAIRS = 3


def _or(first: Floats, second: Floats | float) -> Floats:
    return np.where(np.isnan(first), second, first)


def _complete_levels(sieve: Sieve, rates: dict[str, Floats | None]) -> None:
    """Put the user's spot and rates in place of the file's, and fill the file's empty cells.

    These take their expiry's median. In a chain all cells do, to give each expiry one value.
    """
    levels, tidy = {}, sieve.records.tidy
    for role in ("forward", "discount", "spot", "rate", "dividend"):
        values = sieve[role]
        values = np.where(values > 0, values, np.nan) if role in ("spot", "forward") else values
        if not ((gaps := np.isnan(values)).all() or (tidy and not gaps.any())):
            median = np.asarray(pd.Series(values).groupby(sieve["group"]).transform("median"))
            values = _or(values, median) if tidy else median
        levels[role] = values
    levels["spot"] = sieve.keywords.spot or _or(levels["spot"], pd.Series(levels["spot"]).median())
    levels["rate"] = _or(-np.log(levels["discount"]) / sieve["maturity"], levels["rate"])
    if rates["rate"] is not None:
        levels["discount"] = np.nan
    sieve.update(**levels | {role: x for role, x in rates.items() if x is not None})


class Forwards:
    """The `forward` and `discount` of each row of one day. A forward is NaN if nothing gives it.

    Attributes:
        base: "spot" or "forward" if the strikes are multiples of that, else None.
        dividends: For American options, the columns that `exercise.premiums` needs.
    """

    def __init__(
        self, sieve: Sieve, pairs: pd.DataFrame, rates: dict[str, Floats | None], in_coin: bool
    ) -> None:
        _complete_levels(sieve, rates)
        frame, records, keywords, log = sieve.frame, sieve.records, sieve.keywords, sieve.log
        self._stated, self._frame, self._in_coin = sieve, frame, in_coin
        self._records, self._keywords, self._log = records, keywords, log
        self._maturity, self._expiry = sieve["maturity"], sieve["group"]
        self._first = np.unique(self._expiry, return_index=True)[1]  # each expiry's first row
        self.forward, self._rate = np.full(len(frame), np.nan), sieve["rate"]
        self.dividends: dict[str, Floats] = {}
        self.style = exercise.declared(frame, in_coin, records, keywords)
        self.base = self._base()
        if by_prices := keywords.parity and not self.base:
            self._from_pairs(pairs)
        from_parity = np.isfinite(self.forward)
        self._from_file()
        if by_prices and not in_coin:
            self._from_both_wings(~from_parity)
        if by_prices and records.ticker in tickers.VOLATILITY_INDICES:
            self._from_deep_calls()
        if not self._from_spot():
            self._note_unused("put-call parity" if from_parity.any() else "the file")
        self.discount = self._discount()
        if self.style.american:
            payout = np.nan_to_num(np.log(sieve["spot"] / self.forward / self.discount))
            usual = {"payout": payout, "lag": 0.0, "period": 0.0}
            unfitted = np.full(len(frame), np.nan)
            self.dividends = {k: _or(self.dividends.get(k, unfitted), x) for k, x in usual.items()}
        if not records.tidy or keywords.exercise:
            exercise.announce(self.style, records, log)
            if not (from_parity.any() or records.in_vols):
                exercise.doubt_lone_puts(self.style, frame, self.forward, self.discount, log)

    def foreign_discount(self) -> Floats:
        """The discount factor of the foreign currency or the dividends, NaN if it is unknown."""
        stated = self._stated
        implied = self.forward * np.exp(-stated["rate"] * self._maturity) / stated["spot"]
        return _or(np.exp(-stated["dividend"] * self._maturity), implied)

    def _base(self) -> str | None:
        stated, base, log = self._stated, self._records.relative_to, self._log
        no_spot, no_forward = np.isnan(stated["spot"]).all(), np.isnan(stated["forward"]).all()
        if base == "":
            base = "forward" if no_spot else "spot"
            say = log.warn if no_spot and no_forward else log.note
            say(f"Moneyness is taken as the strike over the {base}", "moneyness")
        if base and no_spot:
            if no_forward and self._records.in_vols:
                log.note("There is no spot, so strikes and forwards are in units of it", "spot")
                stated.update(spot=1.0)
            elif base == "spot":
                raise ValueError(f"moneyness is of the spot, which it lacks; pass {ask('spot')}")
        return base

    def _from_pairs(self, pairs: pd.DataFrame) -> None:
        """Put-call parity. It beats another source only where several pairs have tight quotes."""
        stated, first, groups = self._stated, self._first, {}
        backed = np.isfinite(_or(stated["forward"], self._carried_spot(self._rate)))[first]
        for _, every in pairs.groupby("group"):
            index, own = int(every["group"].iloc[0]), parity.informative(every, self._in_coin)
            if len(own) >= _FIRM_PAIRS or not backed[index]:
                groups[index] = own if len(own) else every
        if not groups:
            return
        T, known, spot = self._maturity[first], self._rate[first], stated["spot"][first]
        paired, fixed = list(groups), self._keywords.rate is not None
        self.style, fit = exercise.judged(
            self.style, [*groups.values()], T[paired], known[paired], fixed, float(spot[paired[0]])
        )

        def by_row(values: Floats) -> Floats:
            by_expiry = np.full(len(first), np.nan)
            by_expiry[paired] = values
            return by_expiry[self._expiry]

        if fit is None:
            forward, rate = parity.european_forwards(groups, T, known, self._in_coin, self._log)
        else:
            forward, rate = fit.forward, fit.rate
            self.dividends = {name: by_row(x) for name, x in fit.dividends._asdict().items()}
            exercise.describe(fit, T[paired], fixed, self._log)
        what = "Forwards" if self._in_coin or (fit and fixed) else "Forwards and discount factors"
        count = f"{len(groups)} of {len(first)}"
        self._log.note(f"{what} of {count} expiries come from put-call parity", "parity")
        self.forward = by_row(np.where(forward > 0, forward, np.nan))
        self._rate = np.where(np.isnan(self.forward), self._rate, by_row(rate))
        widths = np.array([own["width"].min() for own in groups.values()])
        slack = by_row(np.maximum(widths / (1 if self._in_coin else forward), 0.002))
        if (apart := abs(stated["forward"] / self.forward - 1) > slack).any():
            self._log.warn(
                f"Put-call parity gives the forward {self.forward[apart][0]:.6g}, which is used, "
                f"and the file {stated['forward'][apart][0]:.6g}",
                "parity",
            )

    def _from_file(self) -> None:
        """The file's forwards, unless they are far from both its spot and its strikes."""
        listed, spot, frame = self._stated["forward"], self._stated["spot"], self._frame
        wrong = sanity.far_from_spot(frame, self._records) & (not self.base)
        centre = np.asarray(frame.groupby("group")["strike"].transform("median"))
        wrong &= abs(np.log(centre / spot)) < abs(np.log(centre / listed)) / 2
        if (wrong := wrong & np.isnan(self.forward) & self._keywords.parity).any():
            self._log.warn(
                f"The file's forward {listed[wrong][0]:g} is far from its strikes and its spot, "
                f"{spot[wrong][0]:g}, so it is not used",
                "parity",
            )
        listed = np.where(wrong, np.nan, listed)
        if (np.isnan(self.forward) & np.isfinite(listed)).any():
            self._log.note(f"{self._which()} come from the file")
        self.forward = _or(self.forward, listed)

    def _from_both_wings(self, unpaired: np.ndarray) -> None:
        """With only options out of the money, the forward is where puts and calls cost the same."""
        rate = np.nan_to_num(self._rate)
        other = _or(self.forward, self._carried_spot(rate))
        # Early exercise would bias the result, so it serves American options only as a last resort.
        unpaired = unpaired & (np.isnan(other) | (not self.style.american))
        if not (unpaired := unpaired & (self._frame["price"].to_numpy() > 0)).any():
            return
        rows = self._frame.assign(discount=np.exp(-rate * self._maturity)).loc[unpaired]
        met, error = np.full((2, len(self._first)), np.nan)
        for index, own in rows.groupby("group").indices.items():
            met[index], error[index] = parity.forward_between_wings(rows.iloc[own])
        met, error = met[self._expiry], error[self._expiry]
        if (better := np.isfinite(met) & ~(abs(met - other) < error)).any():
            overruled = better & np.isfinite(self.forward)
            say = self._log.warn if overruled.any() else self._log.note
            say(
                f"Forwards of {len(set(self._expiry[better]))} expiries are where the prices of "
                f"puts and calls meet{', not those of the file' * bool(overruled.any())}",
                "parity",
            )
            self.forward = np.where(better, met, self.forward)

    def _from_deep_calls(self) -> None:
        """A volatility index stays above its lowest strikes, so calls there are worth D(F − K)."""
        strike, price, call = self._frame[["strike", "price", "call"]].to_numpy().T
        level = strike + price * np.exp(np.nan_to_num(self._rate) * self._maturity)
        deep = np.isnan(self.forward) & (call == 1) & (strike < 0.7 * level)
        if not deep.any():
            return
        rows = self._frame.assign(level=level).loc[deep].sort_values("strike")
        found = rows.groupby("group").head(3).groupby("group")["level"].median()
        self.forward = _or(self.forward, found.reindex(self._expiry).to_numpy())
        self._log.warn(f"Futures of {len(found)} expiries are estimated from the deepest calls")

    def _carried_spot(self, rate: Floats) -> Floats:
        carry = rate - np.nan_to_num(self._stated["dividend"])
        return self._stated["spot"] * np.exp(carry * self._maturity)

    def _which(self) -> str:
        return "Forwards" if np.isnan(self.forward).all() else "Other forwards"

    def _from_spot(self) -> bool:
        """Carry the spot to the expiries that still have no forward, and say if there were any."""
        records, stated, log = self._records, self._stated, self._log
        missing = np.isnan(self.forward)
        if records.rate_doubt and (missing.all() or np.isnan(self._rate[~missing]).any()):
            raise ValueError(records.rate_doubt)
        if records.ticker in tickers.VOLATILITY_INDICES and not self.base:
            if missing.all():
                raise ValueError(
                    f"the forwards of {records.ticker} are its futures, which its spot does not "
                    "give; add a column of forwards, or both the calls and the puts"
                )
            return False
        if missing.all() and np.isnan(stated["spot"]).all():
            raise ValueError(
                f"it has no forwards, no spot and no calls and puts to pair; pass {ask('spot')}, "
                f"with {ask('rate')} and {ask('dividend')}"
            )
        if missing.all() and np.isnan(self._rate).all():
            if not records.in_vols and not self._in_coin:
                raise ValueError(
                    f"it has no rates, no forwards and no calls and puts to pair; pass "
                    f"{ask('rate')} and, if the underlying pays any, {ask('dividend')}"
                )
            say = log.note if self.base == "forward" else log.warn
            say("There are no rates or forwards, so the interest rate is taken as 0", "rate")
            self._rate = np.zeros_like(self._rate)
        if not (carried := missing & np.isfinite(stated["spot"] + self._rate)).any():
            return False
        spot = np.median(stated["spot"])
        log.note(f"{self._which()} come from the spot, {spot:g}, and the rates", "spot")
        if np.isnan(stated["dividend"][carried]).any():
            log.note("The dividend yield is taken as 0", "dividend")
        self.forward = _or(self.forward, self._carried_spot(self._rate))
        return True

    def _note_unused(self, source: str) -> None:
        by_delta = self._records.by_delta is not None
        used = {
            "spot": self.base == "spot" or self._in_coin or self.style.american or by_delta,
            "rate": (self._rate == self._stated["rate"]).any(),
            "dividend": by_delta,
        }
        for keyword in used:
            if not used[keyword] and getattr(self._keywords, keyword) is not None:
                self._log.note(f"{ask(keyword)} is not used, since {source} gives the forwards")

    def _discount(self) -> Floats:
        stated, from_rate = self._stated, np.exp(-np.nan_to_num(self._rate) * self._maturity)
        if self._in_coin:
            # One unit of the underlying costs the spot today and the forward at expiry.
            return _or(stated["spot"] / self.forward, from_rate)
        if np.isnan(self._rate[np.isfinite(self.forward)]).any():
            say = self._log.note if self._records.in_vols else self._log.warn
            say("Discount factors are taken as 1 where there is no rate", "rate")
        return _or(np.where(self._rate == stated["rate"], stated["discount"], np.nan), from_rate)
