"""Barriers and American options, against QuantLib and exact simulation."""

import itertools

import jax
import numpy as np
import pytest
from contract_truth import BLACK, DIVIDEND, QUARTERS, QUICK, RATE, Peer, assert_near, market

import wishjax as wj
from wishjax.contracts import American, Autocallable, Barrier, European


def test_barriers_and_their_greeks_match_finite_differences():
    peer = Peer()
    book = [
        Barrier(100, 1.0, level=90),
        Barrier(100, 1.0, False, 80, "down-and-in"),
        Barrier(100, 1.0, True, 140, "up-and-out"),
        Barrier(100, 1.0, level=99),
    ]
    engine = peer.ql.FdHestonBarrierEngine(peer.heston, 60, 150, 30)
    theirs, ours = [peer.barrier(x, engine) for x in book], wj.value(market(), book, True, **QUICK)
    assert_near(ours, "value", [x.NPV() for x in theirs], bias=0.01)
    assert_near(ours, "delta", [x.delta() for x in theirs], bias=0.01)
    assert_near(ours, "gamma", [x.gamma() for x in theirs[:3]], bias=0.02, which=slice(3))
    assert np.all(ours.standard_error < 0.02 * ours.value)


def test_every_kind_of_barrier_with_a_rebate_matches_blacks_formulas():
    peer = Peer()
    sides = ("down", 85), ("up", 125)
    book = [
        Barrier(100, 1.0, call, level, f"{side}-and-{way}", rebate=3)
        for call, (side, level), way in itertools.product((True, False), sides, ("in", "out"))
    ]
    engine = peer.ql.AnalyticBarrierEngine(peer.black)
    ours = wj.value(market(BLACK), book, **QUICK)
    assert_near(ours, "value", [peer.barrier(x, engine).NPV() for x in book])


def test_a_crossed_barrier_is_valued_as_such():
    snapshot, plain = market(), wj.value(market(), European(100, 1.0), True)
    book = [
        Barrier(100, 1.0, level=100, kind="down-and-in"),
        Barrier(100, 1.0, level=120, kind="up-and-in", monitoring=[-0.5, 0.5], past=[101, 121]),
        Barrier(100, 1.0, level=101, rebate=2),
        Barrier(100, 1.0, level=90, rebate=2, past=89),
    ]
    found = wj.value(snapshot, book, True)
    np.testing.assert_allclose(found.value, [plain.value, plain.value, 2, 0], rtol=1e-12)
    np.testing.assert_allclose(found.delta, [plain.delta, plain.delta, 0, 0], rtol=1e-4)
    assert not found.paths.any()


def test_american_and_bermudan_puts_match_finite_differences():
    peer = Peer()
    book = [American(k, 1.0, False) for k in (90, 100, 110)]
    book.append(American(105, 1.0, False, exercise=np.arange(1, 9) / 8))
    engine = peer.ql.FdHestonVanillaEngine(peer.heston, 100, 80, 25)
    theirs, ours = [peer.american(x, engine) for x in book], wj.value(market(), book, True, **QUICK)
    assert_near(ours, "value", [x.NPV() for x in theirs], bias=0.004)
    assert_near(ours, "delta", [x.delta() for x in theirs], bias=0.01)
    assert_near(ours, "gamma", [x.gamma() for x in theirs], bias=0.03)
    assert np.all(ours.standard_error < 0.02 * ours.value)


def test_an_american_option_at_its_two_limits():
    snapshot = market(dividend=0.0)
    book = [American(100, 1.0), European(100, 1.0), American(200, 1.0, False), American(90, 0.0)]
    found = wj.value(snapshot, book, True, **QUICK)
    for name in "value", "delta", "theta":  # Without dividends a call is never exercised early.
        assert_near(found, name, getattr(found, name)[1], bias=0.003, which=0)
    np.testing.assert_allclose(found.value[2:], [100, 10], rtol=1e-12)
    np.testing.assert_allclose(found.delta[2:], [-1, 1], rtol=1e-9)


def test_a_barrier_is_right_under_jumps_on_a_clock():
    """The truth draws each jump's time, and takes a Brownian bridge from one to the next."""
    rate, mean, std, vol, paths = 3.0, -0.08, 0.1, 0.12, 400_000
    rng = np.random.default_rng(0)
    drift = RATE - DIVIDEND - vol**2 / 2 - rate * np.expm1(mean + std**2 / 2)
    x, left, alive = np.full(paths, np.log(100 / 88)), np.ones(paths), np.ones(paths)
    while (going := left > 0).any():
        h = np.minimum(rng.exponential(1 / rate, going.sum()), left[going])
        end = x[going] + drift * h + vol * np.sqrt(h) * rng.normal(size=len(h))
        alive[going] *= -np.expm1(-2 * x[going].clip(0) * end.clip(0) / (vol**2 * h))
        left[going] -= h
        x[going] = end + (left[going] > 0) * rng.normal(mean, std, len(h))
    puts = np.exp(-RATE) * alive * np.maximum(110 - 88 * np.exp(x), 0)
    hits = np.exp(-RATE) * alive

    # The jumps are a part of their own, with no state, on a clock that runs twice as fast.
    jumps = wj.WishartSV.from_heston(0, 0, 0, 0, 0, jumps=wj.Jumps(rate / 2, mean, std))
    smooth = market(BLACK, v0=vol**2, theta=vol**2).model
    model = wj.Sum(smooth, wj.Clocked(jumps, [2.0], [4.0]))
    book = [
        Barrier(110, 1.0, False, 88),
        Barrier(1e-3, 1.0, False, 88, "down-and-in", rebate=1),
        Barrier(110, 1.0, False, 88, "down-and-in"),
        European(110, 1.0, False),
    ]
    found = wj.value(wj.Snapshot(model, 100.0, RATE, DIVIDEND), book, paths=16_384, steps=64)
    assert_near(found, "value", [puts.mean(), hits.mean()], bias=0.004, which=slice(2))
    parity = found.total([1, 0, 1, -1])
    assert abs(parity.value) < 1e-3 and parity.standard_error < 0.05 * found.standard_error[0]


def test_a_barrier_on_dates_matches_plain_paths():
    snapshot, key = market(), jax.random.key(1)
    option = Barrier(100, 1.0, True, 120, "up-and-out", [-0.1, *QUARTERS[:3]], rebate=2, past=110)
    paths = wj.simulate(snapshot.model, np.arange(1, 17) / 16, 2048 * 16, key=key, steps=2)
    prices = snapshot.forward(QUARTERS) * np.exp(paths.log_return[:, 3::4])
    alive = np.cumprod(np.c_[np.ones(len(prices)), prices[:, :3] < 120], 1)
    discount = snapshot.discount(QUARTERS)
    paid = -2 * np.diff(alive) @ discount[:3] + alive[:, 3] * discount[3] * (
        prices[:, 3] - 100
    ).clip(0)
    found = wj.value(snapshot, option, **QUICK)
    error = np.hypot(found.standard_error, paid.std() / len(paid) ** 0.5)
    assert found.value == pytest.approx(paid.mean(), abs=4 * error)


def test_a_continuous_knock_in_is_a_short_down_and_in_put():
    note = Autocallable(100, [1.0], 0.0, level=1e4, knock_in=80, monitoring="continuous")
    put = Barrier(100, 1.0, False, 80, "down-and-in")
    both = wj.value(market(), [note, put], **QUICK).total([100, 1])
    assert_near(both, "value", 100 * np.exp(-RATE))
    assert both.standard_error < 0.1
