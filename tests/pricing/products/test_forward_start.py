import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_truth import (
    black,
    exponent,
    flow,
    lewis,
    moment,
    three_assets,
    tilt,
    total_variance,
    two_factors,
)
from scipy.stats import norm

import wishjax as wj

STRIKES = np.array([0.8, 1.0, 1.15])
GENERAL = two_factors(b=[[0.1, 0.0], [0.0, 0.04]])


def forward_moment(model, z, start, maturity, weight, asset):
    M, v, rate = tilt(model, z, asset)
    psi, phi = flow(model.process, maturity - start, v=v, M=M)
    before = exponent(model.process, start, w=psi, M=tilt(model, weight, asset)[0])
    return np.exp(rate * (maturity - start) - phi + before)


@pytest.mark.parametrize("notional", ["cash", "share"])
@pytest.mark.parametrize(("model", "asset"), [(GENERAL, None), (three_assets(), 2)])
def test_against_the_ode(model, asset, notional):
    weight = float(notional == "share")
    calls = lewis(lambda z: forward_moment(model, z, 0.75, 1.75, weight, asset), STRIKES, 200)
    market = model, 1.02 * STRIKES, 0.75, 1.75, 1.02, 0.9, [[True], [False]]
    prices = wj.forward_start_price(*market, notional=notional, asset=asset)
    assert_allclose(prices, 0.9 * 1.02 * np.array([calls, calls - 1 + STRIKES]), atol=1e-10, rtol=0)


def test_starting_today_or_at_expiry():
    model = three_assets()
    today, expired = (wj.forward_start_price(model, STRIKES, s, 1.0, asset=2) for s in (0, 1))
    calls = lewis(lambda z: moment(model, z, 1.0, 2), STRIKES, 200)
    assert_allclose(today, calls, atol=1e-10, rtol=0)
    assert_allclose(expired, np.maximum(1 - STRIKES, 0), atol=1e-15)


def test_black_limit_and_its_far_wings():
    s = np.sqrt(total_variance(2.5) - total_variance(2.0))
    x = np.array([-6.0, -1.0, 0.5, 6.0])
    strike, sign = np.exp(x * s - s * s / 2), np.sign(x)
    otm = sign * (norm.sf(sign * (x - s)) - strike * norm.sf(sign * x))
    assert_allclose(wj.forward_start_price(black(), strike, 2.0, 2.5, call=x > 0), otm, rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": [0.5, 2.0]}, "maturity must be at least start, got 1.0 at index 1"),
        ({"start": -0.1}, "start must be non-negative"),
        ({"notional": "gold"}, "notional must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        wj.forward_start_price(black(), **{"strike": 1, "start": 0.5, "maturity": 1} | arguments)
