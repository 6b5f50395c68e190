"""Where a file's clues disagree, the right one wins; and a senseless reading is not returned."""

import numpy as np
import pandas as pd
import pytest

import wishjax as wj


def test_a_type_column_beats_repeated_headers(market):
    frame = market.chain().rename(columns={"bid": "bid_1545", "ask": "ask_1545"})
    market.check(
        wj.read_quotes(frame.assign(bid_eod=frame.bid_1545 - 1, ask_eod=frame.ask_1545 + 2))
    )


def test_prices_correct_a_guess_at_the_side(market, read):
    wide = market.wide()
    rows = [
        f"{r.T},{r.put - 0.2},{r.put + 0.2},{r.strike},{r.call - 0.2},{r.call + 0.2}"
        for r in wide.itertuples()
    ]
    market.check(read("\n".join(["T,bid,ask,strike,bid,ask", *rows])))


@pytest.mark.parametrize("column", [True, False])
def test_symbols_with_unpadded_thousandths(market, column):
    frame = market.long()
    frame[["strike", "bid", "ask"]] *= 2
    symbol = [f"XSP {r.expiry:%y%m%d}{r.type[0]}{1000 * r.strike:.0f}" for r in frame.itertuples()]
    frame = frame[["date", "bid", "ask", *["strike"] * column]].assign(symbol=symbol)
    quotes = wj.read_quotes(frame.assign(strike=frame.strike * 1000) if column else frame)
    assert (len(quotes), quotes.strike.min(), quotes.strike.max()) == (51, 9200, 10800)


def test_a_delimiter_within_the_symbols(market, read):
    frame = market.long()
    symbol = [
        f"XSP|{r.expiry:%Y%m%d}|{r.strike:.2f}{r.type[0].upper()}" for r in frame.itertuples()
    ]
    market.check(read(frame[["date", "bid", "ask"]].assign(symbol=symbol)))


def test_abbreviated_headers_futures_and_untraded_options(market):
    frame = market.long()
    frame = frame.assign(type=frame.type.map({"call": "CE", "put": "PE"}), volume=9, name="ABC")
    frame = frame[["date", "name", "expiry", "strike", "type", "price", "volume"]]
    frame.loc[len(frame)] = [market.date, "ABC", frame.expiry[0], 0, "XX", 5015, 9]
    frame.loc[0, ["price", "volume"]] = 1, 0
    names = ["TradDt", "TckrSymb", "XpryDt", "StrkPric", "OptnTp", "ClsPric", "TtlTradgVol"]
    quotes = wj.read_quotes(frame.set_axis(names, axis=1))
    market.check(quotes)
    assert (quotes.dropped["not an option"], quotes.dropped["stale"]) == (1, 1)


@pytest.mark.parametrize("first", ["", "{}"])
def test_a_header_that_lacks_its_first_cell(market, read, first):
    header, *rows = market.chain().to_csv(index=False).splitlines()
    market.check(
        read("\n".join([header, *(f"{first.format(i)},{row}" for i, row in enumerate(rows, 1))]))
    )


def test_a_constant_price_is_the_spot(market):
    calls = market.chain().query("type == 'call'").assign(**{"Price~": 5000})
    market.check(wj.read_quotes(calls, rate=0.045, dividend=0.015), count=22)


def test_last_trades_serve_where_all_bids_are_zero(market):
    frame = market.long().assign(bid=0, ask=0, iv=1e-5).rename(columns={"price": "last"})
    quotes = wj.read_quotes(frame[["date", "symbol", "last", "bid", "ask", "iv"]])
    market.check(quotes)
    assert "bids" in quotes.warnings[0]


def out_of_the_money(market):
    frame = market.long(strikes=range(4600, 5601, 50))
    return frame[(frame.type == "call") == (frame.strike > frame.forward)]


@pytest.mark.parametrize("wrong", [0.8, 0.98, np.nan])
def test_prices_beat_a_derived_forward(market, wrong):
    frame = out_of_the_money(market)
    frame = frame[["T", "type", "strike", "bid", "ask"]].assign(
        spot=5000, rate=0.045, forward=wrong * frame.forward
    )
    quotes = wj.read_quotes(frame)
    np.testing.assert_allclose(quotes.forward, market.forward(quotes.maturity), rtol=2e-4)
    assert np.isnan(wrong) or "forward" in quotes.warnings[0].lower()


def test_futures_on_volatility_may_be_far_from_the_spot(market):
    frame = market.long()
    frame[["strike", "bid", "ask"]] /= 250
    frame = frame[["date", "expiry", "type", "strike", "bid", "ask"]].assign(spot=13)
    quotes = wj.read_quotes(frame.assign(ticker="^VIX"))
    np.testing.assert_allclose(quotes.forward, market.forward(quotes.maturity) / 250, rtol=1e-4)
    assert not quotes.warnings
    assert "far from the spot" in wj.read_quotes(frame).warnings[0]
    with pytest.raises(ValueError, match="futures"):
        wj.read_quotes(frame.query("type == 'call'").assign(ticker="VIX"), rate=0.05)


def test_a_lean_of_short_dated_mids_is_no_interest_rate(market):
    frame = market.chain()[market.long()["T"] < 0.1]
    quotes = wj.read_quotes(frame.assign(bid=frame.bid * 0.95))
    assert set(quotes.discount) == {1}
    assert "interest rate" in quotes.warnings[0]


def test_senseless_prices_are_refused_or_give_way_to_the_vols(market):
    frame = market.long()[["T", "type", "strike", "bid", "ask", "forward", "vol"]]
    for wrong, message in (
        (frame.assign(bid=frame.ask, ask=frame.bid), "crossed"),
        (frame.assign(bid=100 * frame.bid, ask=100 * frame.ask), "different units"),
    ):
        with pytest.raises(ValueError, match=message):
            wj.read_quotes(wrong.drop(columns="vol"))
        quotes = wj.read_quotes(wrong)
        market.check(quotes)
        assert message in quotes.warnings[0]


def test_all_missing_facts_are_asked_for_at_once(market, read):
    frame = market.long().query("type == 'call' and T < 0.1")[["strike", "bid", "ask"]]
    with pytest.raises(ValueError) as caught:
        read(frame)
    facts = {
        "expiry": "2024-04-19",
        "quote_date": market.date,
        "spot": 5000,
        "rate": 0.03,
    }
    assert all(f"{keyword}=" in str(caught.value) for keyword in facts)
    assert len(read(frame, **facts)) == 8


def test_a_file_of_rates_obeys_the_keywords_that_it_asks_for(market, write):
    frame = (
        market.chain()
        .query("type == 'call'")
        .assign(date="14/03/2024", expiry=lambda x: x.expiry.dt.strftime("%d/%m/%Y"))
    )
    rates = write("date,term,rate\n03/12/2024,6,0.3\n03/12/2024,60,0.3\n", "rates.csv")
    keywords = {"spot": 5000, "rate": rates, "dividend": -0.027}
    answers = {"day_first": False, "maturity_unit": "months", "rate_unit": "percent"}
    with pytest.raises(ValueError, match=r"rates\.csv.*" + "=.*".join(answers)):
        wj.read_quotes(frame, **keywords)
    quotes = wj.read_quotes(frame, **keywords, **answers)
    np.testing.assert_allclose(quotes.discount, np.exp(-0.003 * quotes.maturity))
    assert quotes.date == market.date


def test_why_a_price_has_no_vol():
    assert wj.why_no_vol(1500, 3000, 1, 4573, 0.98) == "below the intrinsic value of 1541.54"
    prices, calls = [5, -1, np.nan, 100, 95, 9.9999999, 12], [True] * 4 + [False, True, True]
    reasons = wj.why_no_vol(prices, [100] + [90] * 6, [1] * 6 + [0], 100, 1, calls)
    assert pd.Series(reasons).tolist() == [
        "",
        "negative",
        "not a number",
        "at or above the discounted forward of 100",
        "at or above the discounted strike of 90",
        "below the intrinsic value of 10",
        "above the intrinsic value of 10, with no time left",
    ]


def test_types_at_the_end_of_the_strikes(market):
    frame = market.chain()
    strikes = [f"{row.strike:,.2f}{row.type[0].upper()}" for row in frame.itertuples()]
    market.check(wj.read_quotes(frame.drop(columns="type").assign(strike=strikes)))


def test_only_the_last_snapshot_of_a_day_is_read(market):
    late = market.chain().assign(date="2024-03-14 16:00")
    early = late.assign(date="2024-03-14 10:00", bid=late.bid + 9, ask=late.ask + 9)
    late.loc[51, "bid"] = 0
    quotes = wj.read_quotes(pd.concat([late, early]))
    market.check(quotes, count=50)
    assert not quotes.warnings


def test_unknown_codes_of_type_near_the_money(market):
    """Such prices are too flat to show their type. A keyword can name one code, but not two."""
    frame = market.long(strikes=range(4950, 5051, 25))
    frame = frame[["date", "expiry", "type", "strike", "price", "forward", "discount"]]
    calls = frame[frame.type == "call"].assign(type="K")
    market.check(wj.read_quotes(calls, columns={"type": "type"}, option_type="call"), 15)
    for keywords in ({}, {"option_type": "call"}):
        with pytest.raises(ValueError, match="write the codes in type as C and P"):
            wj.read_quotes(frame.assign(type=(frame.type == "call") * 1), **keywords)


@pytest.mark.parametrize("columns", [None, {"strike": "strike"}])
@pytest.mark.parametrize("typed", [True, False])
def test_strikes_with_a_letter_are_no_deltas(market, columns, typed):
    frame = market.chain(strikes=range(4500, 5501, 500))
    frame[["strike", "bid", "ask"]] /= 100
    frame["strike"] = [f"{row.strike:.2f}{row.type[0].upper()}" for row in frame.itertuples()]
    quotes = wj.read_quotes(frame if typed else frame.drop(columns="type"), columns=columns)
    assert set(quotes.strike) == {45, 50, 55}
    assert quotes.implied_vol == pytest.approx(market.vol(100 * quotes.strike, quotes.maturity))


def test_the_users_columns_beat_every_guess(market, read):
    grid = "T,Fwd,90,100,110\n1,100,0.25,0.2,0.9\n2,100,0.24,0.2,0.9\n"
    assert set(read(grid, columns={"#5": "ignore"}).strike) == {90, 100}
    frame = market.wide()[["expiry", "strike", "forward", "vol"]].assign(x=market.wide()["T"])
    quotes = read(frame.assign(date="2024-03-01"), columns={"x": "years"})
    market.check(quotes)
    assert "disagrees" in quotes.warnings[0]


def puts_with_a_rate(market, stated, true):
    frame = market.wide()[["T", "strike", "vol"]].assign(type="put", spot=5000, rate=stated)
    growth = np.exp(true * frame["T"].to_numpy())
    terms = frame[["vol", "strike", "T"]].to_numpy().T
    price = np.asarray(wj.black_price(*terms, 5000 * growth, 1 / growth, False))
    return frame.assign(bid=price - 0.1, ask=price + 0.1, vol=100 * frame.vol)


@pytest.mark.parametrize(
    ("stated", "true"), [(0.1, 0.001), (0.1, 0.1), (0.05, 5e-4), (0.25, 0.0025)]
)
def test_the_files_own_vols_tell_the_unit_of_its_rate(market, stated, true):
    quotes = wj.read_quotes(puts_with_a_rate(market, stated, true))
    np.testing.assert_allclose(quotes.forward, 5000 * np.exp(true * quotes.maturity))


def test_a_rate_in_doubt_is_asked_for_unless_its_unit_is_stated(market, read):
    frame = puts_with_a_rate(market, 0.1, 0.001).drop(columns="vol")
    with pytest.raises(ValueError, match="rate_unit"):
        read(frame)
    header, rows = frame.to_csv(index=False).split("\n", 1)
    titled = "Rate (%): 0.1\n" + frame.drop(columns="rate").to_csv(index=False)
    for text in (f"{header}\n,,,,per cent,,\n{rows}", titled):
        quotes = read(text)
        np.testing.assert_allclose(quotes.discount, np.exp(-0.001 * quotes.maturity))


def test_low_vols_that_are_stated_in_percent(read):
    assert read("T,K,F,IV (%)\n1,7.8,7.8,1.2\n").implied_vol == pytest.approx(0.012)
    assert "stated percent" in read("T,K,F,IV (%)\n1,7.8,7.8,0.2\n").warnings[0]
