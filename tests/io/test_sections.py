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
