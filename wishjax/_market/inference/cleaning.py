"""From one day's records to its quotes, with a reason for each row left out."""

import datetime

import numpy as np
import pandas as pd

from ..arrays import DAY, DAYS_A_YEAR, Floats, days
from ..conventions import deltas
from ..given_rates import Rates
from ..keywords import Keywords
from ..messages import Log, flag, listing
from ..quotes import Dropped, Quotes
from ..records import PRICES, VOLS, Records
from . import batched, exercise, parity, sanity, scales
from .forwards import Forwards
from .set_aside import set_aside
from .sieve import Sieve

_VOL_RATIO = 25


def _drop_earlier_snapshots(sieve: Sieve, log: Log) -> None:
    """Keep each option's last quote of the day, even if that turns out to be unusable."""
    if len(np.unique(sieve["date"])) < 2 or np.isnat(sieve["expiry"]).any():
        return
    options = sieve.frame.groupby(["series", "expiry", "strike", "call"], dropna=False)
    if (earlier := sieve["date"] < np.asarray(options["date"].transform("max"))).any():
        log.note("Options are quoted at several times of the day, of which the last is read")
    sieve.drop(earlier, "duplicate")


def _drop_unusable(sieve: Sieve, records: Records, log: Log) -> None:
    sieve.drop(sieve["future"], "not an option")
    if (unreadable := sieve["unreadable"]).any():
        lines = listing(np.unique(sieve["line"][unreadable]))
        log.warn(f"A strike, time, type or number is missing or unreadable on line {lines}")
    sieve.drop(unreadable, "unreadable")
    _drop_earlier_snapshots(sieve, log)
    sieve.drop(sieve["maturity"] <= 0, "expired")
    bid, ask_, mid = VOLS if records.in_vols else PRICES
    if records.two_sided:
        sieve.drop(~(sieve[bid] > 0), "zero bid")
        sieve.drop(~(sieve[ask_] > 0), "no ask")
        sieve.update(**{mid: (sieve[bid] + sieve[ask_]) / 2})
    sieve.drop(~(sieve[mid] > 0), "no quote")
    sieve.update(**{side: np.where(sieve[side] > 0, sieve[side], np.nan) for side in (bid, ask_)})
    sieve.drop(sieve[bid] > sieve[ask_], "crossed")
    if records.in_vols:
        firm = (sieve["bid"] > 0) & (sieve["bid"] <= sieve["ask"])
        sieve.update(price=np.where(firm, (sieve["bid"] + sieve["ask"]) / 2, sieve["price"]))
        odd = abs(np.log(sieve[mid] / np.median(sieve[mid]))) > np.log(_VOL_RATIO)
        if odd.any():
            lines = listing(np.unique(sieve["line"][odd]))
            log.warn(f"Vols on line {lines} are out of scale: percent and decimals may be mixed")
        sieve.drop(odd, "implausible vol")
    age = (days(sieve["date"]) - days(sieve["last_trade"])) / DAY
    if (age < 0).any():
        log.warn("Some trades are later than the quote date, so that date and the spot may be old")
    sieve.limit("max_age", age, "stale")
    sieve.drop(sieve["untraded"] & (sieve.limits.get("max_age", np.inf) < np.inf), "stale")


def _group_expiries(sieve: Sieve) -> None:
    """Number the expiries from 0, in order. Maturities that are minutes apart are one expiry."""
    dated = not np.isnat(sieve["expiry"]).any()
    ends = days(sieve["expiry"]) if dated else sieve["maturity"]
    ends, group = np.unique(ends, return_inverse=True)
    if not dated:
        minutes = np.diff(ends) * DAYS_A_YEAR * 1440
        clustered = not ((minutes > 10) & (minutes < 360)).any()
        group = np.r_[0, np.cumsum(minutes > 10 * clustered)][group]
    sieve.update(group=group)


def _choose_series(sieve: Sieve, log: Log) -> None:
    """Keep the series with the most quotes where rivals, such as SPX and SPXW, share an expiry.

    Roots that only divide the strikes of one series among them are not rivals.
    """
    rival, contested = np.zeros(len(sieve.frame), bool), set()
    series, strike = sieve["series"], sieve["strike"] * np.where(sieve["call"] == 0, -1, 1)
    for rows in sieve.frame.groupby("group").indices.values():
        names, counts = np.unique(series[rows].astype(str), return_counts=True)
        kept, taken = [], set()
        for name in names[np.argsort(-counts, kind="stable")] if len(names) > 1 else ():
            own = rows[series[rows] == name]
            related = name and any(name.startswith(x) or x.startswith(name) for x in kept if x)
            if related or len(taken.intersection(strike[own])) > len(own) / 2:
                rival[own] = True
                contested |= {name, kept[0]}
            else:
                kept.append(name)
                taken.update(strike[own])
    if contested:
        log.note(
            f"Where the series {listing(sorted(contested))} share an expiry, the one with the most "
            "usable quotes is kept",
            "underlying",
        )
    sieve.drop(rival, "other series")


def _drop_repeats(sieve: Sieve, records: Records, log: Log) -> None:
    ordered = sieve.frame.sort_values(["date", "line"])
    keys = ["group", "strike", "call"]
    repeated = ordered.duplicated(keys, keep="last").loc[sieve.frame.index].to_numpy()
    lines = listing(np.unique(sieve["line"][repeated]))
    if repeated.any() and records.tidy:
        log.warn(f"The strike and maturity on line {lines} come again further down; all are kept")
    elif repeated.any():
        if repeated.sum() > ordered.duplicated([*keys, "price", "implied_vol"]).sum():
            log.warn(f"The options on line {lines} come again at other values; the last are kept")
        sieve.drop(repeated, "duplicate")


def _keep_out_of_the_money(sieve: Sieve, records: Records, log: Log) -> None:
    call, above = sieve["call"], sieve["strike"] >= sieve["forward"]
    inside = np.where(above, call == 0, call == 1)
    if not records.two_sided and np.isnan(sieve["ask"]).all():
        # An expiry with single prices of only calls or only puts keeps those in the money too.
        inside &= sieve.frame.groupby("group")["call"].transform("nunique").to_numpy() > 1
    elif len(np.unique(call[~np.isnan(call)])) == 1:
        log.warn(
            f"There are only {'calls' if (call == 1).any() else 'puts'}: they cover one side of "
            "the smile, and put-call parity cannot check the forwards"
        )
    sieve.drop(inside, "in the money")
    sieve.drop(sieve.frame.duplicated(["group", "strike"]), "duplicate")


def _attach_forwards(sieve: Sieve, rates: dict[str, Floats | None]) -> bool:
    """Give each row its strike, forward and discount factor. True if prices are in coin."""
    records, keywords, log = sieve.records, sieve.keywords, sieve.log
    pairs = parity.pairs(sieve.frame)
    if records.sides_guessed and sanity.are_swapped(pairs):
        log.note("The prices show that the first of the repeated columns are in fact the puts")
        sieve.update(call=1 - sieve["call"])
        pairs = parity.pairs(sieve.frame)
    if records.relative_to is None:
        scale = scales.strike_scale(sieve.frame, pairs, keywords, log)
        sieve.update(strike=sieve["strike"] / scale)
        pairs["strike"] /= scale
    coin = bool((sieve["price"] > 0).any()) and scales.in_coin(sieve.frame, pairs, keywords, log)
    if keywords.parity and records.relative_to is None and len(pairs):
        sanity.check_pairs(pairs, coin)
    try:
        found = Forwards(sieve, pairs, rates, coin)
    except ValueError as error:
        # What is missing may have been on the rows that were dropped.
        lost = f" (dropped so far: {Dropped(sieve.dropped)})" if sieve.dropped else ""
        raise ValueError(f"{error}{lost}") from None
    foreign = found.foreign_discount()
    sieve.update(forward=found.forward, discount=found.discount, **found.dividends)
    if records.by_delta is not None:
        sieve.update(strike=deltas.strikes(sieve.frame, foreign, records, keywords, log))
    elif found.base:
        sieve.update(strike=sieve["strike"] * sieve[found.base])
    sieve.drop(np.isnan(sieve["forward"]), "no forward")
    sieve.drop(~np.isfinite(sieve["strike"]), "impossible delta")
    sanity.check_levels(sieve.frame, records, log)
    return coin


def _imply_vols(sieve: Sieve, coin: bool) -> None:
    sieve.update(premium=exercise.premiums(sieve.frame) if "payout" in sieve.frame else 0.0)
    sieve.drop(np.isnan(sieve["premium"]), "early exercise")
    prices = np.array([sieve[side] for side in ("bid", "price", "ask")]) - sieve["premium"]
    unit = 1.0 if coin else sieve["discount"] * sieve["forward"]
    k = np.log(sieve["strike"] / sieve["forward"])
    total = batched.total_vols(prices / unit, k, sieve["call"] == 1)
    bid, mid, ask_ = total / np.sqrt(sieve["maturity"])
    sieve.update(bid_vol=np.minimum(bid, mid), implied_vol=mid, ask_vol=np.maximum(ask_, mid))
    sieve.drop(~(mid > 0), "arbitrage")


def clean(
    frame: pd.DataFrame,
    date: datetime.date | None,
    records: Records,
    rates: dict[str, Rates],
    keywords: Keywords,
    log: Log,
) -> Quotes:
    """The quotes among `frame`, the records of one day."""
    sieve = Sieve(frame, records, keywords, log)
    _drop_unusable(sieve, records, log)
    sieve.limit("min_maturity", sieve["maturity"], "too short")
    sieve.limit("max_maturity", sieve["maturity"], "too long")
    _group_expiries(sieve)
    sanity.check_one_underlying(sieve.frame)
    if not records.tidy:
        _choose_series(sieve, log)
    # The quotes are one snapshot, even if each has a time of its own. A tidy file keeps all its
    # series, which may settle at different hours.
    expiries = sieve.frame.groupby(["group", "series"] if records.tidy else "group")
    sieve.update(maturity=expiries["maturity"].transform("median"))
    _drop_repeats(sieve, records, log)
    if not records.tidy and (other := parity.other_underlying(sieve.frame, keywords.spot)).any():
        strike = np.median(sieve["strike"][other])
        log.warn(f"Options with strikes near {strike:g} seem to be on another underlying", "spot")
        sieve.drop(other, "other underlying")
        _group_expiries(sieve)
    given = {key: source.at(sieve["maturity"], date, log) for key, source in rates.items()}
    coin = _attach_forwards(sieve, given)
    if not records.tidy:
        _keep_out_of_the_money(sieve, records, log)
    if not records.in_vols:
        _imply_vols(sieve, coin)

    for limit in ("min_moneyness", "max_moneyness"):
        sieve.limit(limit, sieve["strike"] / sieve["forward"], "outside the moneyness range")
    total = sieve["implied_vol"] * np.sqrt(sieve["maturity"])
    distance = abs(np.log(sieve["strike"] / sieve["forward"])) / total
    sieve.limit("max_deviations", distance, "far from the money")
    spread = (sieve["ask_vol"] - sieve["bid_vol"]) / sieve["implied_vol"]
    sieve.limit("max_spread", spread, "wide spread")
    if not records.tidy:
        from .static_arbitrage import offenders  # SciPy takes a while to import.

        sieve.drop(offenders(sieve.frame), "arbitrage")
    sanity.check_losses(Dropped(sieve.dropped), len(sieve.frame), log)
    if not records.in_vols:
        sanity.check_listed_vols(sieve.frame, log)
    if sieve.applied:
        limits = (f"{k}={v:.4g} ({flag(k)})" for k, v in sieve.applied.items())
        log.note(f"Filters: {', '.join(limits)}")
    if records.grid or not records.tidy:
        sieve.frame = sieve.frame.sort_values(["maturity", "strike"])
    banded = not np.isnan([sieve["bid_vol"], sieve["ask_vol"]]).all()
    return Quotes(
        *(sieve[key] for key in ("strike", "maturity", "implied_vol", "forward", "discount")),
        bid_vol=sieve["bid_vol"] if banded else None,
        ask_vol=sieve["ask_vol"] if banded else None,
        line=sieve["line"],
        date=date,
        name=records.name,
        notes=log.notes,
        warnings=log.warnings,
        dropped=Dropped(sieve.dropped),
        set_aside=set_aside(
            sieve,
            keywords,
            lambda rows, relaxed: clean(frame.loc[rows], date, records, rates, relaxed, Log()),
        ),
    )
