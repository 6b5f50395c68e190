"""Files of swaption vols."""

import io

import numpy as np
import pandas as pd
import pytest

import wishjax as wj
from wishjax._io.detection import holds_swaptions
from wishjax._market.keywords import Keywords

CURVE = wj.YieldCurve([1, 30], [0.04, 0.035])
EXPIRY, TENOR = [0.5, 0.5, 0.5, 2], [2, 2, 2, 10]
OFFSET, VOL = [-0.005, 0, 0.005, 0], [0.0101, 0.0095, 0.0098, 0.0088]
FORWARD = np.asarray(wj.SwaptionQuotes(EXPIRY, TENOR, VOL, CURVE).forward)


def read(text, curve=CURVE, **keywords):
    return wj.read_swaptions(io.StringIO(text), curve, **keywords)


def table(header, *columns, between=","):
    return "\n".join([header, *(between.join(map(str, row)) for row in zip(*columns, strict=True))])


LABELS = ["6Mo", "6M", "6 months", "2Y"], ["2Y", "2Yr", "24M", "10Y"]
IN_BP = [101, 95, 98, 88]


@pytest.mark.parametrize(
    "text",
    [
        table("expiry,tenor,offset_bp,normal_vol_bp", EXPIRY, TENOR, [-50, 0, 50, 0], IN_BP),
        table("Expiry,Tenor,Offset,Vol", *LABELS, OFFSET, VOL),
        table("Expiry,Tenor,Spread,Vol", *LABELS, [-0.5, 0, 0.5, 0], [1.01, 0.95, 0.98, 0.88]),
        table(
            "OptionTenor,SwapTenor,Strike,Vol", *LABELS, ["ATM-50", "ATM", "ATM+50", "ATM"], IN_BP
        ),
        table("expiry,tenor,strike,vol", *LABELS, 100 * (FORWARD + OFFSET), IN_BP),
        table("expiry,tenor,strike,vol", *LABELS, FORWARD + OFFSET, [f"{x}bp" for x in IN_BP]),
        table(
            "expiry (months),tenor,offset,black vol,normal vol",
            [6, 6, 6, 24],
            TENOR,
            OFFSET,
            [25] * 4,
            IN_BP,
        ),
        "USD swaptions\n\n"
        + table(
            "expiry;tenor;offset;vol",
            *LABELS,
            ["-50", "0", "50", "0"],
            ["1,01%", "0,95%", "0,98%", "0,88%"],
            between=";",
        ),
    ],
)
def test_long_tables_in_any_unit(text):
    quotes = read(text)
    found = quotes.expiry, quotes.tenor, quotes.offset, quotes.normal_vol
    np.testing.assert_allclose(found, [EXPIRY, TENOR, OFFSET, VOL], atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        ",1Y,10Y\n1Mo,91,92\n5Y,93,\n",
        "Normal vols (bp)\nExpiry,1Yr,10Yr\n1M,91,92\n5Yr,93,-\n",
        "1Y,10Y\n1Mo,0.0091,0.0092\n5Y,0.0093,\n",
        "Tenor,1M,5Y\n1Y,0.91,0.93\n10Y,0.92,\n",
    ],
)
def test_matrices_either_way_round(text):
    found = read(text).to_frame().sort_values("normal_vol").to_numpy()
    expected = [[1 / 12, 1, 0.0091, 0], [1 / 12, 10, 0.0092, 0], [5, 1, 0.0093, 0]]
    np.testing.assert_allclose(found, expected)


def test_frames_read_back():
    quotes = wj.SwaptionQuotes(EXPIRY, TENOR, VOL, CURVE, OFFSET)
    pd.testing.assert_frame_equal(
        wj.read_swaptions(quotes.to_frame(), CURVE).to_frame(), quotes.to_frame()
    )
    matrix = pd.DataFrame([[91.5, 92.5], [93.5, 94.5]], index=[1, 5], columns=[2, 10])
    assert wj.read_swaptions(matrix, CURVE).tenor.tolist() == [2, 10, 2, 10]
    np.testing.assert_allclose(quotes[[0, 3]].strike, (FORWARD + OFFSET)[[0, 3]])


def test_vols_that_could_be_black_are_asked_about():
    text = ",1Y,10Y\n1Y,25,27\n5Y,28,29\n"
    with pytest.raises(ValueError, match=r"could be Black vols.*vol_unit='bp'"):
        read(text)
    assert read(text, vol_unit="bp").normal_vol[0] == pytest.approx(0.0025)
    assert read("Normal vols\n" + text).normal_vol[0] == pytest.approx(0.0025)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("expiry,tenor,lognormal vol\n1,2,95", {}, "are Black"),
        ("Black vols\n,1Y,2Y\n1Y,0.2,0.3", {}, "are Black"),
        (",1Y,2Y\n1Y,25%,30%", {}, "2750 bp, which is no normal vol"),
        (",1Y,2Y\n1Y,0.25,0.30", {}, "could be Black"),
        (",1Y,2Y\n1Y,95,96", {"curve": None}, "need the same day's yield curve"),
        (",1Y,30Y\n20Y,95,96", {}, "the curve is too short"),
        ("expiry,tenor,vol\n1,2,95\nsoon,2,96", {}, "line 3: the expiry must be a label"),
        ("expiry,tenor,vol\n1,2,95\n2,2,9x6", {}, "line 3: the vol must be a number"),
        ("expiry,tenor,strike,vol\n1,2,-50,99\n1,2,0,95\n1,2,50,97", {}, "strike=offset"),
        ("expiry,tenor,vol\n1,2,95\n1,2,96", {}, "several vols"),
        ("expiry,tenor,-50,0,50\n1,2,99,95,97", {}, "pass a DataFrame"),
    ],
)
def test_what_cannot_be_read_is_named(text, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(text, **keywords)


def test_a_lost_decimal_point_is_left_out_with_a_warning():
    quotes = read("expiry,tenor,vol\n1,2,95.1\n2,2,961\n3,2,94.2\n3,2,94.2\n4,2,0\n5,2,93")
    assert quotes.expiry.tolist() == [1, 3, 5]
    assert "line 3, 6" in quotes.warnings[0]


def test_black_vols_and_offsets_in_bp_are_refused_as_arrays():
    with pytest.raises(ValueError, match="Black vols are not supported"):
        wj.SwaptionQuotes(1, 5, 0.25, CURVE)
    with pytest.raises(ValueError, match="offset must be a decimal"):
        wj.SwaptionQuotes(1, 5, 0.01, CURVE, 50)
    with pytest.raises(ValueError, match="curve must be"):
        wj.SwaptionQuotes(1, 5, 0.01, None)


def test_options_on_assets_are_not_taken_for_swaptions(tmp_path):
    path = tmp_path / "quotes.csv"
    for text, expected in [
        ("underlying,expiry,strike,implied vol\nSPX,0.5,100,0.2", False),
        ("BP options\nunderlying,expiry,strike,iv\nBP,0.5,100,0.2", False),
        (",90,100,110\n1Y,0.22,0.2,0.19", False),
        ("expiry,tenor,offset_bp,normal_vol_bp\n1,2,0,95", True),
        (",1Y,2Y\n1Y,95,96", True),
    ]:
        path.write_text(text)
        assert (
            any(holds_swaptions(path, Keywords(), surely) for surely in (True, False)) == expected
        )
