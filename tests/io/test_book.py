"""Reading a book of contracts."""

from pathlib import Path

import numpy as np
import pytest
from contract_truth import market

import wishjax as wj
from wishjax._io.book.columns import ROLES
from wishjax._io.book.reader import read_book
from wishjax._market.keywords import Keywords
from wishjax._market.messages import Log

ROOT = Path(__file__).parents[2]
SNAPSHOT = market()  # Of Tuesday 2024-01-02, with the spot at 100


@pytest.fixture
def read(tmp_path):
    def read(text=None, snapshot=SNAPSHOT, log=None, keywords=None, **cells):
        text = text or f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n"
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        book = read_book(tmp_path / "book.csv", snapshot, Keywords(**keywords or {}), log or Log())
        return book[0].contract if cells else book

    return read


def days(times):
    return np.round(365 * np.array(times), 9).tolist()


def test_the_example_book(read):
    book = read((ROOT / "docs" / "assets" / "book.csv").read_text())
    put, _, barrier, asian, cliquet, swap, note = (holding.contract for holding in book)
    assert book[0][:4] == (2, "Index put", "european", -20)
    assert (put.strike, put.expiry, put.call) == (95, 0.5, False)
    assert (barrier.level, barrier.kind, barrier.monitoring) == (85, "down-and-out", None)
    np.testing.assert_allclose(asian.fixings, np.arange(1, 13) / 12)
    np.testing.assert_allclose(cliquet.fixings, np.arange(13) / 12)
    assert (cliquet.floor, cliquet.cap, cliquet.global_floor, cliquet.global_cap) == (
        -0.02,
        0.02,
        0,
        None,
    )
    assert len(swap.fixings) == 127 and swap.strike == 0.03
    assert (note.coupon, note.knock_in, note.memory, len(note.observations)) == (
        0.015,
        70,
        True,
        12,
    )


def test_the_manual_has_every_column():
    manual = (ROOT / "docs" / "book.md").read_text(encoding="utf-8")
    assert [role for role in ROLES if f"`{role}`" not in manual] == []


def test_schedules_follow_the_calendar(read):
    terms = {"product": "Asian", "type": "P", "strike": 100}
    monthly = read(**terms, start="2023-11-30", expiry="2024-03-31", every="monthly", past="98")
    assert days(monthly.fixings) == [-2, 29, 58, 89]
    assert days(read(**terms, expiry="2024-01-09", every="1D").fixings) == [1, 2, 3, 6, 7]
    assert days(read(**terms, dates="15/01/2024 | 01/02/2024|1Y").fixings) == [13, 30, 365]
    swap = read(
        product="Var swap", strike=0.04, start="2023-12-26", expiry=45300, every="1W", past=99
    )
    assert days(swap.fixings) == [-7, 0, 7]


def test_a_spreadsheets_spelling(read):
    text = (
        "Desk book;;;;;;;\n\nTrade ID;Product;Qty;Call/Put;Strike;Maturity;Barrier;Barrier type\n"
        "=1+1;Barrier;1.500,5;CALL;102,5;20.12.2024;90,25;Down & Out\n"
    )
    ((line, label, _, quantity, option),) = read(text)
    assert (line, label, quantity, option.strike, option.level) == (4, "=1+1", 1500.5, 102.5, 90.25)
    assert days([option.expiry]) == [353]


def test_an_unknown_column_is_warned_of_unless_it_is_named(read):
    text, log = "Deal,product,type,strike,expiry,rebait\nx,european,call,100,1,2\n", Log()
    (holding,) = read(text, log=log, keywords={"columns": {"Deal": "label"}})
    assert holding.label == "x" and "rebait" in log.warnings[0] and "Deal" not in log.warnings[0]


def test_several_assets(read):
    process = wj.Wishart(0.04 * np.eye(2), -np.eye(2), 0.2 * np.eye(2), alpha=2.0)
    snapshot = wj.Snapshot(wj.WishartCorrelation(process, [0, 0]), [100, 50])
    terms = {"strike": "110|40", "dates": "-0.5|0.5", "coupon": "2%", "past": "105|45"}
    note = read(snapshot=snapshot, product="autocall", level="100%|90%", knock_in="70|30", **terms)
    np.testing.assert_allclose(note.level, [[110, 40], [99, 36]])
    assert (note.knock_in.tolist(), note.past.tolist()) == ([70, 30], [[105, 45]])
    put = {"product": "european", "type": "put", "strike": "90%", "expiry": 1}
    assert read(snapshot=snapshot, asset=1, **put).strike == 45
    with pytest.raises(ValueError, match="line 2: the market has 2 assets"):
        read(snapshot=snapshot, **put)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"product": "lookback"}, "product must be one of european, .* got 'lookback'"),
        ({"strike": ""}, "lacks its strike"),
        ({"strike": "#N/A"}, "strike must be a number"),
        ({"type": ""}, "lacks its type"),
        ({"quantity": ""}, "lacks its quantity"),
        ({"strike": 0.95}, "strike must be a price of the order of 100"),
        ({"expiry": "2023-12-29"}, "2023-12-29, is before the snapshot's date, 2024-01-02"),
        ({"expiry": "01/02/2025"}, "may start with the day or the month"),
        ({"expiry": 180}, "expiry must be a date"),
        ({"level": 90}, "level would have no effect on this european"),
        ({"product": "barrier", "level": 90}, "lacks its kind"),
        ({"product": "asian"}, "lacks its dates"),
        ({"product": "asian", "dates": "0.25|0.5"}, "expiry must be the last of its dates"),
        ({"product": "asian", "every": "often"}, "every must be a period"),
        ({"product": "asian", "start": -0.6, "every": "6M"}, "1 such dates, and 0 fixings"),
        ({"product": "asian", "dates": "-0.2|-0.1|1", "past": "100 101"}, r"with \| between"),
        ({"product": "cliquet", "every": "1M", "cap": 2}, "cap must be a decimal"),
        ({"product": "variance swap", "every": "1D", "strike": "20%"}, "must be a variance"),
    ],
)
def test_a_bad_row_is_an_error_that_names_its_line(read, changes, message):
    with pytest.raises(ValueError, match=f"book.csv: line 2: .*{message}"):
        read(**{"product": "european", "type": "call", "strike": 100, "expiry": 1} | changes)


def test_every_bad_row_is_named_at_once(read):
    with pytest.raises(ValueError, match=r"line 2: .*\n  line 4: "):
        read("product,type,strike,expiry\nswap,,,\neuropean,call,100,1\neuropean,call,,1\n")
