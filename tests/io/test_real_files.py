"""Downloaded market files, where they are present."""

import json

import numpy as np
import pandas as pd
import pytest
from truth import shared_file

import wishjax as wj


def path(name):
    return shared_file(f"market/{name}")


@pytest.mark.parametrize(
    ("name", "expiry", "forward", "total_vol"),
    [
        ("cboe_2019-05-13.dat", "2019-08-16", 2853.9, 0.0784),
        ("cboe_2022-06-11.csv", "2022-09-16", 3910.2, 0.1317),
        ("yf_spx_2026-01-30_cut.csv", "2026-05-15", 6996.1, 0.0814),
        ("optionmetrics_spx_2020-12-01.csv", "2021-02-19", 3655.8, 0.0896),
        ("cboe_spy_2024-02-08.dat", "2025-01-17", 516.5, 0.1374),
    ],
)
def test_check_values(name, expiry, forward, total_vol):
    quotes = wj.read_quotes(path(name))
    maturity = (np.datetime64(expiry) - np.datetime64(quotes.date)).astype(int) / 365
    smile = quotes[abs(quotes.maturity - maturity) < 0.5 / 365]
    assert smile.forward[0] == pytest.approx(forward, rel=1e-3)
    at_the_money = np.interp(forward, smile.strike, smile.implied_vol)
    assert at_the_money * np.sqrt(maturity) == pytest.approx(total_vol, rel=0.02)


@pytest.mark.parametrize(
    ("name", "keywords", "entries", "least"),
    [
        ("dax_2002-07-05.csv", {}, 104, 104),
        ("cboe_2011-01-24.csv", {}, 1920, 500),
        ("yf_spx_2026-03-13.csv", {"rate": 0.037}, 1507, 700),
        ("grid_spx_2025-10-17.xlsx", {}, 77, 77),
        ("grid_voo_2025-12.csv", {"quote_date": "2025-12-19", "spot": 180}, 256, 256),
    ],
)
def test_every_entry_is_accounted_for(name, keywords, entries, least):
    quotes = wj.read_quotes(path(name), **keywords)
    assert len(quotes) + sum(quotes.dropped.values()) == entries
    assert len(quotes) >= least


def test_default_filters_give_the_cleaned_file():
    raw = wj.read_quotes(path("gatheral_spx_2023-02-15.csv")).to_frame()
    clean = wj.read_quotes(path("spx_2023-02-15_clean.csv")).to_frame().drop(columns="line")
    np.testing.assert_allclose(raw[clean.columns], clean, rtol=1e-12)


@pytest.mark.parametrize("coin", ["BTC", "ETH"])
def test_vols_agree_with_the_exchange(coin):
    quotes = wj.read_quotes(path("deribit_2025-12-30.csv"), underlying=coin)
    marks = pd.read_csv(path("deribit_2025-12-30.csv")).iloc[quotes.line - 2]
    assert np.median(abs(quotes.implied_vol - marks.implied_volatility)) < 0.002
    # Parity fixes a forward no better than the spread of a pair, here in coin.
    pair = 2 * marks.groupby("expiry_datetime").bid_ask_spread.transform("median")
    assert (abs(quotes.forward / marks.futures_price - 1) < pair).all()


def test_vols_of_many_days_agree_with_the_vendor():
    # The vendor's forwards come from the spot. On three days the prices show them to be stale.
    surfaces = wj.read_surfaces(path("optionmetrics_spx_multidate.csv"), parity=False)
    vendor = pd.read_csv(path("optionmetrics_spx_multidate.csv")).impl_volatility.to_numpy()
    assert len(surfaces) == 41
    for quotes in surfaces:
        # These options settle in the morning, for which the vendor counts a whole day less.
        days = 365 * quotes.maturity
        # It overlooks that Good Friday moved the expiry of March 2008 to the Thursday.
        counted = np.floor(days) + (str(quotes.date) == "2008-02-21")
        rescaled = vendor[quotes.line - 2] * np.sqrt(counted / days)
        assert abs(np.nanmedian(quotes.implied_vol / rescaled - 1)) < 0.005


def test_curves():
    par = wj.read_curve(path("ust_par_2023.csv"))
    assert (str(par.date), par.kind, len(par)) == ("2023-09-01", "par", 13)
    zero = wj.read_curve(path("optionmetrics_zero_2020-12-01.csv"))
    assert (zero.kind, len(zero), zero.maturity[0]) == ("zero", 45, pytest.approx(7 / 365))
    assert 0.001 < zero.rate.min() < zero.rate.max() < 0.01


@pytest.mark.parametrize("folder", ["inputs", "misread"])
def test_the_catalogues_of_misread_files(folder):
    for name, right in json.loads(shared_file(f"{folder}/expected.json").read_text()).items():
        source, maturity = shared_file(f"{folder}/{name}"), right["maturity"]
        if "zero_rate" in right:
            curve = wj.read_curve(source, **right["keywords"])
            assert curve.rate[curve.maturity == maturity] == pytest.approx(right["zero_rate"], 1e-3)
            continue
        try:
            quotes = wj.read_quotes(source, **right["keywords"])
        except ValueError as error:
            assert folder == "misread" and right["or_refusal_with"] in str(error).partition(":")[2]
            continue
        smile = (
            quotes[np.isclose(quotes.maturity, maturity, rtol=1e-3)]
            .to_frame()
            .sort_values("strike")
        )
        assert smile.forward.iloc[0] == pytest.approx(right["forward"], rel=1e-3), name
        vol = np.interp(right["forward"], smile.strike, smile.implied_vol)
        assert vol == pytest.approx(right["vol"], rel=0.01), name
        assert len(quotes) >= right.get("quotes", 1)
        assert quotes.implied_vol.max() < right.get("largest_vol", np.inf), name
        assert right.get("maturities") in (None, len(set(quotes.maturity))), name
