"""Whether a table's quotes are prices or vols, and what untyped prices are of."""

import re

import numpy as np
import pandas as pd

from ..._market.arrays import Floats
from ..._market.keywords import Keywords
from ..._market.messages import Log, ask
from ..._market.records import PRICES, VOLS
from ..roles import headers
from ..roles.table import TextTable
from ..tables import cells


def _points(table: TextTable, strike: Floats, call: np.ndarray, value: Floats) -> pd.DataFrame:
    """The positive values, by strike."""
    time = next((table.texts[r] for r in headers.TIMES if r in table), 0)
    frame = pd.DataFrame({"time": time, "strike": strike, "call": call, "value": value})
    frame["date"] = table.get("date")
    return frame.loc[(value > 0) & np.isfinite(value + strike)].sort_values("strike")


def _sides_are_vols(table: TextTable, strike: Floats, call: Floats) -> bool:
    """Whether columns named just bid, ask or mid hold vols."""
    role = next((role for role in PRICES if role in table), None)
    if role is None or re.search("price|premium|px|settle", table.header(role), re.I):
        return False
    if role == "price" and table.is_certain(role):
        return False
    if "implied_vol" in table:
        low, high, vol = (table.numbers(role) for role in ("bid", "ask", "implied_vol"))
        return bool(np.mean((low <= vol) & (vol <= high)) > 0.7)
    if cells.mostly(lambda text: "%" in text, table.texts[role]):
        return not np.isfinite(call).any()
    points = _points(table, strike, call, table.numbers(role))
    smiles = [x.to_numpy() for _, x in points.groupby("time")["value"] if len(x) > 2]
    if not smiles or np.median([np.quantile(x, 0.9) / np.quantile(x, 0.1) for x in smiles]) > 4:
        return False
    if np.isfinite(call).any():
        # A call and a put share their vol at every strike, but their price only at the forward.
        keys = ["time", "strike"]
        calls, puts = (points.loc[points["call"] == c].drop_duplicates(keys) for c in (1, 0))
        both = calls.merge(puts, on=keys)
        alike = abs(both["value_x"] - both["value_y"]) < 0.1 * both["value_x"]
        return len(set(both["strike"])) > 3 and bool(alike.mean() > 0.8)
    # Two unlike values at most strikes are the prices of a call and a put.
    at_strike = points.groupby(["date", "time", "strike"])["value"].agg(["min", "max"])
    if np.mean(np.asarray(at_strike["max"] > 1.25 * at_strike["min"])) > 0.5:
        return False
    # Prices fall towards 0 on one side of the money. Vols are lowest at an inner strike, or at
    # least small beside the strikes.
    turning = np.mean([x.min() < min(x[0], x[-1]) for x in smiles]) > 0.5
    return bool(turning or (np.median(points["value"]) < 2 and np.median(points["strike"]) > 20))


def _has(table: TextTable, roles: tuple[str, str, str]) -> bool:
    return roles[2] in table or (roles[0] in table and roles[1] in table)


def _drop_dead_sides(table: TextTable, log: Log) -> None:
    """Outside trading hours some sources show no bids or asks, and vols computed from none."""
    if "bid" in table and "ask" in table and table.texts.keys() & {"price", "last"}:
        quoted = (table.numbers("bid") > 0) | (table.numbers("ask") > 0)
        single = (table.numbers("price") > 0) | (table.numbers("last") > 0)
        # The market was closed if most bids and asks are 0, even if a few old ones remain.
        zeros = (table.numbers("bid") == 0) & (table.numbers("ask") == 0) & single
        closed = "price" not in table and zeros.sum() > single.sum() / 2
        if closed or quoted.sum() < 0.1 * single.sum():
            log.warn("Most bids and asks are missing, so single prices are used")
            junk_vols = "last_trade" in table or np.nanmedian([0, *table.numbers(VOLS[2])]) < 0.07
            for role in ("bid", "ask", *VOLS * bool(junk_vols)):
                table.texts.pop(role, None)


def _drop_placeholder_vols(table: TextTable, log: Log) -> None:
    """With no quote to invert, Yahoo's bisection stops at 50%, 25%, 12.5% and so on, or at 0."""
    vols = table.numbers("implied_vol")
    vols = vols[np.isfinite(vols) & (vols > 1e-4)]
    halvings = -np.log2(vols)
    stopped = abs(vols - 0.5 ** np.round(halvings)) < 6e-5
    if len(np.unique(np.round(halvings[stopped]))) > 3 and stopped.mean() > 0.5:
        if not table.texts.keys() & {*PRICES, "last"}:
            raise ValueError(
                "most of its vols are 50%, 25%, 12.5% and so on, as in a download made while the "
                "market was closed; download it again in trading hours"
            )
        log.warn("Most vols are 50%, 25%, 12.5% and so on, which are placeholders, so none is used")
        del table.texts["implied_vol"]


def _drop_contract_values(table: TextTable, log: Log) -> None:
    """A "premium" may be the price times the size of the contract."""
    if "price" not in table or "last" not in table or table.is_certain("price"):
        return
    ratio = table.numbers("price") / table.numbers("last")
    ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
    if ratio.size and ratio.min() > 4 and np.ptp(ratio) < 0.01 * ratio.min():
        log.note(f"{table.header('price')} is a multiple of {table.header('last')}, so is not read")
        table.rename("price", None)


def are_vols(table: TextTable, strike: Floats, call: Floats, keywords: Keywords, log: Log) -> bool:
    """Decide between prices and vols, and move bare bids and asks to the vols if they are such."""
    typed = np.isfinite(call).any()
    if not keywords.values:
        _drop_placeholder_vols(table, log)
    _drop_dead_sides(table, log)
    _drop_contract_values(table, log)
    forced = keywords.values == "vols" and not _has(table, VOLS)
    if forced or (keywords.values != "prices" and _sides_are_vols(table, strike, call)):
        for price, vol in zip(PRICES, VOLS, strict=True):
            if price in table and vol not in table:
                table.rename(price, vol)
        if not forced:
            log.note("Bids, asks and mids are vols, not prices", "values")
    has_vols = _has(table, VOLS)
    if "last" in table and not _has(table, PRICES):
        table.texts["price"] = table.texts["last"]
        if has_vols and keywords.values != "prices":
            return True
        log.warn("The only prices are those of last trades, which may be old")
    has_prices = _has(table, PRICES)
    if keywords.values:
        in_vols = keywords.values == "vols"
    else:
        firmer = ("bid" in table and "ask" in table) or "forward" not in table
        in_vols = has_vols and not (typed and has_prices and firmer)
        if has_vols and has_prices:
            log.note(f"The quotes are the file's {'vols' if in_vols else 'prices'}", "values")
    if not (has_vols if in_vols else has_prices):
        raise ValueError(
            f"it has neither a column of {keywords.values or 'vols or prices'} nor both a bid and "
            f"an ask; give a column the role implied_vol or price with {ask('columns')}"
        )
    return in_vols


def types_from_prices(table: TextTable, strike: Floats, log: Log) -> Floats:
    """Calls fall with the strike and puts rise, far more steeply than vols do.

    Rows are judged together, or by their code if a column of types holds such as 0 and 1.
    """
    codes = table.get("type")
    points = _points(table, strike, codes, table.numbers("price" if "price" in table else "ask"))
    smiles = points.groupby(["call", "date", "time"])["value"]
    steps = pd.Series(smiles.diff()).replace(0, np.nan).dropna()
    falls = pd.Series(steps.lt(0).groupby(points["call"]).mean())
    steep = len(falls) and np.median(np.asarray(smiles.max()) / np.asarray(smiles.min())) > 4
    if not steep or (abs(falls - 0.5) < 0.25).any() or falls.round().duplicated().any():
        advice = (
            f"write the codes in {table.header('type')} as C and P"
            if len(set(codes) - {""}) > 1
            else f"pass {ask('option_type')}, or give a column the role type with "
            f"{ask('columns')}; for vols, pass {ask('values')}"
        )
        raise ValueError(f"nothing says whether the prices are of calls or puts; {advice}")
    log.note("Prices that fall with the strike are calls, and those that rise puts", "option_type")
    return falls.round().reindex(codes).to_numpy()


def check_grid(table: TextTable, strike: Floats, maturity: Floats, vol: Floats) -> None:
    """Refuse a grid whose values behave as prices: they are steep in the strike, or grow as √T."""
    points = _points(table, strike, np.nan * strike, vol).assign(maturity=pd.Series(maturity))
    smiles = points.groupby(["date", "time"])["value"]
    span = (pd.Series(smiles.max()) / pd.Series(smiles.min())).median()
    falls = pd.Series(smiles.diff()).dropna().lt(0).mean()
    levels = points.loc[points["maturity"] > 0].groupby("maturity")["value"].median()
    T, level = levels.index.to_numpy(), levels.to_numpy()
    grows = len(T) > 1 and level[-1] / level[0] > max((T[-1] / T[0]) ** 0.3, 1.2)
    if grows or span > (5 if falls in (0, 1) else 10):
        raise ValueError(f"the grid's values look more like prices than vols; pass {ask('values')}")
