"""Asians, cliquets, variance swaps and autocallables."""

import itertools

import numpy as np
import pytest
from contract_truth import BLACK, QUARTERS, QUICK, RATE, Peer, assert_near, market

import wishjax as wj
from wishjax.contracts import Asian, Autocallable, Cliquet, VarianceSwap

FROM_TODAY = np.append(0, QUARTERS)


def black_prices(snapshot, times, paths=200_000):
    """Exact paths of the market `BLACK`."""
    steps = BLACK["v0"] * np.diff(times, prepend=0)
    z = np.random.default_rng(0).normal(size=(paths, len(times)))
    return snapshot.forward(times) * np.exp(np.cumsum(np.sqrt(steps) * z - steps / 2, 1))


def assert_mean(found, paid):
    error = np.hypot(found.standard_error, paid.std() / len(paid) ** 0.5)
    assert found.value == pytest.approx(paid.mean(), abs=4 * error)


def test_asians_match_quantlib():
    peer = Peer()
    geometric, arithmetic = Asian(100, QUARTERS, average="geometric"), Asian(100, QUARTERS)
    ours = wj.value(market(), [geometric, arithmetic], **QUICK)
    exact = peer.ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(peer.process)
    assert ours.value[0] == pytest.approx(peer.asian(geometric, exact).NPV(), rel=2e-5)
    engine = peer.ql.MCDiscreteArithmeticAPHestonEngine(
        peer.process,
        "pseudorandom",
        requiredSamples=5000,
        seed=1,
        timeSteps=40,
        controlVariate=True,
    )
    theirs = peer.asian(arithmetic, engine)
    assert ours.value[1] == pytest.approx(theirs.NPV(), abs=4 * theirs.errorEstimate())
    assert ours.paths[0] == 0 and ours.standard_error[1] < 1e-3 * ours.value[1]


def test_contracts_that_have_begun_take_their_past_fixings():
    snapshot, times, past = market(BLACK), np.r_[-0.5, -0.25, QUARTERS[:2]], [90.0, 104.0]
    future = black_prices(snapshot, times[2:])
    prices = np.c_[np.tile(past, (len(future), 1)), future]
    returns, discount = prices[:, 1:] / prices[:, :-1], np.exp(-RATE / 2)
    realised = (np.log(returns) ** 2).sum(1)
    for contract, paid in [
        (Asian(98, times, False, past=past), (98 - prices.mean(1)).clip(0)),
        (Asian(98, times, average="geometric", past=past), (prices.prod(1) ** 0.25 - 98).clip(0)),
        (Cliquet(times, -0.03, 0.05, past=past), (returns - 1).clip(-0.03, 0.05).sum(1)),
        (Cliquet(times, past=past), (returns - 1).sum(1)),
        (VarianceSwap(0.04, times, past=past), realised - 0.04),
        (VarianceSwap(0.04, times, annualisation=12, past=past), 4 * realised - 0.04),
    ]:
        assert_mean(wj.value(snapshot, contract, **QUICK), discount * paid)


def test_global_limits_and_caps_are_simulated_with_the_plain_contract_as_control():
    snapshot = market(BLACK)
    prices = black_prices(snapshot, FROM_TODAY)
    returns, discount = prices[:, 1:] / prices[:, :-1], np.exp(-RATE)
    cliquet = Cliquet(FROM_TODAY, -0.05, 0.05, global_floor=0, global_cap=0.12)
    paid = (returns - 1).clip(-0.05, 0.05).sum(1).clip(0, 0.12)
    assert_mean(wj.value(snapshot, cliquet, **QUICK), discount * paid)
    found = wj.value(snapshot, VarianceSwap(0.0, FROM_TODAY, cap=0.2), **QUICK)
    assert_mean(found, discount * (np.log(returns) ** 2).sum(1).clip(0, 0.2))
    assert found.standard_error < 3e-3 * found.value


def test_a_variance_swap_on_many_fixings_tends_to_the_continuous_one():
    snapshot = market()
    fair = wj.variance_swap(snapshot.model, 1.0) * np.exp(-RATE)
    swaps = [VarianceSwap(0, np.linspace(0, 1, n + 1)) for n in (7, 14)]
    coarse, fine = wj.value(snapshot, swaps).value - fair
    assert 0 < fine < 0.02 * fair and coarse / fine == pytest.approx(2, rel=0.06)


def note_payments(prices, discount, note):
    """The term sheet, on prices with the axes (paths, dates, assets)."""
    level, coupon_level = (x.reshape(len(x), -1) for x in (note.level, note.coupon_level))
    alive, owed, paid = np.ones(len(prices), bool), 0, 0
    for i, now in enumerate(prices.swapaxes(0, 1)):
        called, earned = (now >= level[i]).all(1), (now >= coupon_level[i]).all(1)
        owed = owed + 1 if note.memory else 1
        paid = paid + alive * discount[i] * (called + earned * owed * note.coupon)
        alive, owed = alive & ~called, owed * ~earned
    watched = prices[:, -1:] if note.monitoring == "expiry" else prices
    knocked = (watched < note.knock_in).any((1, 2))
    worst = (prices[:, -1] / note.strike).min(1).clip(0, 1)
    return paid + alive * discount[-1] * np.where(knocked, worst, 1)


@pytest.mark.parametrize(("memory", "monitoring"), [(True, "observations"), (False, "expiry")])
def test_an_autocallable_follows_its_term_sheet(memory, monitoring):
    snapshot, times = market(BLACK), np.r_[-0.25, QUARTERS]
    future = black_prices(snapshot, QUARTERS)
    discount = np.r_[0, snapshot.discount(QUARTERS)]
    for past, coupon_level in itertools.product([75.0, 85.0, 120.0], [90, 107]):
        terms = {"memory": memory, "knock_in": 80, "monitoring": monitoring, "past": [past]}
        levels = [110, 108, 106, 104, 95]
        note = Autocallable(100, times, 0.05, level=levels, coupon_level=coupon_level, **terms)
        prices = np.c_[np.full(len(future), past), future][..., None]
        assert_mean(wj.value(snapshot, note, **QUICK), note_payments(prices, discount, note))


def test_a_digital_has_the_greeks_of_the_transform():
    """With one observation and no knock-in, the note is a bond and a digital call."""
    note = Autocallable(100, [1.0], 0.5, level=105)

    def exact(snapshot, t):
        terms = t, snapshot.forward(t), snapshot.discount(t)
        return snapshot.discount(t) + 0.5 * wj.digital_price(snapshot.model, 105.0, *terms)

    down, middle, up = (exact(market(spot=x), 1.0) for x in (99.9, 100.0, 100.1))
    found = wj.value(market(), note, True, 16_384, steps=32)
    assert_near(found, "value", middle)
    assert_near(found, "delta", (up - down) / 0.2, bias=0.01)
    assert_near(found, "gamma", (up + down - 2 * middle) / 0.01, bias=0.02)
    assert_near(found, "theta", exact(market().rolled(1), 364 / 365) - middle)
    assert found.delta_error < 0.04 * found.delta


def test_the_worst_of_two_assets():
    """With Q near 0 and the state at its mean, the assets are jointly lognormal."""
    covariance = np.array([[0.04, 0.03], [0.03, 0.09]])
    process = wj.Wishart(covariance, -np.eye(2), 1e-4 * np.eye(2), b=2 * covariance)
    snapshot = wj.Snapshot(wj.WishartCorrelation(process, [0, 0]), [100, 50], RATE, [0.01, 0.03])
    terms = {"coupon_level": [85, 40], "knock_in": [75, 35], "monitoring": "observations"}
    note = Autocallable([100, 52], QUARTERS, 0.03, memory=True, **terms)
    steps = np.random.default_rng(0).multivariate_normal(
        -np.diag(covariance) / 8, covariance / 4, (300_000, 4)
    )
    prices, discount = (
        snapshot.forward(QUARTERS) * np.exp(steps.cumsum(1)),
        snapshot.discount(QUARTERS),
    )
    found = wj.value(snapshot, note, True, 8192, steps=4)
    assert_mean(found, note_payments(prices, discount, note))
    up, down = (note_payments(prices * [1, x], discount, note) for x in (1.02, 0.98))
    assert found.delta.shape == (2,)
    assert_near(found, "delta", (up - down).mean() / 2, bias=0.03, which=1)
