"""Several tables in one sheet."""

import pandas as pd
import pytest

import wishjax as wj


def by_expiry(market, heading, columns=("call", "strike", "put"), repeat=True):
    parts = []
    for i, (expiry, rows) in enumerate(market.wide().groupby("expiry")):
        header, body = rows[list(columns)].to_csv(index=False).split("\n", 1)
        title = heading.format(expiry=expiry, days=round(365 * rows["T"].iloc[0]))
        parts += [title, header, body] if repeat else [header] * (not i) + [title, body]
    return "\n".join(parts)


@pytest.mark.parametrize("repeat", [True, False])
@pytest.mark.parametrize(
    "heading", ["Expiry: {expiry:%F}", '"{expiry:%B %d, %Y}"', "{expiry:%d %b %y}  ({days})  100"]
)
def test_expiries_in_headings(market, read, heading, repeat):
    quotes = read("As of 2024-03-14\n" + by_expiry(market, heading, repeat=repeat))
    market.check(quotes)
    assert not quotes.warnings


def test_days_in_headings_give_the_quote_date(market, read):
    title = "Quotes for XSP\nUNDERLYING\nLAST,LX,BID,ASK\n5000,Q,4999,5001\n"
    quotes = read(
        title + by_expiry(market, "{expiry:%d %b %y} ({days})", ("call", "expiry", "strike", "put"))
    )
    market.check(quotes)
    assert (quotes.date, dict(quotes.dropped)) == (market.date, {"in the money": 51})


def test_tables_with_different_headers(market, read):
    frame = market.chain()
    first = frame[frame.expiry == "2024-04-19"].assign(**{"0.25": 1, "0.02": 2})
    rest = frame[frame.expiry != "2024-04-19"].iloc[:, ::-1].rename(columns={"bid": "Best bid"})
    market.check(read(first.to_csv(index=False) + "\n" + rest.to_csv(index=False)))


def test_calls_above_puts(market, read):
    parts = [
        f"{side}s\n" + rows.drop(columns="type").to_csv(index=False)
        for side, rows in market.chain().groupby("type")
    ]
    market.check(read("\n".join(parts)))


def test_calls_beside_puts_with_strikes_of_their_own(market, read):
    frame = market.chain()[["expiry", "strike", "bid", "ask"]]
    calls, puts = frame[1:51].reset_index(drop=True), frame[51:].reset_index(drop=True)
    quotes = read(
        "Calls,,,,Puts\n" + pd.concat([calls, puts], axis=1).to_csv(index=False),
        quote_date=market.date,
    )
    market.check(quotes)
    assert not quotes.warnings


def test_expiries_side_by_side(market, read):
    smiles = [
        rows.set_index("strike")[["call", "put"]] for _, rows in market.wide().groupby("expiry")
    ]
    text = ",2024-04-19,,2024-06-21,,2024-12-20\n" + pd.concat(smiles, axis=1).to_csv()
    market.check(read(text, quote_date=market.date))


def test_a_sheet_for_each_expiry(market, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for expiry, rows in market.chain().groupby("expiry"):
            rows.drop(columns="expiry").to_excel(book, sheet_name=f"{expiry:%F}")
    market.check(wj.read_quotes(tmp_path / "a.xlsx"))


def test_grids_below_one_another(read):
    bid, ask = "K/F,1M,1Y\n90,24,23\n100,19,20\n", "K/F,1M,1Y\n90,26,25\n100,21,22\n"
    quotes = read(f"Bid\n{bid}\nAsk\n{ask}")
    assert quotes.implied_vol == pytest.approx([0.25, 0.2, 0.24, 0.21])
    quotes = read(f"{bid}\nYesterday\n{ask.replace('1M', '2M')}")
    assert quotes.implied_vol == pytest.approx([0.24, 0.19, 0.23, 0.2])
    assert "line 5" in quotes.warnings[0]


def test_a_table_above_the_header_is_reported(market, read):
    assert "Lines 1 to 5" in read("1,2,3\n" * 5 + market.chain().to_csv()).warnings[0]


def test_a_row_number_is_no_part_of_a_heading(market, read):
    lines = by_expiry(market, '"{expiry:%B\xa0%d, %Y}"', repeat=False).split("\n")
    market.check(
        read(
            "\n".join(f"{i},{x}" for i, x in enumerate(filter(None, lines))), quote_date=market.date
        )
    )


def dated_grid(form, day):
    date, spot, vol = f"2024-03-{day}", 10 * day, day / 100
    body = "".join(f"{tenor},{vol},{vol},{vol},{spot}\n" for tenor in ("6M", "1Y"))
    return {
        "labelled": f"Date:,{day}/Mar/24\nSpot:,{spot}\nTenor,90%,100%,110%,Fwd\n{body},,,,\n",
        "bare": f"{date}\nTenor,90%,100%,110%,Fwd\n{body}",
        "serial": f"Date,{45351 + day}\nTenor,90%,100%,110%,Fwd\n{body}",
        "corner": f"{date},90%,100%,110%,Fwd\n{body}",
        "two headers": f"Date,{date}\nK,{9 * day},{spot},{11 * day},Fwd\nTenor,.9,1,1.1,\n{body}",
        "spot": f"Date:,{date}\nSpot:,{spot},{9 * day},{spot},{11 * day},Fwd\n"
        + body.replace("M,", "M,June,").replace("Y,", "Y,March,"),
        "sides": f"{date}\nBid\nT,90%,100%,110%,Fwd\n{body}Ask\nT,90%,100%,110%,Fwd\n{body}",
    }[form]


@pytest.mark.parametrize(
    "form", ["labelled", "bare", "serial", "corner", "two headers", "spot", "sides"]
)
def test_grids_under_their_own_dates(write, form):
    path = write("".join(dated_grid(form, day) for day in (15, 14, 13)))
    surfaces = [*wj.read_surfaces(path), wj.read_quotes(path, quote_date="2024-03-14")]
    for day, quotes in zip((13, 14, 15, 14), surfaces, strict=True):
        assert (quotes.date.day, quotes.warnings, len(quotes.dropped)) == (day, (), 0)
        assert quotes.strike == pytest.approx([9 * day, 10 * day, 11 * day] * 2)
        assert quotes.implied_vol == pytest.approx(day / 100)
    with pytest.raises(ValueError, match="no quotes on 2024-03-12"):
        wj.read_quotes(path, quote_date="2024-03-12")


@pytest.mark.parametrize(
    "heading",
    [
        "{expiry:%Y年%m月}(到期日{expiry:%F};剩余{days}个自然日)",
        "満期日{expiry:%Y年%m月%d日}",
        "만기 {expiry:%Y년 %m월 %d일}",
        "Экспирация {expiry:%d.%m.%Y}",
    ],
)
def test_expiries_in_headings_of_any_script(market, read, heading):
    text = by_expiry(market, heading, repeat=False)
    market.check(read(text, quote_date=market.date))
    market.check(read("\n".join(text.splitlines()[:19]), quote_date=market.date), count=17)


def test_tables_under_unreadable_headings_are_not_merged(market, read):
    with pytest.raises(ValueError, match="no expiry can be read in its heading, 'серия 99'"):
        read(by_expiry(market, "серия {days}"), quote_date=market.date, expiry="2024-04-19")


@pytest.mark.parametrize("extra", ["LAST,Last", "Last,Last"])
def test_a_clash_among_columns_that_are_not_needed(market, read, extra):
    lines = [f"{extra},BID,ASK,T,Strike,BID,ASK,{extra}"]
    for row in market.wide().itertuples():
        call, put = (f"{price - 0.25},{price + 0.25}" for price in (row.call, row.put))
        lines.append(f"{row.put},2,{call},{row.T},{row.strike},{put},{row.call},4")
    market.check(read("\n".join(lines)))


@pytest.mark.parametrize("upper", [",Calls,,Strike,Puts,", ",认购,,行权价,认沽,"])
def test_a_header_of_two_rows(market, read, upper):
    rows = [
        f"{r.T},{r.call},{r.call},{r.strike},{r.put},{r.put}" for r in market.wide().itertuples()
    ]
    market.check(read("\n".join([upper, "T,Bid,Ask,,Bid,Ask", *rows])))
