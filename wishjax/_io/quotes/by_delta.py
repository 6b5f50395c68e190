"""Tables of vols by delta, brought to one vol for each call, put or at-the-money option."""

import re

import numpy as np
import pandas as pd

from ..._market.arrays import Floats
from ..._market.messages import Log
from ..._market.records import PRICES, VOLS
from ..roles import delta_labels, headers
from ..roles.delta_labels import Label
from ..roles.table import TextTable
from ..tables import cells
from ..tables.frames import spell

_BUTTERFLY = "taken for the smile's own, so that calls and puts have the vols ATM + BF ± RR/2"
_BROKERS = re.compile(
    r"\b(?:market|mkt|brokers?(?: s)?) (?:str|strangle|bf|fly|flie|butterfl)|\dd? ?ms\b|\bms ?\d"
)
_STATED = {
    "atm": {
        "forward": r"\batm ?(f|fvol|fwd|forward)\b|at the money forward",
        "delta-neutral": r"\bdns\b|delta neutral",
    },
    "delta": {"spot": r"\bspot delta", "forward": r"\b(forward|fwd) delta"},
}


def resolve(table: TextTable, log: Log) -> tuple[TextTable, Floats, dict[str, str]]:
    """The table, each row's delta (0 at the money), and what the labels and the title state.

    A risk reversal becomes the call of its delta, and the butterfly the put.
    """
    for price, vol in zip((*PRICES, "last"), (*VOLS, "implied_vol"), strict=True):
        if price in table and vol not in table:
            table.rename(price, vol)
    codes, distinct = pd.factorize(table.texts["delta"])
    rows = pd.DataFrame([_label(text) for text in distinct]).iloc[codes].reset_index(drop=True)
    listed = cells.each(headers.is_call, table.get("type"), float)
    table.texts.pop("type", None)
    put = (rows["kind"] == "put") | (rows["size"] < 0) | ((rows["kind"] == "") & (listed == 0))
    if ((rows["kind"] == "") & np.isnan(listed) & (rows["size"] > 0)).any() and not put.any():
        log.note("Deltas with no sign or type are taken for those of calls")
    rows["kind"] = np.where(put, "put", rows["kind"].replace("", "call"))
    rows["size"] = abs(rows["size"])
    smile = [table.get(role) for role in ("date", "underlying", *headers.TIMES)]
    rows["smile"] = rows.groupby(smile).ngroup()
    combined = rows["kind"].isin(["rr", "bf"]).any()
    texts = [*distinct, table.header("delta"), *(text for row in table.title for text in row)]
    said = " | ".join(" ".join(headers.words(text)) for text in texts)
    if combined and _BROKERS.search(said):
        log.warn(
            f"The file gives broker (market) strangles, but they are {_BUTTERFLY}. That "
            "understates the wings where the risk reversal is large; convert them first"
        )
    elif combined:
        log.note(f"Butterflies are {_BUTTERFLY}, and not for broker (market) strangles")
    if combined or (rows["field"] != "mid").any():
        table, rows = _combine(table, rows)
    kind, size = rows["kind"].to_numpy(), rows["size"].to_numpy()
    size = np.where((size > 0) & (size < 1), size, np.nan)
    delta = np.where(kind == "atm", 0, np.where((kind == "put") | (kind == "bf"), -size, size))
    stated = {"market": "currency"} if combined or {"atm", "call", "put"} <= set(kind) else {}
    for key, patterns in _STATED.items():
        if len(found := [name for name in patterns if re.search(patterns[name], said)]) == 1:
            stated[key] = found[0]
    return table, delta, stated


def _label(text: str) -> Label:
    size = cells.number(text)  # A computed delta may be spelled 1e-05.
    return delta_labels.label(text) or Label("", size if abs(size) < 1 else np.nan, "mid", False)


def _combine(table: TextTable, rows: pd.DataFrame) -> tuple[TextTable, pd.DataFrame]:
    """Gather each option's mid, bid, ask and spread, and turn RR and BF into calls and puts."""
    keys = ["smile", "kind", "size"]
    repeat = rows.groupby([*keys, "field"], dropna=False).cumcount()
    options = rows.assign(repeat=repeat).groupby([*keys, "repeat"], dropna=False, sort=False)
    option = options.ngroup().to_numpy()
    first = np.unique(option, return_index=True)[1]

    def field(name: str, role: str) -> Floats:
        values, own = table.numbers(role)[first], (rows["field"] == name).to_numpy()
        if own.any():
            values = np.full(len(first), np.nan)
            values[option[own]] = table.numbers("implied_vol")[own]
        return values

    bid, ask, spread = field("bid", "bid_vol"), field("ask", "ask_vol"), field("spread", "")
    mid = field("mid", "implied_vol" if "mid" in set(rows["field"]) else "")
    mid = np.where(np.isnan(mid), (bid + ask) / 2, mid)
    bid, ask = (np.where(np.isnan(x), mid + h * spread, x) for x, h in ((bid, -0.5), (ask, 0.5)))
    signs = any("%" in text for role in VOLS for text in set(table.get(role)))
    table, rows = table.select(first), rows.iloc[first].assign(mid=mid)

    def partner(kind: str, on: list[str]) -> Floats:
        own = rows.loc[rows["kind"] == kind, [*on, "mid"]].drop_duplicates(on)
        return rows.loc[:, on].merge(own, how="left", on=on)["mid"].to_numpy()

    if (wing := rows["kind"].isin(["rr", "bf"]).to_numpy()).any():
        atm = partner("atm", ["smile"])
        rr, bf = (partner(kind, ["smile", "size"]) for kind in ("rr", "bf"))
        if (abs(rr) > atm).any():
            raise ValueError(
                "a risk reversal exceeds its at-the-money vol; give them all as decimals or all "
                "in percent"
            )
        strangle = np.where(bf > 0.75 * atm, bf, atm + bf)  # A large BF is the strangle's vol.
        mid = np.where(wing, strangle + np.where(rows["kind"] == "rr", rr, -rr) / 2, mid)
        bid, ask = np.where(wing, np.nan, [bid, ask])
    for role, values in zip(VOLS, (bid, ask, mid), strict=True):
        # Values that came with a percent sign keep it, so that their unit is not guessed again.
        texts = [f"{100 * x:.12f}%" if signs and x == x else spell(x) for x in values.tolist()]
        table.texts[role] = np.array(texts, object)
    return table, rows
