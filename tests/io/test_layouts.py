"""The same market in each shape of table."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import wishjax as wj
from wishjax._io import sources
from wishjax._io.roles.symbols import parse
from wishjax._io.tables import text


@pytest.mark.parametrize(
    "names",
    [
        {"T": "maturity", "strike": "strike", "forward": "forward", "vol": "implied_vol"},
        {"T": "T", "strike": "K", "forward": "F", "vol": "Vol"},
        {"T": "Maturity (years)", "strike": "Strike [USD]", "forward": "Fwd", "vol": "IV (%)"},
        {"T": "Laufzeit", "strike": "Basispreis", "forward": "Terminkurs", "vol": "Volatilität"},
    ],
)
def test_tidy_vols(market, read, names):
    market.check(read(market.wide()[list(names)].rename(columns=names)))


def test_tidy_files_are_taken_whole_and_in_order(read):
    quotes = read("days,strike,iv,forward\n365,300,0.1,100\n1,50,0.9,100\n365,100,0.9,100\n")
    assert (quotes.strike.tolist(), quotes.line.tolist()) == ([300, 50, 100], [2, 3, 4])
    assert not quotes.dropped


def test_unknown_headers(market, read):
    frame = market.wide()[["T", "strike", "forward", "vol"]].set_axis(list("wxyz"), axis=1)
    with pytest.raises(ValueError, match=r"among w, x, y, z .*--columns"):
        read(frame)
    roles = {"w": "years", "X": "strike", "#3": "forward", "z": "implied_vol"}
    market.check(read(frame, columns=roles))
    market.check(read(frame, columns={role: header for header, role in roles.items()}))
    with pytest.raises(ValueError, match="the roles are"):
        read(frame, columns={"w": "when"})
    with pytest.raises(ValueError, match="the headers are"):
        read(frame, columns=roles | {"nothing": "spot"})


@pytest.mark.parametrize("scale", [1, 100])
def test_bids_and_asks_that_are_vols(market, read, scale):
    wide = market.wide(strikes=range(4600, 9000, 400))
    frame = wide[["expiry", "T", "strike", "forward"]]
    frame = frame.assign(Bid=scale * (wide.vol - 0.002), Ask=scale * (wide.vol + 0.002))
    quotes = read(frame.assign(CallMid=wide.call), max_deviations=np.inf)
    market.check(quotes, count=33)
    assert quotes.date == market.date
    np.testing.assert_allclose(quotes.ask_vol - quotes.bid_vol, 0.004)


def test_symbols_give_strike_expiry_and_type(market, read):
    frame = market.long()[["symbol", "bid", "ask"]]
    quotes = read(frame.assign(lastTradeDate="2024-03-14 19:59:00+00:00"))
    market.check(quotes)
    assert quotes.date == market.date
    with pytest.raises(ValueError, match="--quote-date"):
        read(frame)


@pytest.mark.parametrize(
    ("symbol", "root", "call", "strike"),
    [
        ("SPXW240419C04700000", "SPXW", True, 4700),
        ("ABC   240419P00012500", "ABC", False, 12.5),
        ("O:ABC240419C00012500", "ABC", True, 12.5),
        (".ABC240419P12.5", "ABC", False, 12.5),
        ("BTC-19APR24-70000-P", "BTC", False, 70000),
        ("ETH-USD-240419-3500-C", "ETH", True, 3500),
        ("ETH-USD_UM-240419-3500-C", "ETH", True, 3500),
        ("ABC|20240419|12.50WP", "ABC", False, 12.5),
        ("ABC_041924C12.5", "ABC", True, 12.5),
        ("ABC 04/19/2024 12.50 P", "ABC", False, 12.5),
        ("ABC 19APR24 12.5 C", "ABC", True, 12.5),
        ("SPX US 04/19/24 C4700 Index", "SPX", True, 4700),
        ("24 Apr 4700.00 (SPX2419P4700-E)", "SPX", False, 4700),
        ("24 Apr 4700.00 (SPX2419D4700-E)", "SPX", True, 4700),
    ],
)
def test_symbol_forms(symbol, root, call, strike):
    found = parse(symbol)
    assert (found.root, f"{found.expiry:%F}", found.call, found.strike) == (
        root,
        "2024-04-19",
        call,
        strike,
    )


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Expiry,Bid,Ask,Vol,Strike,Bid,Ask,Vol", "call put"),
        (",PUTS,,,,CALLS,,\nExpiry,Bid,Ask,Vol,Strike,Bid,Ask,Vol", "put call"),
        ("Expiry,Bid,Ask,Vol,Strike,Bid.1,Ask.1,Vol.1", "call put"),
        ("[EXPIRE_DATE], [C_BID], [C_ASK], [C_VOLUME], [STRIKE], [P_BID], [P_ASK], x", "call put"),
        ("expirDate,pBidPx,pAskPx,pVolu,strike,cBidPx,cAskPx,cVolu", "put call"),
        ("Expiry,Bid (Put),Ask (Put),Vol,Strike,Bid (Call),Ask (Call),Vol", "put call"),
        ("expiry,callbid,callask,n,strike,putbid,putask,m", "call put"),
    ],
)
def test_calls_beside_puts(market, read, header, order):
    lines = [
        "ABC (Some Index),4321.0,+1.5",
        "Mar 14 2024 @ 14:03 ET",
        "Exported: 2025-01-20",
        header,
    ]
    for row in market.wide().to_dict("records"):
        left, right = (f"{row[side] - 0.25},{row[side] + 0.25},7" for side in order.split())
        lines.append(f"{row['expiry']:%a %b %d %Y},{left},{row['strike']},{right}")
    quotes = read("\n".join(lines))
    market.check(quotes)
    assert dict(quotes.dropped) == {"in the money": 51}


def test_one_expiry_named_in_the_title_or_by_the_user(market, read):
    table = market.wide()[:17][["call", "strike", "put"]].to_csv(index=False)
    market.check(read("As of 14 March 2024\nExpiry: 19-Apr-2024\n" + table), count=17)
    market.check(read(table, quote_date=market.date, expiry="2024-04-19"), count=17)
    with pytest.raises(ValueError, match="--expiry"):
        read(table)


def test_merged_expiry_cells(market, read):
    frame = market.wide()[["expiry", "strike", "call", "put"]]
    frame = frame.assign(expiry=frame.expiry.mask(frame.expiry.duplicated()))
    market.check(read(frame, quote_date="2024-03-14"))


@pytest.mark.parametrize("time", ["expiry", "T"])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("named", [False, True])
def test_grids(market, read, time, turned, named):
    grid = market.wide().pivot(index=time, columns="strike", values="vol")
    grid = grid.T if turned else grid
    grid = grid if named else grid.rename_axis(index=None, columns=None)
    facts = {"quote_date": market.date, "spot": 5000, "rate": 0.045, "dividend": "1.5%"}
    market.check(read((100 * grid).to_csv(), **facts))
    market.check(wj.read_quotes(grid, **facts))


GRID = "Tenor,Spot,Forward,Rate,90%,ATM,110%\n6M,100,102,4%,25,20,18\n1Y6M,,106,5%,24%,21,19\n"
TURNED = """Spot,100,
Moneyness,6M,18 months
Forward,102,106
Rate,4,5
0.9,0.25,0.24
1,0.2,0.21
1.1,0.18,0.19
"""
MIRRORED = "\n".join(",".join(line.split(",")[::-1]) for line in GRID.splitlines())


@pytest.mark.parametrize("text", [GRID, TURNED, MIRRORED])
def test_grids_by_moneyness(read, text):
    quotes = read(text)
    np.testing.assert_allclose(quotes.strike, [90, 100, 110] * 2)
    np.testing.assert_allclose(quotes.implied_vol, [0.25, 0.2, 0.18, 0.24, 0.21, 0.19])
    np.testing.assert_allclose(quotes.discount[::3], np.exp([-0.02, -0.075]))
    assert any("--moneyness" in note for note in quotes.notes)
    np.testing.assert_allclose(read(text, moneyness="forward").strike[1::3], [102, 106])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("strikes", "times"),
    [
        ("K=90 K=110", "0.5 2"),
        ("K=90 K=110", "T=0.5 T=2"),
        ("90 110", "Months:6 Months:24"),
        ("Strike_90 Strike_110", "6M 2Y"),
        ("K90 K110", "T=6M T=2Y"),
        ("K/S=0.9 K/S=1.1", "days=182.5 days=730"),
    ],
)
def test_labels_that_name_their_axis(read, strikes, times, turned):
    grid = pd.DataFrame([[0.25, 0.2], [0.24, 0.21]], times.split(), strikes.split())
    quotes = read((grid.T if turned else grid).to_csv(), spot=100, rate=0)
    found = sorted(zip(quotes.maturity, quotes.strike, quotes.implied_vol, strict=True))
    np.testing.assert_allclose(
        found, [(0.5, 90, 0.25), (0.5, 110, 0.2), (2, 90, 0.24), (2, 110, 0.21)]
    )


@pytest.mark.parametrize(
    "text", ["T,K1,K2\n0.5,0.25,0.2\n2,0.24,0.21", ",T=1,T=2\n2024-03-14,4.1,4.2\n2024-03-15,4,4.3"]
)
def test_labels_that_give_no_strikes(read, text):
    with pytest.raises(ValueError, match="strikes"):
        read(text, spot=100, rate=0)


@pytest.mark.parametrize("corner", ["", "Plazo"])
def test_forwards_between_the_labels_and_the_vols(read, corner):
    quotes = read(f"{corner},Forward,90,110\n6M,101,25,20\n2Y,104,24,21", spot=100)
    np.testing.assert_allclose(quotes.maturity, [0.5, 0.5, 2, 2])
    np.testing.assert_allclose(quotes.forward, [101, 101, 104, 104])


@pytest.mark.parametrize("label", ["", "#REF!"])
def test_a_column_of_a_grid_that_lost_its_label(read, label):
    quotes = read(f"Tenor,90,{label},110\n6M,25,22,20\n2Y,24,22,21", spot=100, rate=0)
    assert quotes.warnings == ("Column 3 has numbers but no label, and is not read.",)


def test_calls_and_puts_with_no_types_are_not_taken_for_vols(market, read):
    chain = market.chain(strikes=range(4800, 5201, 100)).drop(columns="type")
    with pytest.raises(ValueError, match="whether the prices are of calls or puts"):
        read(chain, spot=market.spot, rate=market.rate)


def test_named_facts_in_a_title_are_no_labels(read):
    quotes = read("SPX,Last expiry,Days: 730,Strike: 100\nT,90,110\n2,0.24,0.21", spot=100, rate=0)
    np.testing.assert_allclose(quotes.strike, [90, 110])


def test_a_grid_with_no_level_is_in_units_of_the_forward(read):
    quotes = read("K/F,1M,1Y\n90,25,24\n100,20,21\n")
    assert (quotes.strike.tolist(), set(quotes.forward)) == ([0.9, 1, 0.9, 1], {1})
    assert not quotes.warnings


def test_a_grid_of_prices_is_not_taken_for_vols(market, read):
    grid = market.wide().pivot(index="strike", columns="T", values="call")
    facts = {"spot": 5000, "rate": 0.045, "dividend": 0.015}
    for part in (grid, grid.iloc[:, :2]):
        with pytest.raises(ValueError, match="--values"):
            read(part.to_csv(), **facts)
    market.check(read(grid.to_csv(), values="prices", option_type="call", **facts))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Made for a test"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet[1]:
            cell.number_format = "0%"
    book.save(path)
    return path


def test_sheets_of_mids_bids_and_asks(tmp_path):
    def grid(shift):
        return [["Expiry", "Spot", "Fwd", 0.9, 1.1], ["1Y", 100.125, 103, 25 + shift, 20 + shift]]

    quotes = wj.read_quotes(workbook(tmp_path / "a.xlsx", Ask=grid(1), Mid=grid(0), Bid=grid(-2)))
    np.testing.assert_allclose(quotes.strike, [90.1125, 110.1375])
    assert (quotes.bid_vol[0], quotes.implied_vol[0], quotes.ask_vol[0]) == (0.23, 0.25, 0.26)
    path = workbook(tmp_path / "b.xlsx", Monday=grid(0), Tuesday=grid(1))
    with pytest.raises(ValueError, match=r"Monday, Tuesday .*--sheet"):
        wj.read_quotes(path)
    assert wj.read_quotes(path, sheet="tuesday").implied_vol[0] == 0.26


def test_sheets_of_calls_and_puts(market, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for side, rows in market.chain().groupby("type"):
            rows.drop(columns="type").to_excel(book, sheet_name=f"{side}s", startrow=2, startcol=1)
    market.check(wj.read_quotes(tmp_path / "a.xlsx"))


def test_open_and_compressed_files(market, read):
    text = market.chain().to_csv()
    market.check(wj.read_quotes(io.StringIO(text)))
    market.check(read(gzip.compress(text.encode())))


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match="no such file") as caught:
        wj.read_quotes(tmp_path / "nothing.csv")
    assert isinstance(caught.value, FileNotFoundError)
    with pytest.raises(ValueError, match="cannot be read"):
        wj.read_quotes(tmp_path)


HEADER = "T,strike,iv,forward\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("\n ,\n", "empty"),
        (HEADER, "no rows"),
        (HEADER + "1,100,0.2,100\n1,-90,0.2,100\n", "line 3: the strike must be positive"),
        (HEADER + "-1,100,0.2,100\n", "line 2: the maturity must be positive"),
        (HEADER + "1,100,0,2,100\n", "line 2 has 5 cells"),
        (HEADER + '1,"100,0.2,100\n' + "1,100,0.2,100\n" * 9, "line 2 .* never closed"),
        (HEADER + "1,100,nan,100\n", "no quote is left"),
        (HEADER + "1,100,0.2,1\n", "far from its forwards"),
        ("1,100,0.2,100\n2,100,0.2,100\n", "no column of strikes"),
        (HEADER + "1,100,0.2,100\n1,10,0.2,10\n", "several underlyings"),
        ("Date,1 Mo,1 Yr\n2024-03-14,5.5,5\n", "yield curves"),
        ("<html></html>", "HTML"),
        (b"\xd0\xcf\x11\xe0 and so on", r"old \.xls"),
        (b"PK\x03\x04 and so on", "not a readable xlsx"),
        (bytes(range(256)), "neither text"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=f"^quotes.csv: .*{message}"):
        read(content)


def test_limits(read, tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Grid=[["same"] * 50] * 50)
    monkeypatch.setattr(sources, "MAX_BYTES", 2 * path.stat().st_size)
    with pytest.raises(ValueError, match="bytes when unpacked"):
        wj.read_quotes(path)
    for content in (b"1" * 10**5, gzip.compress(b"1" * 10**5)):
        with pytest.raises(ValueError, match=r"limit of .* bytes"):
            read(content)
    monkeypatch.setattr(text, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="limit of 10 rows"):
        read(HEADER + "1,100,0.2,100\n" * 11)


def test_odd_layouts_are_refused_with_their_cause(read):
    prices = "2024-03-14,90,100,110\n70,11.3,4.5,1.2\n69,12.1,5,1.4\n"
    with pytest.raises(ValueError, match="strikes from its maturities"):
        read(prices)
    with pytest.raises(ValueError, match="more like prices"):
        read(prices, columns={"#1": "days"})
    with pytest.raises(ValueError, match="seems to have no header"):
        read("A1;VOL ABC DELTA 10;0021;2000\nA2;VOL ABC DELTA 25;0021;2000\n")
