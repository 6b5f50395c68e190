"""The same chain in each format of file."""

import datetime
import io
import json
import zipfile

import pandas as pd
import pytest
import xlwt


def dated(frame):
    return frame.assign(date=frame.date.astype(str), expiry=frame.expiry.astype(str))


@pytest.mark.parametrize("orient", ["records", "columns", "split", "index", "table", "lines"])
def test_json_as_pandas_writes_it(market, read, orient):
    form = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
    market.check(read(dated(market.chain()).to_json(double_precision=15, **form)))


def by_expiry_and_side(frame):
    def side(rows, kind):
        return rows.loc[rows.type == kind, ["strike", "bid", "ask"]].to_dict("records")

    chains = [
        {"expirationDate": expiry, "calls": side(rows, "call"), "puts": side(rows, "put")}
        for expiry, rows in frame.groupby("expiry")
    ]
    quote = {"regularMarketPrice": 5000, "regularMarketTime": 1710446400, "bid": 4999}
    return {"chain": {"result": [{"strikes": [1, 2], "quote": quote, "options": chains}]}}


def keyed_by_expiry_and_strike(frame):
    maps = {"callExpDateMap": {}, "putExpDateMap": {}}
    for row in frame.drop(columns="date").to_dict("records"):
        row["deliverables"] = [{"symbol": "ABC", "units": 100}]
        expiry = maps[f"{row['type']}ExpDateMap"].setdefault(f"{row['expiry']}:9", {})
        expiry[str(row["strike"])] = [row]
    return {"timestamp": "2024-03-14", "underlying": {"last": 5000, "bid": 4999}} | maps


def sides_within_a_record(frame):
    records = [
        {"strikePrice": strike, "expiryDate": expiry}
        | {
            side: {"strikePrice": strike, "bidprice": row.bid, "askPrice": row.ask}
            for side, row in zip(("CE", "PE"), rows.itertuples(), strict=True)
        }
        for (expiry, strike), rows in frame.groupby(["expiry", "strike"])
    ]
    return {"records": {"data": records, "timestamp": "14-Mar-2024 15:30:00"}}


def grouped_fields(frame):
    results = [
        {
            "details": {
                "contract_type": r.type,
                "expiration_date": r.expiry,
                "strike_price": r.strike,
            },
            "last_quote": {"bid": r.bid, "ask": r.ask},
            "underlying_asset": {"price": 5000},
        }
        for r in frame.itertuples()
    ]
    return {"status": "OK", "date": "2024-03-14", "results": results}


@pytest.mark.parametrize(
    "nest",
    [
        lambda frame: {"id": 7, "result": frame.to_dict("records")},
        lambda frame: {"s": "ok"} | frame.to_dict("list"),
        by_expiry_and_side,
        keyed_by_expiry_and_strike,
        sides_within_a_record,
        grouped_fields,
    ],
)
def test_nested_json(market, read, nest):
    market.check(read(json.dumps(nest(dated(market.chain())), indent=1)))


def test_parquet(market, read):
    market.check(read(market.chain().to_parquet()))
    market.check(read(market.chain().set_index(["date", "expiry"]).to_parquet()))


def test_old_workbooks(read):
    book, data = xlwt.Workbook(), io.BytesIO()
    sheet, dates, percent = (
        book.add_sheet("Vols"),
        *(xlwt.easyxf(num_format_str=x) for x in ("M/D/YY", "0%")),
    )
    for column, text in enumerate(["date", "expiry", "strike", "forward", "iv"]):
        sheet.write(0, column, text)
    sheet.write(1, 0, datetime.date(2023, 1, 2), dates)
    sheet.write(1, 1, datetime.date(2024, 1, 2), dates)
    sheet.write(1, 2, 1.125)
    sheet.write(1, 3, 1)
    sheet.write(1, 4, 2.5, percent)
    book.save(data)
    row = read(data.getvalue()).to_frame().iloc[0]
    assert row[["maturity", "strike", "implied_vol"]].tolist() == [1, 1.125, 2.5]


def test_zip_archives(market, read):
    def archive(*names):
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as file:
            for name in names:
                file.writestr(name, market.chain().to_csv())
        return data.getvalue()

    market.check(read(archive("a.csv")))
    with pytest.raises(ValueError, match=r"a\.csv, b\.csv"):
        read(archive("a.csv", "b.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"strike": 1},\n{"strike": }]', "line 2 is not valid JSON"),
        ('{"strike": 1}\n{"strike": 2}\n{"str', "line 3 is not valid JSON"),
        ('{"error": "limit reached"}', "no list of records"),
        ("[]", "no list of records"),
        ('{"a":' * 500_000, "nested too deeply"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "nested too deeply|no list of records"),
        (pd.DataFrame({"a": [1]}).to_parquet()[:-9], "not a readable Parquet"),
    ],
    ids=range(7),
)
def test_damaged_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
