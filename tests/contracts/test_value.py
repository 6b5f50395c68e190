"""What `value` does for every contract: Greeks, paths, derivatives and bad input."""

import datetime

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contract_truth import HESTON, QUARTERS, QUICK, RATE, assert_near, market

import wishjax as wj
from wishjax import contracts
from wishjax._contracts.valuation import value as valuing
from wishjax._simulation import steady
from wishjax.contracts import (
    American,
    Asian,
    Autocallable,
    Barrier,
    Cliquet,
    European,
    VarianceSwap,
)


class Put(contracts.Contract):
    """A user's contract, which has no transform."""

    strike: jax.Array
    expiry: float

    def dates(self):
        return [self.expiry]

    def payoff(self, path):
        return path.discount[-1] * jnp.maximum(self.strike - path.prices[-1], 0)


class Square(Put):
    """No put replicates it, so its noise is real."""

    def payoff(self, path):
        return path.discount[-1] * (jnp.log(path.prices[-1] / self.strike)) ** 2


def test_a_european_has_the_price_and_greeks_of_the_transform():
    snapshot, strikes = market(), np.array([80.0, 100.0, 125.0])
    terms = strikes, 1.0, snapshot.forward(1.0), snapshot.discount(1.0)
    book = [European(k, datetime.date(2025, 1, 1)) for k in strikes]
    found = wj.value(snapshot, book, greeks=True, minimum_variance=True)

    def price(spot=100.0, **changes):
        return wj.price(market(**changes).model, strikes, 1.0, terms[2] * spot / 100, terms[3])

    delta = (price(100.01) - price(99.99)) / 0.02
    vega = (price(v0=0.04001) - price(v0=0.03999)) / 2e-5
    np.testing.assert_allclose(found.value, price(), rtol=1e-12)
    np.testing.assert_allclose(found.delta, delta, rtol=1e-5)
    np.testing.assert_allclose(
        found.gamma, (price(100.01) + price(99.99) - 2 * price()) / 1e-4, 1e-4
    )
    np.testing.assert_allclose(found.theta, wj.value(snapshot.rolled(1), book).value - found.value)
    hedge = delta + vega * HESTON["rho"] * HESTON["sigma"] / 100
    np.testing.assert_allclose(found.minimum_variance_delta, hedge, rtol=2e-4)
    assert not found.standard_error.any() and not found.gamma_error.any()


def test_theta_leaves_an_event_on_its_day():
    """The event, ten days' variance on the last day, is still ahead tomorrow."""
    model = wj.Clocked(market().model, np.array([9, 10]) / 365, np.array([9, 19]) / 365)
    found = wj.value(wj.Snapshot(model, 100.0), European(100, 10 / 365), greeks=True)
    today, tomorrow = wj.price(market().model, 100.0, np.array([19, 18]) / 365, 100.0)
    assert found.theta == pytest.approx(float(tomorrow - today), rel=1e-8)
    last_day = wj.value(market(), European(100, "2024-01-03"), greeks=True)
    assert last_day.theta == -last_day.value


def test_a_users_contract_gets_every_greek():
    book = [Put(np.array(93.0), 1.0), European(93, 1.0, False)]
    found = wj.value(market(), book, greeks=True, minimum_variance=True, **QUICK)
    for name in "value", "delta", "gamma", "theta", "minimum_variance_delta":
        assert_near(found, name, getattr(found, name)[1], bias=0.01 * (name != "value"), which=0)
    assert found.paths.tolist() == [4096, 0] and found.theta_error[0] < 0.1 * abs(found.theta[0])


def test_standard_errors_are_the_scatter_between_keys():
    book = [Square(np.array(100.0), 1.0), Square(np.array(90.0), 1.0)]
    runs = [wj.value(market(), book, paths=2000, steps=8, key=jax.random.key(i)) for i in range(24)]
    for each in runs, [run.total([1, -1]) for run in runs]:
        scatter = np.std([x.value for x in each], 0, ddof=1)
        error = np.sqrt(np.mean([x.standard_error**2 for x in each], 0))
        np.testing.assert_allclose(scatter, error, rtol=0.45)


def test_paths_are_doubled_until_the_tolerance_or_the_cap(monkeypatch):
    contract, seen = Square(np.array(100.0), 1.0), []
    found = wj.value(market(), contract, steps=8, progress=lambda *x: seen.append(x))
    assert found.standard_error <= max(0.003 * found.value, 1e-3)
    assert seen[-1] == (found.paths, found.paths)
    tight = wj.value(market(), contract, steps=8, tolerance=found.standard_error / 0.5)
    assert found.paths < tight.paths and tight.standard_error <= found.standard_error / 1.5
    monkeypatch.setattr(valuing, "_MOST_PATHS", 2**15)
    with pytest.warns(wj.AccuracyWarning, match=r"cap of 32,768 paths stopped contracts \[1\]"):
        capped = wj.value(market(), [European(100, 1.0), contract], steps=8, tolerance=1e-6)
    assert capped.paths[1] == 2**15


def test_one_key_gives_common_random_numbers():
    contract = Square(np.array(100.0), 1.0)
    base, moved = (wj.value(market(sigma=x), contract, paths=4096) for x in (0.6, 0.6001))
    assert abs(moved.value - base.value) < 0.05 * base.standard_error


def test_step_counts_seldom_change_with_the_steps_that_are_needed():
    lengths, scales = np.diff(QUARTERS, prepend=0), np.geomspace(10, 160, 400)
    counts = np.array([steady._rung(QUARTERS, lengths, np.ceil(x * lengths)) for x in scales])
    assert np.diff(counts, axis=0).any(1).sum() <= 4
    assert np.all(counts.sum(1) >= 0.9 * scales)


def test_the_value_compiles_and_has_derivatives_in_the_spot_and_the_terms():
    def value(spot, strike):
        return wj.value(market(spot=spot), Put(strike, 1.0), paths=4096, steps=16).value

    found = jax.jit(jax.value_and_grad(value, (0, 1)))(100.0, 93.0)
    exact = wj.value(market(), European(93, 1.0, False), greeks=True)
    assert found[0] == pytest.approx(float(value(100.0, np.array(93.0))), rel=1e-9)
    by_homogeneity = (exact.value - 100 * exact.delta) / 93
    np.testing.assert_allclose(found[1], [exact.delta, by_homogeneity], rtol=0.03)


def test_a_contract_that_is_fully_fixed_is_worth_its_discounted_payment():
    note = Asian(95, [-0.5, 0.0], past=[104.0])
    assert wj.value(market(), note, **QUICK).value == pytest.approx(7)
    swap = VarianceSwap(0.0, ["2023-01-02", "2024-01-02"], past=[100.0, 110.0])
    assert wj.value(market(), swap).value == pytest.approx(np.log(1.1) ** 2)
    assert wj.value(market(), Cliquet([0.5, 1.0], 0.1, 0.1)).value == pytest.approx(
        0.1 * np.exp(-RATE)
    )


def test_contracts_are_immutable_pytrees():
    option = Barrier(100, "2025-01-02", level=90)
    assert eqx.tree_at(lambda x: x.strike, option, 95.0).expiry == datetime.date(2025, 1, 2)
    with pytest.raises(AttributeError):
        option.strike = 95


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: European(-1, 1), "strike must be non-negative"),
        (lambda: European([90, 100], 1), "strike must be a single number"),
        (lambda: European(100, "next week"), "expiry must be a date"),
        (lambda: European(100, 1, "put"), "call must be True or False"),
        (lambda: European(100, "2024-01-01"), "2024-01-01, is before the snapshot of 2024-01-02"),
        (lambda: European(100, 1, asset=1), "asset must be a whole number from 0 to 0"),
        (lambda: American(100, 1, exercise=[0.5, 2]), "end by its expiry"),
        (lambda: Barrier(100, 1), "needs its level"),
        (lambda: Barrier(100, 1, level=90, kind="knock-out"), "kind must be one of"),
        (lambda: Barrier(100, 1, level=90, monitoring=[-0.1, 1]), "needs past"),
        (lambda: Asian(100, [-0.1, 0.5]), "1 such dates, and 0 fixings"),
        (lambda: Asian(100, [0.5], past=[100]), "0 such dates, and 1 fixings"),
        (lambda: Asian(100, [1, 0.5]), "must be in order"),
        (lambda: Asian(100, 1.0), "fixings must be a list"),
        (lambda: Cliquet([0, 1], 0.1, 0.0), "cap must be at least floor"),
        (lambda: VarianceSwap(20, [0, 1]), "a variance"),
        (lambda: Autocallable(100, [1], 0.02, knock_in=0.7), "not a share of the strike"),
        (lambda: Autocallable(100, [1, 2], 0.02, level=[100] * 3), "level must have"),
        (lambda: Autocallable([100, 50], [1], 0.02), "terms for 2 assets"),
        (lambda: [European(100, 1), "call"], "contract 1, str: contract must be a Contract"),
        (lambda: [], "non-empty list"),
    ],
)
def test_bad_contracts(make, message):
    with pytest.raises(ValueError, match=message):
        wj.value(market(), make())
