"""Facts that a file gives only in part, by another name, or through its other columns."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import wishjax as wj

SMILES = "1M,7.2,-0.4,0.2,{}\n1Y,7.5,-0.4,0.2,{}\n"


@pytest.mark.parametrize("form", ["%b %d", "%d-%b", "%b-%y", "%B %Y", "%Y%m"])
def test_expiries_without_a_year_or_a_day(market, read, form):
    frame = market.chain()
    quotes = read(frame.assign(expiry=frame.expiry.dt.strftime(form)))
    market.check(quotes)
    assert "2024-12-20" in quotes.warnings[0]


def test_expiries_without_a_year_run_on_in_order(read):
    text = "Strike,Jun 21,Jan 17,Jun 20\n90,22,22,22\n100,20,20,20\n"
    with pytest.raises(ValueError, match="quote_date"):
        read(text, spot=100)
    quotes = read(text, spot=100, quote_date="2024-03-14")
    np.testing.assert_allclose(np.unique(quotes.maturity) * 365, [99, 309, 463])
    with pytest.raises(ValueError, match="a day or a year"):
        read("date,expiry,strike,vol\n2024-03-14,Apr 26,100,0.2\n", spot=100)


def test_dates_never_pass_for_counts(market, read):
    frame = market.chain()
    dated = frame.assign(expiry=frame.expiry.dt.strftime("%Y%m%d"))
    market.check(read(dated.rename(columns={"expiry": "lastTradeDateOrContractMonth"})))
    days = (frame.expiry - frame.expiry.min()).dt.days + 36
    market.check(read(frame.assign(date=739_325, expiry=739_325 + days)))  # MATLAB's
    with pytest.raises(ValueError, match="YYYY-MM-DD"):
        read(frame.assign(date=19_796, expiry=19_796 + days))  # R's


def test_reworded_headers_and_the_columns_left_out(market, read):
    frame = market.wide()[["strike", "T", "vol", "forward"]].assign(remark="x")
    quotes = read(frame.rename(columns={"vol": "iv_market", "forward": "price_forward"}))
    market.check(quotes)
    assert any(note.startswith("Did not read remark") for note in quotes.notes)


def test_types_as_signs(market, read):
    frame = market.chain()
    market.check(read(frame.assign(type=np.where(frame.type == "call", 1, -1))))


def test_a_download_time_yields_to_the_user_and_to_the_trades(market, read):
    frame = market.chain().drop(columns="date")
    market.check(read(frame.assign(fetched_at="2024-03-14")))
    late = frame.assign(fetched_at="2024-03-15 01:10")
    market.check(read(late, quote_date="2024-03-14"))
    market.check(read(late.assign(lastTradeDate="2024-03-14")))


@pytest.mark.parametrize(
    ("spot", "points", "forwards"),
    [
        (1.1, (14, 180), (1.1014, 1.118)),
        (150, (-68, -720), (149.32, 142.8)),
        (1.1, (0.0014, 0.018), (1.1014, 1.118)),
    ],
)
def test_forward_points(read, spot, points, forwards):
    text = "Tenor,ATM,25RR,25BF,Fwd Points\n" + SMILES.format(*points)
    np.testing.assert_allclose(read(text, spot=spot).forward[[0, -1]], forwards)
    assert "spot" in read(text).warnings[0]


@pytest.mark.parametrize("names", ["r_for,r_dom", "EUR rate,USD rate", "r_usd,r_jpy"])
def test_rates_named_by_their_currencies(read, names):
    quotes = read(f"Tenor,ATM,25RR,25BF,{names}\n" + SMILES.format(*["3,5"] * 2), spot=1.1)
    np.testing.assert_allclose(quotes.forward, 1.1 * np.exp(0.02 * quotes.maturity))
    np.testing.assert_allclose(quotes.discount, np.exp(-0.05 * quotes.maturity))


@pytest.mark.parametrize("form", [lambda x: x, lambda x: 100 / x, np.log])
def test_moneyness_beside_strikes_gives_the_forwards(market, read, form):
    wide = market.wide()
    frame = wide[["strike", "T", "vol"]].assign(moneyness=form(wide.strike / wide.forward))
    market.check(read(frame))


def test_deltas_beside_strikes_give_the_forwards(market, read):
    wide = market.wide()
    total = wide.vol * np.sqrt(wide["T"])
    delta = 100 * ndtr(np.log(wide.forward / wide.strike) / total + total / 2)
    quotes = read(wide[["strike", "T", "vol"]].assign(delta=delta))
    market.check(quotes)
    assert "deltas" in quotes.warnings[0]


def test_a_spot_known_by_its_values(market, read):
    frame = market.wide()[["strike", "T", "vol"]].assign(stock_high=5100, spot_at_close=5000)
    market.check(read(frame, rate=market.rate, dividend=market.dividend))


def test_a_row_of_strikes_under_percentages_gives_the_spot(read):
    quotes = read("Expiry,Fwd,90%,110%\n,,45,55\n3M,51,22,19\n1Y,53,22,19\n")
    np.testing.assert_allclose(quotes.strike, [45, 55, 45, 55])
    assert not quotes.dropped


def test_bare_deltas_in_a_grid(read):
    text = "days,10,50,90\n30,0.2,0.2,0.2\n365,0.2,0.2,0.2\n"
    quotes = read(text, spot=100)
    total = 0.2 * np.sqrt(quotes.maturity)
    delta = ndtr(np.log(100 / quotes.strike) / total + total / 2)
    np.testing.assert_allclose(delta, [0.9, 0.5, 0.1] * 2)
    assert set(read(text, spot=50).strike) == {10, 50, 90}


def test_futures_of_a_volatility_index_from_its_calls(read):
    strike, future, total = np.arange(10.0, 30), 18, 0.6 * np.sqrt(0.1)
    d = np.log(future / strike) / total + total / 2
    price = future * ndtr(d) - strike * ndtr(d - total)
    frame = pd.DataFrame({"ticker": "VIX", "T": 0.1, "strike": strike, "call": price, "spot": 14})
    quotes = read(frame)
    np.testing.assert_allclose(quotes.forward, future, atol=0.01)
    assert "deepest calls" in quotes.warnings[0]


def test_json_that_repeats_some_records_elsewhere(market, read):
    rows = json.loads(market.chain().drop(columns="date").astype(str).to_json(orient="records"))
    quotes = read(json.dumps({"all": {"date": "2024-03-14", "data": rows}, "near": rows[:9]}))
    market.check(quotes)
    assert not quotes.warnings


@pytest.mark.parametrize(
    "text",
    [
        "Name,Yield,Prev.\nU.S. 3M,0.04%,0.05\nU.S. 1Y,0.1%,0.1\n",
        "Rates,(Unit: %)\nDate,3M,1Y\n2024-03-14,0.04,0.1\n",
    ],
)
def test_curves_with_named_tenors_or_a_unit_in_the_title(write, text):
    curve = wj.read_curve(write(text))
    np.testing.assert_allclose([curve.maturity, curve.rate], [[0.25, 1], [0.0004, 0.001]])


def test_discount_factors_by_date(write):
    text = "Date,Discount Factor\n2025-03-14,0.95\n"
    with pytest.raises(ValueError, match="date="):
        wj.read_curve(write(text))
    given = wj.read_curve(write(text), date="2024-03-14")
    for curve in (given, wj.read_curve(write(text + "2024-03-14,1\n"))):
        np.testing.assert_allclose([curve.maturity, curve.rate], [[1], [-np.log(0.95)]])


def test_a_download_made_while_the_market_was_closed(market, read):
    frame = market.long()
    lingering = frame.index % 5 == 0
    frame = frame[["date", "expiry", "strike", "type"]].assign(
        last=frame.price,
        bid=np.where(lingering, frame.price + 20, 0),
        ask=np.where(lingering, frame.price + 21, 0),
        iv=0.5 ** (1 + frame.index % 6) + 1e-5,
    )
    quotes = read(frame)
    market.check(quotes)
    assert "placeholders" in quotes.warnings[0]
    with pytest.raises(ValueError, match="trading hours"):
        read(frame.drop(columns=["last", "bid", "ask"]), spot=market.spot)


def test_the_underlying_is_asked_for_with_the_other_facts(market, read):
    frame = market.chain().drop(columns="date")
    both = pd.concat([frame.assign(ticker="DAX"), frame.assign(ticker="SMI")])
    with pytest.raises(ValueError, match=r"--underlying.*--quote-date"):
        read(both)
    market.check(read(both, underlying="DAX", quote_date="2024-03-14"))
