"""One model for several markets: an index with its VIX, currencies, and term correlations."""

import dataclasses

import numpy as np
import pytest
from surfaces import HESTON, synthetic, vols

import wishjax as wj
from wishjax._calibration.choices import Choices
from wishjax._calibration.targets.combined import targets
from wishjax._calibration.targets.vix import looks_like_vix

TRUTH = wj.Clocked(
    wj.Sum(
        wj.WishartSV.from_heston(0.02, 1.0, 0.03, 0.3, -0.7),
        wj.WishartSV.from_heston(0.01, 6.0, 0.012, 1.0, -0.8),
    ),
    [0.1, 2.0],
    [0.12, 2.0],
)
CURRENCIES = wj.WishartCorrelation(
    wj.Wishart(
        [[0.008, 0.004], [0.004, 0.012]], [[-1, 0.2], [0.1, -0.7]], [[0.1, 0.04], [0, 0.1]], 1.4
    ),
    [-0.3, 0.4],
)


def vix_quotes(model):
    maturity = np.array([[0.1], [0.25], [0.5]])
    future = np.asarray(wj.vix_future(model, maturity))
    strike = future * np.linspace(0.85, 1.8, 15)
    vol = wj.implied_vol(wj.vix_option_price(model, strike, maturity), strike, maturity, future)
    return wj.Quotes(100 * strike, maturity, vol, forward=100 * future)


@pytest.fixture(scope="module")
def vix():
    return vix_quotes(TRUTH)


def test_index_and_vix_are_recovered_together(vix):
    fit = wj.calibrate(synthetic(TRUTH), d=(1, 1), clock=True, vix=vix, starts=6)
    assert list(fit.markets) == ["options", "vix", "futures"]
    assert fit.rmse < 1e-4
    assert fit.markets["vix"].rmse < 1e-3
    assert fit.markets["futures"].rmse < 5e-3
    np.testing.assert_allclose(
        fit.markets["futures"].fitted, 100 * wj.vix_future(fit.model, [0.1, 0.25, 0.5])
    )


@pytest.mark.filterwarnings("ignore:the fit to .* is poor")
def test_weight_shifts_between_the_markets(vix):
    vix = dataclasses.replace(vix, implied_vol=1.15 * vix.implied_vol)
    light, heavy = (
        wj.calibrate(synthetic(TRUTH), vix=vix, start=TRUTH, market_weights={"vix": weight})
        for weight in (0.01, 100)
    )
    assert light.rmse < heavy.rmse / 2
    assert heavy.markets["vix"].rmse < light.markets["vix"].rmse / 2


def test_vix_quotes_in_the_wrong_place_or_unit(vix):
    index = synthetic(HESTON)
    with pytest.warns(wj.AccuracyWarning) as met:
        wj.calibrate(dataclasses.replace(vix, name="VIX chain"), d=1, starts=1)
    assert "--vix" in str(met[0].message)
    decimals = dataclasses.replace(vix, strike=vix.strike / 100, forward=vix.forward / 100)
    with pytest.raises(ValueError, match="index points"):
        wj.calibrate(index, vix=decimals)
    with pytest.raises(ValueError, match="one index"):
        wj.calibrate([index, index], vix=vix)


def test_a_vix_chain_is_known_by_its_shape():
    strike, maturity = np.linspace(14, 40, 9), np.array([[0.1], [0.3]])
    chain = wj.Quotes(strike, maturity, 0.9 - maturity + 0.6 * np.log(strike / 20), forward=20)
    with pytest.warns(wj.AccuracyWarning) as met:
        wj.calibrate(chain, d=1, starts=1)
    assert "--vix" in str(met[0].message)
    silver = wj.Quotes(strike, maturity, 0.5 + 0.2 * np.log(strike / 20), forward=20)
    assert not looks_like_vix(silver)
    doubt, _ = targets([silver, chain], Choices()).doubts
    assert doubt.startswith("the quotes of asset 1 look like options on the VIX")


def test_the_market_without_bids_and_asks_is_named():
    index = wj.Quotes([0.9, 1], 0.5, 0.2, bid_vol=0.19, ask_vol=0.21)
    with pytest.raises(ValueError, match="the market 'vix' has none"):
        wj.calibrate(index, vix=wj.Quotes(20, 0.1, 0.8, forward=20), weights="spread")


@pytest.fixture(scope="module")
def triangle():
    """The assets are the euro and the yen in dollars. Crosses come from exchange options."""
    euro, yen = (synthetic(CURRENCIES, 5, 4, width=0.1, asset=i) for i in (0, 1))
    strike, maturity = euro.strike / 100, euro.maturity
    forwards = np.column_stack([np.ones_like(strike), strike])
    cross = wj.implied_vol(wj.exchange_price(CURRENCIES, maturity, forwards), strike, maturity)
    return {
        "EURUSD": euro,
        "usd/jpy": wj.Quotes(yen.forward / yen.strike, maturity, yen.implied_vol),
        "EURJPY": wj.Quotes(strike, maturity, cross),
    }


def test_a_triangle_is_recovered_whichever_way_round(triangle):
    fit = wj.calibrate(triangle, starts=4)
    assert fit.rmse < 2e-5
    assert fit.currencies == ("USD", "EUR", "JPY")
    assert list(fit.markets) == list(triangle)
    assert set(fit.to_frame().pair) == set(triangle)
    strike = np.array([0.85, 1.0, 1.2])
    for name in ("EURUSD", "EURJPY", "JPYUSD"):
        inverse = vols(fit.pair(name[3:] + name[:3]), 1 / strike, 0.7)
        np.testing.assert_allclose(vols(fit.pair(name), strike, 0.7), inverse, atol=1e-9)
    with pytest.raises(ValueError, match="of two of EUR, JPY, USD, got GBP"):
        fit.pair("GBPUSD")


def test_a_cross_is_predicted_from_its_at_the_money_vols(triangle):
    cross = triangle["EURJPY"]
    fit = wj.calibrate(triangle | {"EURJPY": cross[3::5]}, starts=4)
    assert (
        np.abs(vols(fit.pair("EURJPY"), cross.strike, cross.maturity) - cross.implied_vol).max()
        < 3e-3
    )
    with pytest.warns(wj.AccuracyWarning, match="nothing pins the correlation behind EURJPY"):
        wj.calibrate({name: triangle[name] for name in list(triangle)[:2]}, start=CURRENCIES)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["EURUSD", "GBPJPY"], "nothing links GBPJPY to EUR, USD"),
        (["EURUSD", "EURO"], "three-letter codes"),
        (["EURUSD", "USDUSD"], "two different"),
        (["EURUSD", 7], "three-letter codes"),
        (["EURUSD", "eur-usd"], "the same currency pair"),
        ([], "must not be empty"),
    ],
)
def test_bad_pairs(names, message):
    with pytest.raises(ValueError, match=message):
        wj.calibrate(dict.fromkeys(names, wj.Quotes(1.0, 1.0, 0.1)))


def test_each_pair_has_weights_of_its_own_length(triangle):
    weights = dict(zip(triangle, map(np.ones, (15, 25, 20)), strict=True))
    with pytest.raises(ValueError, match=r"weights of EURUSD must have shape \(20,\)"):
        wj.calibrate(triangle, weights=weights, market_weights={"USDJPY": 2})


def test_a_term_correlation_pins_the_exchange_option():
    quotes = [synthetic(CURRENCIES, 5, 4, width=0.1, asset=i) for i in (0, 1)]
    prices = []
    for seed in (0, 1):
        fit = wj.calibrate(quotes, correlation={0.5: 0.55, 1: 0.6}, starts=3, seed=seed)
        swaps = wj.covariance_swap(fit.model, [0.5, 1.0])
        found = swaps[:, 0, 1] / np.sqrt(swaps[:, 0, 0] * swaps[:, 1, 1])
        np.testing.assert_allclose(found, [0.55, 0.6], atol=1e-3)
        prices.append(float(wj.exchange_price(fit.model, 1.0)))
    assert prices[0] == pytest.approx(prices[1], rel=0.04)
    assert "0.60 over 1y" in str(fit)
