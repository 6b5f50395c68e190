import datetime

import numpy as np
import pytest

import wishjax as wj

DAY = datetime.date(2024, 3, 14)
WIDE = 'Date,"3 Mo",1 Yr,10 Yr\n03/13/2024,5.4,4.9,4.1\n03/14/2024,5.5,5,4.25\n03/15/2024,.,ND,\n'
SERIES = "KEY,TIME_PERIOD,OBS_VALUE\n" + "".join(
    f"YC.{kind}_{tenor},2024-03-14,{rate + shift}\n"
    for kind, shift in (("IF", -1), ("PY", 0.5), ("SR", 0))
    for tenor, rate in (("3M", 5.5), ("1Y", 5), ("10Y", 4.25))
)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (WIDE, "par"),
        (WIDE.replace("\n", "\n,-,-,-\n", 1), "par"),
        ("Zero curve\n" + WIDE.replace(",", ";").replace(".", ","), "zero"),
        ("observation_date,DGS3MO,DGS1,DGS10\n2024-03-14,5.5,5,4.25\n", "par"),
        ("date,0.25,1,10\n2024-03-14,0.055,0.05,0.0425\n", "par"),
        ("Tenor,13.03.2024,14.03.2024\n3M,1,5.5\n1Y,1,5\n10Y,1,4.25\n", "par"),
        ("date,days,rate\n20240314,3650,4.25\n20240314,91.25,5.5\n20240314,365,5\n", "zero"),
        ("As of 14 Mar 2024\nTenor,Par yield\n3M,5.5%\n1Y,5%\n10Y,4.25%\n", "par"),
        ("Id,NEW_DATE,month3,Y1,USGG10YR Index\n7,2024-03-14,5.5,5,4.25\n", "par"),
        ("Date,3M,1Y,10Y,T10Y3M,10Y-1Y,Spread 5Y\n2024-03-14,5.5,5,4.25,-1,-1,1\n", "par"),
        ("Date,ZC025YR,ZC100YR,ZC1000YR\n2024-03-14,0.055,0.05,0.0425\n", "zero"),
        (
            "Series,3-month constant maturity,Bond at 1 year,Bond at 10 years\nUnit,%,%,%\n"
            "Code,A2D,A3D,A4D\nMultiplier,1,1,1\n2024-03-14,5.5,5,4.25\n",
            "par",
        ),
        (
            "Date,3 MO BANK DISCOUNT,3 MO COUPON EQUIVALENT,1 YR BANK DISCOUNT,"
            "1 YR COUPON EQUIVALENT,10 YR\n03/14/2024,5.3,5.5,4.8,5,4.25\n",
            "par",
        ),
        (SERIES, "zero"),
        ("2024-03-14\nTerm,Unit,Mid\n3,MO,5.5\n1,YR,5\n10,YR,4.25\n", "zero"),
        ("2024-03-14\nTenor,SOFR\n3M,5.5\n1Y,5\n10Y,4.25\n", "zero"),
        ("2024-03-14\nT,rate (bp)\n0.25,550\n1,500\n10,425\n", "zero"),
        ("2024-03-14\nT,Coupon Rate,Yield\n0.25,1,5.5\n1,2,5\n10,3,4.25\n", "zero"),
        ("2024-03-14\nmaturity,yield (%)\n0.25,5.5\n1,5\n10,4.25\n", "zero"),
        (
            "2024-03-14\nT,DF\n0,1\n"
            + "".join(
                f"{t},{np.exp(-r * t)}\n" for t, r in [(0.25, 0.055), (1, 0.05), (10, 0.0425)]
            ),
            "zero",
        ),
    ],
)
def test_layouts(write, text, kind):
    curve = wj.read_curve(write(text))
    assert (curve.date, curve.kind) == (DAY, kind)
    np.testing.assert_allclose([curve.maturity, curve.rate], [[0.25, 1, 10], [0.055, 0.05, 0.0425]])


def test_choosing_day_and_kind(write):
    curve = wj.read_curve(write(WIDE), date="2024-03-13", kind="zero")
    assert (curve.kind, curve.rate[0]) == ("zero", pytest.approx(0.054))
    with pytest.raises(ValueError, match=r"--date.*2024-03-14"):
        wj.read_curve(write(WIDE), date="2024-03-16")


def test_kind_chooses_among_series(write):
    curve = wj.read_curve(write(SERIES), kind="par")
    np.testing.assert_allclose(curve.rate, [0.06, 0.055, 0.0475])


@pytest.mark.parametrize(
    "text",
    [
        "T,zero rate (annual compounding)\n0.5,5\n60,5\n",
        f"T,rate,discount factor\n0.5,5,{1.05**-0.5}\n60,5,{1.05**-60}\n",
    ],
)
def test_zero_rates_become_continuously_compounded(write, text):
    curve = wj.read_curve(write(text))
    np.testing.assert_allclose([curve.maturity, curve.rate], [[0.5, 60], [np.log(1.05)] * 2])


def test_one_monthly_series_and_the_columns_left_out(write):
    curve = wj.read_curve(write("DATE,GS10\n2024-01,4.1\n2024-02,4.2\n"))
    assert (str(curve.date), *curve.maturity, *curve.rate) == ("2024-02-01", 10, 0.042)
    curve = wj.read_curve(write("Date,DTB3,DGS1,DGS10\n2024-03-14,5.2,5,4.2\n"))
    assert any("Did not read DTB3" in note for note in curve.notes)
    assert list(wj.read_curve(write(WIDE), columns={"1 Yr": "ignore"}).maturity) == [0.25, 10]


def test_low_rates_need_their_unit(write):
    path = write("years,rate\n1,-0.1\n10,0.3\n")
    with pytest.raises(ValueError, match="--rate-unit"):
        wj.read_curve(path)
    np.testing.assert_allclose(wj.read_curve(path, rate_unit="percent").rate, [-0.001, 0.003])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "--columns"),
        ("Tenor,Spread\n1Y,50\n2Y,60\n", "--columns"),
        ("years,rate\n1,4\n2,four\n3,4\n", "line 3"),
        ("years,rate\n1,4\n1,5\n", "must not repeat"),
        ("years,rate\n1,\n", "no rates"),
        ("maturity,rate\n1,5\n3,5\n6,5\n12,5\n24,4\n", "--maturity-unit"),
        ("maturity,rate\n7,5\n14,5\n30,5\n", "--maturity-unit"),
        ("T,rate\n" + "".join(f"{i + 1},4\n" for i in range(150)), "--maturity-unit"),
        ("Date,1Y,10Y\n2020-03-13,-0.11,0.05\n", "--rate-unit"),
        (SERIES.split("YC.PY")[0], "forward rates"),
    ],
)
def test_bad_files(write, text, message):
    with pytest.raises(ValueError, match=message):
        wj.read_curve(write(text))


@pytest.mark.parametrize(
    "change",
    [{"rate": [4, 5]}, {"rate": [0.1]}, {"maturity": [0, 1]}, {"kind": "a"}, {"frequency": 0}],
)
def test_bad_arrays(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        wj.YieldCurve(**{"maturity": [1, 2], "rate": [0.04, 0.05]} | change)


def test_a_row_of_years_and_a_curve_of_forward_rates(write):
    text = "{} curve\nMaturity\nyears:,0.5,1,1.5\n2024-03-13,3,3,3\n2024-03-14,4,4.5,5\n"
    curve = wj.read_curve(write(text.format("Spot")))
    np.testing.assert_allclose([curve.maturity, curve.rate], [[0.5, 1, 1.5], [0.04, 0.045, 0.05]])
    with pytest.raises(ValueError, match="forward rates"):
        wj.read_curve(write(text.format("Forward")))
    with pytest.raises(ValueError, match="yield curves"):
        wj.read_quotes(write(text.format("Spot")))


def central_bank(name, rows):
    labels = ",".join(f"Zero-coupon {name} – {years} yrs" for years in (0, 0.25, 5))
    return f"ZERO-COUPON RATES\nTitle,{labels}\nUnits{',Per cent per annum' * 3}\n{rows}\n"


FACTORS = f"{np.exp(-0.03 * 0.25)},{np.exp(-0.03 * 5)}"


@pytest.mark.parametrize(
    "text",
    [
        central_bank("discount factor", f"2024-03-14,1,{FACTORS}"),
        f"Discount factors\nDate,3M,5Y\n2024-03-14,{FACTORS}\n",
        "T,Zero-coupon discount factor\n0.25,{}\n5,{}\n".format(*FACTORS.split(",")),
        central_bank("yield", "2021-03-15,-6,-6,-6\n2024-03-14,3,3,3"),
    ],
)
def test_a_stated_kind_wins(write, text):
    curve = wj.read_curve(write(text))
    assert curve.kind == "zero"
    np.testing.assert_allclose([curve.maturity, curve.rate], [[0.25, 5], [0.03, 0.03]])


def test_a_row_of_units_and_zero_coupon_forward_rates(write):
    rows = "2024-03-14,0.03,0.04,0.05"
    assert wj.read_curve(write(central_bank("yield", rows))).rate == pytest.approx([4e-4, 5e-4])
    with pytest.raises(ValueError, match="forward rates"):
        wj.read_curve(write(central_bank("forward rate", rows)))


def test_columns_ignored_by_number(write):
    path = write(",Federal,,State\n,2 yrs,5 yrs,5 yrs\n2024-03-14,3,3.3,3.8\n")
    with pytest.raises(ValueError, match="the role ignore"):
        wj.read_curve(path)
    assert wj.read_curve(path, columns={"#4": "ignore"}).rate == pytest.approx([0.03, 0.033])


@pytest.mark.parametrize("label", ["BC_1_5MONTH", "X1.5.Month", "Yield 1,5 months", "1.5 Month"])
def test_a_tenor_is_read_whole(write, label):
    curve = wj.read_curve(
        write(f"Date;{label};BC_2MONTH;Yield 1-5 years;BC 1 5 YEAR\n2024-03-14;5;4;3;2\n")
    )
    np.testing.assert_allclose([12 * curve.maturity, curve.rate], [[1.5, 2], [0.05, 0.04]])
