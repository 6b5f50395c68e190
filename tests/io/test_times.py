"""Quote dates, expiries, time zones and settlement."""

import datetime

import numpy as np
import pandas as pd
import pytest

import wishjax as wj

COIN, MONTHLY, WEEKLY = "BTC-15MAR24-100-C", "SPX240315C00100000", "SPXW240315C00100000"


@pytest.mark.parametrize(
    ("symbol", "time", "columns", "hours"),
    [
        (COIN, "2024-03-07 22:00", {}, 178),
        (COIN, "2024-03-07 22:00", {"expiry": "2024-03-15"}, 178),
        (COIN, "2024-03-08T07:00:00+09:00", {}, 178),
        (COIN, "Mar 7 2024 5:00 PM EST", {}, 178),
        (COIN, "7 Mar 2024 23:30 GMT+1:30", {}, 178),
        (COIN, "1709856000000", {}, 176),
        (COIN, "2024-03-08", {}, 168),
        (COIN, "2024-03-07 22:00", {"expiry": "2024-03-15 12:00"}, 182),
        (MONTHLY, "2024-03-07 16:00", {}, 185.5),
        (MONTHLY, "2024-03-07", {}, 185.5),
        (MONTHLY, "2024-03-07", {"am_settlement": 0}, 192),
        (WEEKLY, "2024-03-07", {}, 192),
        (WEEKLY, "2024-03-07T17:00:00Z", {}, 196),
        (WEEKLY, "2024-03-08T02:00:00Z", {}, 192),
        ("SPX260618C00100000", "2026-06-10", {}, 185.5),  # the eve of Juneteenth
        ("SPX250417C00100000", "2025-04-09", {}, 185.5),  # the eve of Good Friday
        ("SPX270617C00100000", "2027-06-09", {}, 185.5),  # Juneteenth is kept on the Friday.
        ("SPX140419C00100000", "2014-04-09", {}, 185.5),  # the Saturday after Good Friday
        ("SPX240418C00100000", "2024-04-10", {}, 192),  # a weekly, filed under the index's name
        ("SPXW250417C00100000", "2025-04-09", {}, 192),
        ("VIX240313C00100000", "2024-03-07", {}, 137.5),
    ],
)
def test_hours_to_expiry(symbol, time, columns, hours):
    row = {"symbol": symbol, "timestamp": time, "forward": 100, "iv": 0.2} | columns
    assert wj.read_quotes(pd.DataFrame([row])).maturity[0] * 8760 == pytest.approx(hours)


def test_a_coins_underlying_price_is_its_forward(market):
    frame = market.long().query("type == 'call'")
    symbol = [f"BTC-{r.expiry:%d%b%y}-{r.strike:.0f}-C" for r in frame.itertuples()]
    unit = frame.forward * frame.discount
    frame = pd.DataFrame(
        {
            "instrument_name": symbol,
            "date": frame.date,
            "mark_price": frame.price / unit,
            "underlying_price": frame.forward,
        }
    )
    market.check(wj.read_quotes(frame, rate=0.04))


def test_listing_times_are_not_quote_dates(market):
    frame = market.chain().drop(columns="date")
    stamps = 1_705_000_000 + 86_400 * (np.arange(len(frame)) % 9)
    market.check(wj.read_quotes(frame.assign(creation_timestamp=stamps), quote_date=market.date))
    with pytest.raises(ValueError, match="no quote date"):
        wj.read_quotes(frame.assign(creation_timestamp=stamps))
    trades = pd.Timestamp(market.date) - pd.to_timedelta(np.arange(len(frame)) % 3, "D")
    market.check(wj.read_quotes(frame.assign(Time=trades)))


def test_expiries_headed_date(market, read):
    wide = market.wide().rename(columns={"expiry": "date"})
    market.check(read(wide[["date", "T", "strike", "forward", "vol"]]))
    market.check(read(wide[["date", "strike", "forward", "vol"]], quote_date=market.date))
    grid = wide.pivot(index=["date", "T", "forward"], columns="strike", values="vol")
    market.check(read(grid.to_csv()))


def test_a_history_of_one_maturity(tmp_path, read):
    days = pd.bdate_range("2024-01-02", periods=9, name="Date")
    grid = pd.DataFrame({"90%": np.arange(31, 40), "100%": 30}, days)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for shift, name in enumerate(["ABC 1M", "ABC 3M"]):
            (grid + shift).to_excel(book, sheet_name=name)
    quotes = wj.read_quotes(tmp_path / "a.xlsx", sheet="ABC 3M", quote_date="2024-01-04")
    assert (set(quotes.maturity), quotes.implied_vol.tolist()) == ({0.25}, [0.34, 0.31])
    assert [len(quotes) for quotes in wj.read_surfaces(tmp_path / "a.xlsx")] == [4] * 9
    with pytest.raises(ValueError, match="history"):
        read(grid.to_csv(), quote_date="2024-01-04")


@pytest.mark.parametrize("count", ["calendar", "trading"])
@pytest.mark.parametrize("dated", [True, False])
def test_expiries_beat_years_of_252_days(market, count, dated):
    frame = market.chain()
    trading = np.busday_count(market.date, frame.expiry.to_numpy("datetime64[D]"))
    days = trading if count == "trading" else (frame.expiry - pd.Timestamp(market.date)).dt.days
    frame = frame.assign(maturity=days / 252)
    market.check(wj.read_quotes(frame if dated else frame.drop(columns="date")))


@pytest.mark.parametrize("unit", [1, 365])
def test_the_latest_trade_beats_days_rounded_down(market, unit):
    frame = market.long()
    frame = frame[["symbol", "bid", "ask"]].assign(
        lastTradeDate="2024-03-14 17:30:00+00:00", ttm=(365 * frame["T"] - 1).round() / unit
    )
    market.check(wj.read_quotes(frame))


@pytest.mark.parametrize(
    ("name", "keywords", "warned"),
    [
        ("chain-ABC-19-Apr-2024.csv", {"quote_date": "2024-03-14"}, False),
        ("abc-options-exp-2024-04-19-monthly-03-14-2024.csv", {}, True),
        ("abc_20240314_20240419.csv", {}, True),
        ("abc_2024_03_14.csv", {"expiry": "2024-04-19"}, True),
    ],
)
def test_dates_in_the_name_of_the_file(market, write, name, keywords, warned):
    quotes = wj.read_quotes(write(market.wide()[:17][["strike", "call", "put"]], name), **keywords)
    market.check(quotes, count=17)
    assert bool(quotes.warnings) == warned


def test_a_date_in_the_footer(market, read):
    text = market.chain().drop(columns="date").to_csv(index=False)
    quotes = read(text + "Downloaded from a site as of 03-14-2024 03:10pm CDT\n")
    market.check(quotes)
    assert "unreadable" not in quotes.dropped


def test_the_order_of_day_and_month_that_leaves_no_option_expired(read):
    quotes = read("Chain on 5/7/21\nexpiry,K,F,iv\n18 JUN 21,9,9,.2\n")
    assert quotes.date == datetime.date(2021, 5, 7)


@pytest.mark.parametrize("pattern", ["%y-%m-%d", "%y/%m/%d", "%y.%m.%d"])
def test_dates_may_start_with_a_short_year(market, pattern):
    def spelled(pattern):
        chain = market.chain()
        return chain.assign(
            date=f"{market.date:{pattern}}", expiry=chain.expiry.dt.strftime(pattern)
        )

    market.check(quotes := wj.read_quotes(spelled(pattern)))
    assert "Only with the year first" in quotes.warnings[0]
    for usual in ("%d{0}%m{0}%y", "%m{0}%d{0}%y"):
        market.check(wj.read_quotes(spelled(usual.format(pattern[2]))))


@pytest.mark.parametrize(
    ("header", "a_day"),
    [("T (hours)", 24), ("tte_hours", 24), ("hours_to_expiry", 24), ("Maturity [min]", 1440)],
)
def test_maturities_in_parts_of_a_day(market, header, a_day):
    wide = market.wide()
    frame = wide[["strike", "forward", "vol"]].assign(**{header: wide["T"] * 365 * a_day})
    market.check(wj.read_quotes(frame))


@pytest.mark.parametrize("dated", [True, False])
def test_quote_times_seconds_apart_are_one_snapshot(market, dated):
    wide = market.wide()
    late = pd.to_timedelta(np.arange(len(wide)) % 17 - 8, "s")
    frame = wide[["strike", "vol", "forward"]].assign(T=wide["T"] - late / pd.Timedelta(days=365))
    if dated:
        noon = pd.Timedelta(hours=12)
        frame = frame.drop(columns="T").assign(expiry=wide.expiry + noon)
        frame["quote_time"] = pd.Timestamp(market.date) + noon + late
    market.check(wj.read_quotes(frame))


def test_a_quote_date_that_contradicts_the_title_is_a_warning(read):
    quotes = read("Date: 2024-03-15\nK/F,1M,1Y\n90,24,23\n100,19,20\n", quote_date="2024-03-14")
    assert "the title says 2024-03-15" in quotes.warnings[0]
