"""Forwards, units and filters of option chains."""

import datetime

import numpy as np
import pandas as pd
import pytest

import wishjax as wj


def row_of(frame, kind, strike, expiry="2024-06-21"):
    return frame.index[(frame.type == kind) & (frame.strike == strike) & (frame.expiry == expiry)][
        0
    ]


def reasons(quotes):
    return {row.line - 2: row.reason for row in quotes.dropped.rows if row.reason != "in the money"}


def test_parity_beats_a_stale_spot_and_forward(market):
    quotes = wj.read_quotes(market.chain().assign(spot=5100, forward=5200, rate=0.01))
    market.check(quotes)
    np.testing.assert_allclose(quotes.discount, np.exp(-market.rate * quotes.maturity))
    assert (quotes.bid_vol < quotes.implied_vol).all()
    assert (quotes.implied_vol < quotes.ask_vol).all()
    frame = market.chain().assign(forward=5200)
    assert set(wj.read_quotes(frame, parity=False, max_moneyness=0.97).forward) == {5200}
    with pytest.raises(ValueError, match=r"allow arbitrage.*misread"):
        wj.read_quotes(frame, parity=False)


@pytest.mark.parametrize("seed", range(4))
def test_parity_survives_noise_and_stale_quotes(market, seed):
    rng = np.random.default_rng(seed)
    frame = market.chain(strikes=range(4600, 5401, 10))
    inside = (frame.type == "call") == (frame.strike < 5000)
    stale = inside & (rng.random(len(frame)) < 0.25)
    shift = rng.uniform(-0.1, 0.1, len(frame)) + stale * rng.uniform(5, 40, len(frame))
    quotes = wj.read_quotes(frame.assign(bid=frame.bid + shift, ask=frame.ask + shift))
    np.testing.assert_allclose(quotes.forward, market.forward(quotes.maturity), atol=0.05)
    np.testing.assert_allclose(quotes.discount, np.exp(-market.rate * quotes.maturity), atol=3e-4)


def test_an_expiry_with_one_pair_borrows_its_rate(market):
    frame = market.chain()
    lone = (frame.expiry == "2024-06-21") & (frame.strike != 5000)
    market.check(wj.read_quotes(frame[~(lone & ((frame.type == "call") == (frame.strike < 5040)))]))


def test_swapped_calls_and_puts_do_not_pass_quietly(market):
    frame = market.chain()
    with pytest.raises(ValueError, match="swapped"):
        wj.read_quotes(frame.assign(type=frame.type[::-1].to_numpy()))


def test_calls_alone_need_spot_and_rate(market, write):
    calls = market.chain().query("type == 'call'")
    with pytest.raises(ValueError, match="--spot"):
        wj.read_quotes(calls)
    with pytest.raises(ValueError, match="--rate"):
        wj.read_quotes(calls, spot=5000)
    history = write("date,days,rate\n20240313,9,4.5\n20240313,999,4.5\n20240315,9,1\n", "zero.csv")
    par = wj.YieldCurve([0.5, 5], [2 * np.expm1(0.045 / 2)] * 2, kind="par")
    for rate in (0.045, history, wj.YieldCurve(1, 0.045), par):
        quotes = wj.read_quotes(calls, spot=5000, rate=rate, dividend=0.015)
        market.check(quotes, count=22)
        assert "only calls" in quotes.warnings[0]


def test_lone_prices_are_kept_in_the_money(market):
    frame = market.wide()[["T", "strike", "forward", "discount", "call"]]
    market.check(wj.read_quotes(frame))


@pytest.mark.parametrize("facts", [{}, {"spot": 5000}])
def test_strikes_in_thousandths(market, facts):
    frame = market.chain().assign(**facts)
    market.check(wj.read_quotes(frame.assign(strike=1000 * frame.strike)))


@pytest.mark.parametrize("paired", [True, False])
def test_prices_in_coin(market, paired):
    frame = market.long()
    frame[["bid", "ask"]] = frame[["bid", "ask"]].div(frame.forward * frame.discount, axis=0)
    columns = ["date", "expiry", "type", "strike", "bid", "ask"]
    if not paired:
        frame = frame[(frame.type == "call") == (frame.strike > frame.forward)]
        columns.append("forward")
    market.check(wj.read_quotes(frame[columns]))


def test_every_row_is_kept_or_has_a_reason(market):
    frame = market.chain().assign(last_trade=market.date)
    changes = {
        "zero bid": (4600, "bid", 0),
        "no ask": (4650, "ask", np.nan),
        "crossed": (4700, "bid", 900),
        "stale": (4750, "last_trade", datetime.date(2024, 1, 2)),
        "expired": (4800, "expiry", pd.Timestamp("2024-03-14")),
        "too short": (4850, "expiry", pd.Timestamp("2024-03-15")),
        "wide spread": (4900, "bid", 1),
    }
    expected = {}
    for reason, (strike, column, value) in changes.items():
        expected[row := row_of(frame, "put", strike)] = reason
        frame.loc[row, column] = value
    frame.loc[len(frame)] = frame.loc[0]
    quotes = wj.read_quotes(frame)
    assert reasons(quotes) == expected | {0: "duplicate"}
    assert sorted([*quotes.line, *quotes.dropped.to_frame().line]) == list(range(2, len(frame) + 2))
    assert "put 4600 2024-06-21" in quotes.dropped.to_frame().option.tolist()
    market.check(quotes, count=44)


@pytest.mark.parametrize("shift", [-15, 15])
@pytest.mark.parametrize("strikes", [[4800], [4600], [4750, 4800], [4700, 4900]])
def test_arbitrage_drops_the_guilty_alone(market, shift, strikes):
    frame = market.chain()
    rows = [row_of(frame, "put", strike) for strike in strikes]
    frame.loc[rows, ["bid", "ask"]] += shift
    assert reasons(wj.read_quotes(frame)) == dict.fromkeys(rows, "arbitrage")


def test_calendar_arbitrage(market):
    frame = market.wide()
    dear = frame["T"] == frame["T"].unique()[1]
    vol = frame.vol * np.where(dear, 2, 1)
    sides = frame[["T", "strike", "forward"]].assign(bid_vol=vol - 0.001, ask_vol=vol + 0.001)
    found = reasons(wj.read_quotes(sides))
    assert set(found) <= set(frame.index[dear])
    assert len(found) >= 14


def test_much_arbitrage_casts_doubt_on_the_rest(market):
    frame = market.wide()
    vol = frame.vol * np.random.default_rng(0).choice([1, 1, 1, 0.8, 1.2], len(frame))
    sides = frame[["T", "strike", "forward"]].assign(bid_vol=vol, ask_vol=vol)
    assert "doubtful" in wj.read_quotes(sides).warnings[0]


def test_filters_can_be_changed(market):
    frame = market.chain(strikes=range(4000, 5401, 100))
    quotes = wj.read_quotes(frame, max_deviations=1, max_maturity=0.5, min_moneyness=0.95)
    distance = np.log(quotes.strike / quotes.forward) / quotes.implied_vol / quotes.maturity**0.5
    assert 0.8 < abs(distance).max() <= 1
    assert (quotes.maturity.max(), quotes.strike.min()) == (99 / 365, 4800)
    assert "max_deviations=1 (--max-deviations)" in str(quotes)
    with pytest.raises(ValueError, match=r"no quote is left.*--min-maturity"):
        wj.read_quotes(frame, min_maturity=5)


def test_rival_series_are_kept_apart(market):
    frame = market.long()[["date", "symbol", "bid", "ask"]]
    monthly = frame[::2].assign(symbol=frame.symbol.str.replace("SPXW", "SPX"))
    both = pd.concat([frame, monthly.assign(bid=monthly.bid + 1, ask=monthly.ask + 1)])
    quotes = wj.read_quotes(both)
    market.check(quotes)
    assert quotes.dropped["other series"] == len(monthly)
    chosen = wj.read_quotes(both, underlying="SPXW")
    assert (chosen.line.max() < len(frame) + 2, "other series" in chosen.dropped) == (True, False)


def test_saturdays_count_as_fridays(read):
    quotes = read("Jan 22 2011 @ 14:03 ET\nexpiry,strike,call,put\n2011-02-19,100,2,2\n")
    assert (quotes.date, quotes.maturity[0]) == (datetime.date(2011, 1, 21), 28 / 365)


def test_several_days(market):
    days = [market.date + datetime.timedelta(n) for n in (1, 0, -1)]
    frame = pd.concat([market.chain().assign(date=day) for day in days])
    frame.loc[frame.date == days[2], "bid"] = 0
    with pytest.raises(ValueError, match=r"3 quote dates.*--quote-date"):
        wj.read_quotes(frame)
    market.check(wj.read_quotes(frame, quote_date="2024-03-14"))
    with pytest.warns(UserWarning, match="2024-03-13.*zero bid"):
        first, second = wj.read_surfaces(frame)
    market.check(first)
    assert second.date == days[0]
    with pytest.raises(ValueError, match="zero bid"):
        wj.read_surfaces(frame, quote_date=days[2])


def test_filters_that_leave_next_to_nothing_warn(market):
    assert "filters leave" in wj.read_quotes(market.chain(), max_deviations=0.03).warnings[0]


@pytest.mark.parametrize("listed", [True, False])
def test_token_bids_do_not_move_the_forward(market, listed):
    """Without the file's forwards, a few tight pairs must outweigh the others."""
    frame = market.long()
    inside = (frame.type == "call") == (frame.strike < frame.forward)
    frame.loc[inside & (listed | (frame.strike % 200 > 0)), "bid"] = 0.1
    columns = ["date", "expiry", "type", "strike", "bid", "ask", *["forward", "discount"] * listed]
    market.check(wj.read_quotes(frame[columns]))


def test_a_forward_that_parity_overrules_is_a_warning(market):
    frame = market.chain().assign(forward=market.long().forward)
    assert not wj.read_quotes(frame).warnings
    assert (
        "and the file 5064.96"
        in wj.read_quotes(frame.assign(forward=1.01 * frame.forward)).warnings[0]
    )


def test_options_on_a_second_index_are_dropped(market):
    frame, other = market.chain(), market.chain(strikes=range(4800, 5201, 200))
    other[["strike", "bid", "ask"]] /= 15
    quotes = wj.read_quotes(both := pd.concat([frame, other]))
    market.check(quotes)
    assert quotes.dropped["other underlying"] == len(other)
    assert "another underlying" in quotes.warnings[0]
    assert wj.read_quotes(both, spot=333).strike.max() == pytest.approx(5200 / 15)
