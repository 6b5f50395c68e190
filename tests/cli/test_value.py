"""`wishjax value`, and the snapshots of `wishjax calibrate`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from contract_truth import market

import wishjax as wj

BOOK = """label,product,quantity,type,strike,expiry,level,kind
=cmd|' /C calc'!A0,european,-20,put,95%,6M,,
<script>x</script>,barrier,3,call,100,1Y,101,down-and-in
"""


@pytest.fixture
def files(wishjax):
    wj.save(market(), "today.json")
    Path("book.csv").write_text(BOOK)


def test_a_snapshot_values_a_book(wishjax, files):
    Path("book.csv").write_text(BOOK + "Live,barrier,-7,call,100,1Y,90,down-and-out\n")
    line = "value today.json book.csv --paths 4096 --steps 64 --out risk.csv --report risk.html"
    found = wishjax.json(line)
    book = [wj.contracts.European(95, 0.5, False), wj.contracts.European(100, 1.0)]
    book.append(wj.contracts.Barrier(100, 1.0, level=90))
    own, held = wj.value(market(), book, True, 4096, steps=64), np.array([-20, 3, -7])
    for name in "value", "delta", "theta":
        column = [row[name] for row in found["contracts"]]
        np.testing.assert_allclose(column, held * getattr(own, name), rtol=1e-4)
        assert found["total"][name] == pytest.approx(sum(column))
    assert found["total"]["value_error"] == pytest.approx(7 * own.standard_error[2])
    assert (found["date"], found["vega"]) == ("2024-01-02", None)
    rows = list(csv.DictReader(Path("risk.csv").read_text().splitlines()))
    assert rows[0]["label"] == "'=cmd|' /C calc'!A0" and rows[-1]["product"] == "total"
    assert float(rows[-1]["value"]) == found["total"]["value"]
    page = Path("risk.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;x" in page


def test_a_chain_gives_vegas_and_a_snapshot(wishjax, files, smile):
    found = wishjax.json(
        "value quotes.csv book.csv --report r.html --fit-flags", "--d 1 --starts 2"
    )
    wishjax("calibrate quotes.csv --d 1 --starts 2 --snapshot fitted.json")
    snapshot, put = wj.load("fitted.json"), found["contracts"][0]
    assert (snapshot.spot, snapshot.discount(2.0)) == pytest.approx((100, np.exp(-0.06)))
    again = wishjax.json("value fitted.json book.csv --no-greeks")["contracts"][0]
    assert again["value"] == pytest.approx(put["value"]) and "delta" not in again
    terms = 95.0, 0.5, 100.0, np.exp(-0.015), False
    vol = wj.implied_vol(put["price"], *terms)
    black = (wj.black_price(vol + 0.005, *terms) - wj.black_price(vol - 0.005, *terms)) * -20
    assert put["vega"] == pytest.approx(float(black), rel=0.03)
    assert sum(row["vega"] for row in found["vega"]) == pytest.approx(found["total"]["vega"])
    assert "Vega by expiry" in Path("r.html").read_text()


def test_the_automatic_fit_is_the_default(wishjax, files, smile, asked):
    wishjax("value quotes.csv book.csv", status=1)
    wishjax("value quotes.csv book.csv --fit-flags", "--jumps --max-maturity 1", status=1)
    assert asked[0]["auto"] and "auto" not in asked[1] and asked[1]["data"].maturity.max() == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("value quotes.csv bad.csv", "bad.csv: line 2: product must be one of"),
        ("value model.json book.csv", "holds a model with no date"),
        ("value today.json book.csv --vega", "--vega needs quotes"),
        ("value today.json book.csv --out book.csv", "would overwrite the input"),
        ("value today.json book.csv --out x.xlsx", "--out writes CSV"),
        ("value today.json book.csv --report x.csv", "writes an HTML page"),
        ("value today.json book.csv --paths 1000 --tolerance 0.1", "no effect beside --paths"),
        ("value quotes.csv book.csv --fit-flags --assets", "--assets cannot go in --fit-flags"),
        ("calibrate quotes.csv --snapshot quotes.csv", "would overwrite the input"),
        ("price today.json -k 100 -t 1", "holds a snapshot"),
    ],
)
def test_bad_input_stops_before_any_fit(wishjax, files, smile, asked, line, message):
    wj.save(market().model, "model.json")
    Path("bad.csv").write_text(BOOK.replace("european", "lookback"))
    assert message in wishjax.error(line) and not asked
