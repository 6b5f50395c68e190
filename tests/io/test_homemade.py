"""Files that people put together themselves, with headers and codes of their own."""

import json

import numpy as np
import pandas as pd
import pytest

LEVELS = {"spot": 5000, "rate": 0.045, "dividend": 0.015}


@pytest.fixture
def surface(market):
    return market.wide()[["T", "strike", "vol", "forward"]]


@pytest.mark.parametrize("side", ["call", "put"])
def test_prices_tell_calls_from_puts(market, read, side):
    frame = market.wide()[["T", "strike", side]].rename(columns={side: "price"})
    market.check(read(frame, **LEVELS))


def test_prices_of_both_sides_need_their_types(market, read):
    with pytest.raises(ValueError, match="option_type"):
        read(market.long()[["T", "strike", "price"]], **LEVELS)


@pytest.mark.parametrize(
    ("header", "call", "put"),
    [("PutCall", 1, 0), ("type", 0, 1), ("cp_flag", 1, 2), ("is_put", False, True), ("call", 1, 0)],
)
def test_coded_types(market, read, header, call, put):
    frame = market.chain()
    frame[header] = np.where(frame.pop("type") == "call", call, put)
    market.check(read(frame))
    market.check(read(frame.to_csv(index=False) + "Total,,,,,51\n"))


def test_a_model_s_inputs_and_outputs_are_no_quotes(market, read):
    frame = market.wide()[["T", "strike", "call"]]
    market.check(read(frame.assign(sigma=0.15), **LEVELS))
    frame = frame.assign(price=1.1 * frame.call).rename(columns={"call": "mkt_price"})
    market.check(read(frame, **LEVELS))


@pytest.mark.parametrize(
    "decoy",
    [
        {"Strike (%)": 100},
        {"vol %": 20},
        {"t": 0},
        {"year": 2024, "day": 14},
        {"k": [-1, 0, 1] * 17},
    ],
)
def test_look_alikes_lose(market, read, surface, decoy):
    market.check(read(pd.DataFrame(decoy, index=surface.index).join(surface)))


def test_abbreviations_and_sources_in_headers(market, read, surface):
    market.check(read(surface.set_axis(["time_to_exp", "STRIKE_PRC", "calc_iv", "fwd_px"], axis=1)))


@pytest.mark.parametrize("header", ["moneyness (F/K)", "log_moneyness (F/K)", "k"])
def test_moneyness_either_way_up(market, read, surface, header):
    ratio = surface.forward / surface.pop("strike")
    surface[header] = {"m": ratio, "l": np.log(ratio), "k": -np.log(ratio)}[header[0]]
    market.check(read(surface))


def test_an_underlying_that_moves_with_the_expiry_is_the_forward(market, read, surface):
    market.check(read(surface.rename(columns={"forward": "underlying"}), rate=0.045))


def test_spellings_of_maturities(market, read, surface):
    years = surface.pop("T")
    market.check(read(surface.assign(dte=years)))
    market.check(read(surface.assign(**{"Maturity (trading days)": 252 * years})))
    spans = [f"{365 * x:.0f} days 00:00:00" for x in years]
    market.check(read(surface.assign(maturity=spans)))


def test_expiries_under_other_names(market, read):
    frame = market.chain()
    market.check(read(frame.rename(columns={"expiry": "Last Trade Date"})))
    late = frame.assign(expiry=frame.expiry + pd.Timedelta(days=1), symbol=market.long().symbol)
    market.check(read(late))


def test_days_are_told_apart_without_a_header(market, read, surface):
    earlier = surface.assign(obs="2024-03-13", T=surface["T"] + 1 / 365, vol=0.5)
    frame = pd.concat([earlier, surface.assign(obs="2024-03-14")])
    with pytest.raises(ValueError, match="2 quote dates"):
        read(frame)
    market.check(read(frame, quote_date="2024-03-14"))


def test_json_in_a_code_fence_is_refused_as_json(read):
    with pytest.raises(ValueError, match="line 1 is not valid JSON"):
        read('```json\n[{"strike": 100}]\n```')


def test_risk_reversals_share_the_unit_of_the_vols(read):
    text = "T,F,ATM,25d R/R,25d B/F\n0.5,1.1,{0},-0.6,0.3\n1,1.1,{0},-0.6,0.3\n"
    np.testing.assert_allclose(read(text.format(8)).implied_vol, [0.086, 0.08, 0.08] * 2)
    with pytest.raises(ValueError, match="all in percent"):
        read(text.format(0.08))


def test_no_header(market, read, surface):
    text = surface.to_csv(index=False, header=False)
    with pytest.raises(ValueError, match="'#1'"):
        read(text)
    roles = {"#1": "maturity", "#2": "strike", "#3": "implied_vol", "#4": "forward"}
    market.check(quotes := read(text, columns=roles))
    assert quotes.line[0] == 1


def test_the_value_of_a_contract_is_no_price(market, read):
    frame = market.long()[["T", "type", "strike", "price"]].rename(columns={"price": "Last"})
    market.check(read(frame.assign(Premium=50 * frame.Last)))


def test_doubts_about_units_and_dates(market, read, surface):
    mixed = surface.drop(columns="forward").assign(spot=5000, r=0.045, dividendYield=1.5)
    market.check(quotes := read(mixed))
    assert "r, at most 0.045, is taken as a decimal" in quotes.warnings[0]
    assert "taken as percent" in read(mixed.assign(r=0.1)).warnings[0]
    frame = market.chain().assign(iv=100 * market.long().vol).drop(columns="date")
    assert not read(frame, quote_date=market.date).warnings
    assert "the file's own" in read(frame, quote_date="2023-03-14").warnings[0]


@pytest.mark.parametrize("label", ["IV_{:g}", "X{:g}", "{:g}% Moneyness", "ATM{1:+g}%"])
def test_decorated_labels_of_a_grid(market, read, surface, label):
    grid = surface.pivot(index="T", columns="strike", values="vol")
    grid.columns = [label.format(strike / 50, strike / 50 - 100) for strike in grid.columns]
    market.check(read("S0=5000 r=4.5% q=1.5%\n" + grid.to_csv()))


def test_grids_from_pandas_and_json(market, read, surface):
    grid = surface.pivot(index="strike", columns="T", values=["vol"])
    market.check(read(grid.to_csv(), **LEVELS))
    axes = {"strikes": list(grid.index), "maturities": list(grid["vol"].columns)}
    market.check(read(json.dumps(LEVELS | axes | {"vols": grid.to_numpy().tolist()})))
    with pytest.raises(ValueError, match="square"):
        read(json.dumps({"K": [90, 100], "T": [1, 2], "vols": [[0.2, 0.3], [0.2, 0.3]]}))


def test_forwards_and_rates_in_the_headings(market, read):
    text = "Strike,Ticker,Mid\n"
    for expiry, rows in market.wide().groupby("expiry"):
        text += f"{expiry:%b-%y}; CSize 100; R 4.5; IFwd {rows.forward.iloc[0]}\n"
        for row in rows.itertuples():
            text += f"{row.strike},SPXW {expiry:%m/%d/%y} C{row.strike:g},{row.call}\n"
    market.check(read(text, quote_date=market.date))
