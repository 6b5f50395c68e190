"""A file as people save it gives the same quotes, or a message that names the keyword."""

import datetime
import re

import numpy as np
import pytest

CLEAN = """date,expiry,strike,forward,implied_vol,remark
2024-03-04,2024-04-19,4700,5014.25,0.215,é
2024-03-04,2024-04-19,5100,5014.25,0.195,
2024-03-04,2024-12-02,4700,5120.5,0.225,
2024-03-04,2024-12-02,5100,5120.5,0.205,
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def dates(spell):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda m: spell(datetime.date.fromisoformat(m[0])), CLEAN)


def thousands(text, mark):
    return re.sub(r"(?<=;)([45])(\d{3})", rf"\1{mark}\2", text)


DATE_FORMATS = "%d/%m/%Y|%m/%d/%y|%d.%m.%Y|%Y%m%d|%y%m%d|%Y/%m/%d|%d-%b-%y|%d%b%Y|%a %b %d %Y"
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{name: ("Цены опционов 期权\n" + CLEAN).encode(name, "ignore") for name in ("cp1251", "gbk")},
    **{form: dates(lambda d, form=form: d.strftime(form)) for form in DATE_FORMATS.split("|")},
    "serial dates": dates(lambda d: str((d - datetime.date(1899, 12, 30)).days)),
    "unix time": dates(lambda d: str((d - datetime.date(1970, 1, 1)).days * 86_400_000)),
    "german months": dates(lambda d: f"{d.day}. {d:%b} {d.year}".replace("Mar", "März")),
    "midnight in a zone": dates(lambda d: f"{d}T00:00:00-0{4 + (d.month == 12)}:00"),
    "upper case": CLEAN.upper(),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "padded with zero bytes": CLEAN.replace(",", "\0,"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal commas": "sep=;\n" + GERMAN,
    "thousands points": thousands(GERMAN, "."),
    "thousands spaces": thousands(GERMAN, "\u202f"),
    "thousands commas": thousands(CLEAN.replace(",", ";"), ","),
    "percent": re.sub(r"0\.(\d\d)", r"\1.", CLEAN),
    "percent signs": re.sub(r"0\.(\d\d)(\d)", r"\1.\2 %", CLEAN),
    "empty rows": CLEAN.replace("\n", "\r\n\r\n,,,\r\n"),
    "title": "Vols, by strike\n# Exported: 2025-01-20\n\n" + CLEAN,
    "repeated header": CLEAN + CLEAN.splitlines()[0],
}


@pytest.mark.parametrize("form", FORMS)
def test_same_quotes(read, form):
    quotes = read(FORMS[form])
    assert (quotes.date, quotes.warnings) == (datetime.date(2024, 3, 4), ())
    np.testing.assert_allclose(quotes.maturity * 365, [46, 46, 273, 273])
    np.testing.assert_allclose(quotes.strike, [4700, 5100] * 2)
    np.testing.assert_allclose(quotes.forward, [5014.25] * 2 + [5120.5] * 2)
    np.testing.assert_allclose(quotes.implied_vol, [0.215, 0.195, 0.225, 0.205])


@pytest.mark.parametrize(
    ("text", "keyword", "value", "field", "expected"),
    [
        (
            "date,expiry,K,F,iv\n01/02/2023,01/03/2023,9,9,.2",
            "day_first",
            True,
            "maturity",
            28 / 365,
        ),
        ("T;K;F;iv\n1;4.500;4.600;20", "decimal", ",", "strike", 4500),
        ("T;F;80.0%;100.0%\n1Y;5.012;21.5%;20%", "decimal", ",", "forward", 5012),
        (";80.0%;100.0%\n;4.000;5.000\n1Y;21.5%;20%", "decimal", ",", "strike", 4000),
        ("T\tK\tF\tiv\n0.5\t4.500\t4.600\t20,5", "decimal", ",", "strike", 4500),
        ("T\tK\tF\tiv\n1\t4,500\t4,600\t20", "decimal", ".", "strike", 4500),
        ("T,K,F,iv\n1,9,9,3", "vol_unit", "percent", "implied_vol", 0.03),
        ("T,K,F,iv\n6,9,9,.2\n12,9,9,.2", "maturity_unit", "months", "maturity", 0.5),
        ("T,K,F,iv\n6,9,9,.2\n60,9,9,.2", "maturity_unit", "months", "maturity", 0.5),
        ("T,K,S,r,iv\n1,9,9,.25,.2", "rate_unit", "percent", "discount", np.exp(-0.0025)),
        ("T,K,iv\n1,9,.2", "spot", 10, "forward", 10),
        ("T,K,F,price\n1,1,1,0.0796556745540580", "option_type", "put", "implied_vol", 0.2),
        ("T,K,F,iv,ticker\n1,9,9,.2,A\n1,8,8,.3,B", "underlying", "b", "strike", 8),
    ],
)
def test_what_is_ambiguous_is_asked_for(read, text, keyword, value, field, expected):
    with pytest.raises(ValueError, match=f"{keyword}=.*--{keyword.replace('_', '-')}"):
        read(text)
    assert getattr(read(text, **{keyword: value}), field)[0] == pytest.approx(expected)


@pytest.mark.parametrize("delimiter", ";\t")
@pytest.mark.parametrize(
    "text",
    [
        "Tenor;80.0%;100.0%;112.500%\n;4.000;5.000;5.625\n1Y;25,5;20,5;18,5",
        "Tenor;Forward;80.0%;100.0%;112.500%\n1Y;5.000;25,5;20,5;18,5",
        "Tenor;Forward;80%;100%;112,500%\n1Y;5.000;25,500%;20,500%;18,500%",
    ],
)
def test_labels_keep_their_points_among_decimal_commas(read, text, delimiter):
    quotes = read(text.replace(";", delimiter), rate=0)
    np.testing.assert_allclose(quotes.strike, [4000, 5000, 5625])
    np.testing.assert_allclose(quotes.implied_vol, [0.255, 0.205, 0.185])


def test_unreadable_rows_are_named(read):
    quotes = read(CLEAN.replace("0.195", "about 0.195") + "Total,,19600,,0.84,\n")
    assert [(row.line, row.reason) for row in quotes.dropped.rows] == [
        (3, "unreadable"),
        (6, "unreadable"),
    ]
    assert "line 3, 6" in quotes.warnings[0]


def test_one_vol_in_the_wrong_unit(read):
    quotes = read(CLEAN.replace("0.195", "19.5"))
    assert dict(quotes.dropped) == {"implausible vol": 1}
    assert "percent" in quotes.warnings[0]


def test_times_of_day_count_when_both_ends_have_one(read):
    text = "timestamp,expiry,K,F,iv\n2024-03-04T20:00:00+00:00,2024-03-05T09:00:00+01:00,9,9,.2"
    assert read(text).maturity[0] * 365 == pytest.approx(0.5)


@pytest.mark.parametrize(
    "keywords",
    [
        {"spot": -1},
        {"rate": 4.5},
        {"moneyness": "strike"},
        {"quote_date": "01/02/2024"},
        {"quote_date": "2024-03-05"},
        {"min_maturity": 2, "max_maturity": 1},
        {"encoding": "none"},
        {"expiry": "2024-04-19"},
    ],
)
def test_bad_keywords(read, keywords):
    with pytest.raises(ValueError, match="--" + next(iter(keywords)).replace("_", "-")):
        read(CLEAN, **keywords)


def test_a_keyword_that_does_not_apply_warns(read):
    assert "--moneyness" in read(CLEAN, moneyness="spot").warnings[0]
