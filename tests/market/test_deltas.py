"""Vols by delta, against QuantLib's delta calculator."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import wishjax as wj
from wishjax._io.quotes.pair_files import read_pairs

CONVENTIONS = {
    "spot": ql.DeltaVolQuote.Spot,
    "forward": ql.DeltaVolQuote.Fwd,
    "spot-adjusted": ql.DeltaVolQuote.PaSpot,
    "forward-adjusted": ql.DeltaVolQuote.PaFwd,
}
SPOT, RATE, FOREIGN = 150.0, 0.01, 0.05
MARKET = {"spot": SPOT, "rate": RATE, "dividend": FOREIGN}
SMILE = {-0.1: 0.13, -0.25: 0.113, 0: 0.1, 0.25: 0.093, 0.1: 0.09}


def strike(delta, vol, maturity, convention, neutral=True):
    calculator = ql.BlackDeltaCalculator(
        ql.Option.Put if delta < 0 else ql.Option.Call,
        CONVENTIONS[convention],
        SPOT,
        *np.exp(-maturity * np.array([RATE, FOREIGN])),
        vol * maturity**0.5,
    )
    if delta:
        return calculator.strikeFromDelta(delta)
    return calculator.atmStrike(
        ql.DeltaVolQuote.AtmDeltaNeutral if neutral else ql.DeltaVolQuote.AtmFwd
    )


def assert_smiles(quotes, short, long=None, neutral=True):
    expected = [
        (T, strike(delta, vol, T, convention, neutral), vol)
        for T, convention in ((0.25, short), (2, long or short))
        for delta, vol in SMILE.items()
    ]
    found = sorted(zip(quotes.maturity, quotes.strike, quotes.implied_vol, strict=True))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def table(header, values):
    return f"{header}\n3M,{values}\n2Y,{values}\n"


CALLS_AND_PUTS = table("Tenor,10DP,25DP,ATM,25DC,10DC", "13,11.3,10,9.3,9")
COMBINATIONS = table("Tenor,ATM,25D RR,25D BF,10D RR,10D BF", "10,-2,0.3,-4,1")
LABELS = ["ATM", "RR25", "BF25", "RR10", "BF10"]
LAYOUTS = [
    CALLS_AND_PUTS,
    COMBINATIONS,
    COMBINATIONS.replace(",", ";").replace(".", ","),
    table(",10 delta put,25Δ Put,ATM,Call 25,C10", "13%,11.3%,10%,9.3%,9%"),
    table("Expiry,ATM Vol,25RR,25Fly,10 d risk reversal,10 STR", ".1,-.02,.003,-.04,.01"),
    table(
        "Exp,ATM,,25D RR,,25D BF,,10D RR,,10D BF,\n,Bid,Ask,Bid,Ask,Bid,Ask,Bid,Ask,Bid,Ask",
        "9.8,10.2,-2.1,-1.9,0.2,0.4,-4.2,-3.8,0.9,1.1",
    ),
    table(",,Risk reversal,,Butterfly,\nTenor,ATM,25D,10D,25D,10D", "10,-2,-4,0.3,1"),
    ",3M,2Y\n10P,13,13\n25P,11.3,11.3\nATM,10,10\n25C,9.3,9.3\n10C,9,9\n",
    "tenor,quote,vol\n"
    + "".join(
        f"{tenor},{label},{vol}\n"
        for tenor in ("3M", "2Y")
        for label, vol in zip(LABELS, (10, -2, 0.3, -4, 1), strict=True)
    ),
]


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("atm", ["delta-neutral", "forward"])
def test_conventions(read, convention, atm):
    quotes = read(CALLS_AND_PUTS, delta=convention, atm=atm, **MARKET)
    assert_smiles(quotes, convention, neutral=atm != "forward")


@pytest.mark.parametrize("text", LAYOUTS, ids=range(len(LAYOUTS)))
def test_layouts(read, text):
    quotes = read(text, **MARKET)
    assert_smiles(quotes, "spot", "forward")
    assert "--delta" in str(quotes)
    assert not quotes.warnings


@pytest.mark.parametrize("name", ["BF", "MS", "Market Strangle", "broker fly", "smile strangle"])
@pytest.mark.parametrize("title", ["", "Broker strangles\n"])
def test_the_kind_of_butterfly_is_stated(read, name, title):
    quotes = read(title + COMBINATIONS.replace("BF", name), **MARKET)
    assert_smiles(quotes, "spot", "forward")
    brokers = bool(title) or name not in ("BF", "smile strangle")
    assert "broker (market) strangles" in " ".join(quotes.warnings if brokers else quotes.notes)
    assert bool(quotes.warnings) == brokers


@pytest.mark.parametrize(
    ("pair", "suffix"), [("EUR/USD", ""), ("USDJPY", "-adjusted"), ("EURGBP", "-adjusted")]
)
def test_a_pair_sets_the_convention(read, pair, suffix):
    quotes = read(f"{pair}\nSpot,150\n{COMBINATIONS}", rate=RATE, dividend=FOREIGN)
    assert_smiles(quotes, "spot" + suffix, "forward" + suffix)


def test_a_row_of_totals_is_no_pair(read):
    header, *rows = COMBINATIONS.splitlines()
    lines = [f"Pair,{header}", *(f"EURUSD,{row}" for row in rows), "Total,,20,-4,0.6,-8,2"]
    assert_smiles(read("\n".join(lines), **MARKET), "spot", "forward")


def test_pairs_in_a_column_with_their_rates(write):
    header, *rows = COMBINATIONS.splitlines()
    lines = [f"{pair},{SPOT},1,5,{row}" for pair in ("AUDUSD", "USDCHF") for row in rows]
    found = read_pairs(write("\n".join([f"Pair,Spot,rd,rf,{header}", *lines])))
    assert_smiles(found["AUDUSD"], "spot", "forward")
    assert_smiles(found["USDCHF"], "spot-adjusted", "forward-adjusted")


@pytest.mark.parametrize("stacked", [False, True])
def test_a_table_for_each_pair(tmp_path, write, stacked):
    path = write(f"EURUSD\n{COMBINATIONS}\nUSDJPY\n{COMBINATIONS}")
    if not stacked:
        frame, path = pd.read_csv(write(COMBINATIONS)), tmp_path / "vols.xlsx"
        with pd.ExcelWriter(path) as book:
            for pair in ("EURUSD", "USDJPY"):
                frame.to_excel(book, sheet_name=pair, index=False)
    assert list(read_pairs(path)) == ["EURUSD", "USDJPY"]
    quotes = wj.read_quotes(path, underlying="USDJPY", **MARKET)
    assert_smiles(quotes, "spot-adjusted", "forward-adjusted")


def test_pairs_side_by_side(write):
    header = ",EURUSD,,,,,USDJPY\n," + ",".join(LABELS * 2)
    found = read_pairs(
        write(table(header, "7,1,1,2,2,10,-2,0.3,-4,1")), underlying="USDJPY", **MARKET
    )
    assert_smiles(found["USDJPY"], "spot-adjusted", "forward-adjusted")


def test_spreads_give_bids_and_asks(read):
    quotes = read(
        table(
            ",ATM,,25D Call EUR,,25D Put EUR,\n,Mid,Spread,Mid,Spread,Mid,Spread", "9,.2,8,.4,10,.6"
        )
    )
    np.testing.assert_allclose(
        [quotes.bid_vol[:3], quotes.ask_vol[:3]], [[0.097, 0.089, 0.078], [0.103, 0.091, 0.082]]
    )
    assert set(quotes.forward) == {1}


@pytest.mark.parametrize(
    ("text", "deltas"),
    [
        ("days,delta,impl_volatility,cp_flag\n730,-25,0.3,P\n730,25,0.2,C\n", (-0.25, 0.25)),
        ("T,delta,iv,type\n2,0.25,0.3,put\n2,0.25,0.2,call\n", (-0.25, 0.25)),
        ("Delta,2Y,3Y\n75,30,\n25,20,\n", (0.75, 0.25)),
        ("Tenor \\ Delta,75,25\n2Y,30,20\n", (0.75, 0.25)),
        ("ticker,days,vol75,vol25\nABC,730,0.3,0.2\n", (0.75, 0.25)),
    ],
)
def test_equity_surfaces_have_spot_deltas(read, text, deltas):
    expected = [
        strike(delta, vol, 2, "spot") for delta, vol in zip(deltas, (0.3, 0.2), strict=True)
    ]
    np.testing.assert_allclose(read(text, **MARKET).strike, expected, rtol=1e-7)


def test_a_delta_that_no_strike_has(read):
    quotes = read("T,delta,iv\n2,0.3,0.4\n2,0.6,0.9\n2,0.95,0.9\n", delta="spot-adjusted", **MARKET)
    assert dict(quotes.dropped) == {"impossible delta": 2}
    assert quotes.strike[0] == pytest.approx(strike(0.3, 0.4, 2, "spot-adjusted"))


@pytest.mark.parametrize(
    "text", [COMBINATIONS.replace("ATM", "ATMF"), "ATM forward\n" + COMBINATIONS]
)
def test_atmf_is_the_forward(read, text):
    assert_smiles(read(text, **MARKET), "spot", "forward", neutral=False)
    assert_smiles(read(text, atm="delta-neutral", **MARKET), "spot", "forward")


def test_emerging_markets_have_conventions_of_their_own(read):
    quotes = read(f"USDBRL\n{COMBINATIONS}", **MARKET)
    assert_smiles(quotes, "forward-adjusted", neutral=False)
    assert ["--delta" in quotes.warnings[0], "--atm" in quotes.warnings[1]] == [True, True]
    stated = read(f"USDBRL by spot delta\n{COMBINATIONS.replace('ATM', 'DNS')}", **MARKET)
    assert_smiles(stated, "spot-adjusted")
    assert not stated.warnings
