import jax
import numpy as np
import pytest
from samples import random_model, two_factor, volatility_model
from truth import assert_close, ode_charfn, reference

import wishjax as wj
from wishjax._transform import engine
from wishjax._transform.kernels.doubling import Doubling, survives

U = np.array([0, 1e-6, 0.5, 2, 6, 15, 40, -6, -1j, -0.5j, 1 - 0.5j, 8 - 0.5j, 25 - 1j])


def test_reference_cases():
    for case in reference("charfn"):
        found = wj.charfn(volatility_model(case["model"]), case["u"], case["t"])
        assert_close(found, case["value"], 1e-10)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_random_models_match_the_ode(d):
    rng = np.random.default_rng(10 + d)
    for _ in range(6):
        model, t = random_model(rng, d), 10 ** rng.uniform(-2.5, 1)
        assert_close(wj.charfn(model, U, t), [ode_charfn(model, u, t) for u in U], 1e-10)


def test_outside_the_strip_is_nan_and_inside_is_right():
    model, u = two_factor(), np.linspace(0, 6, 13)
    assert_close(wj.charfn(model, u - 2j, 1), [ode_charfn(model, x - 2j, 1) for x in u], 1e-10)
    assert np.isnan(wj.charfn(model, u + 20j, 1)).all()


@pytest.mark.parametrize("d", [1, 2])
def test_closed_forms_agree_with_doubling_wherever_they_are_trusted(d):
    rng, n = np.random.default_rng(d), 5000

    def spread(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), (n, *shape)))

    def both(M, Q, R, z, t):
        model = wj.WishartSV(wj.Wishart(0.02 * np.eye(d), M, Q, 1.5), R)
        (problem, drift), kernel = model.tilt(z), engine.fastest(d)
        trusted = kernel.amplification(problem) <= engine.AMPLIFICATION
        trusted &= survives(model.tilt(z.real)[0], t)
        return trusted, *(m.exponent(problem, t, drift + 0j) for m in (kernel, Doubling()))

    M = -spread(0.01, 40, d, 1) * np.eye(d) + rng.normal(size=(n, d, d)) * spread(0.01, 5, 1, 1)
    Q = rng.normal(size=(n, d, d)) * spread(0.01, 2, d, 1)
    left, singular, right = np.linalg.svd(rng.normal(size=(n, d, d)))
    R = (left * np.minimum(singular, 1)[:, None]) @ right
    z = 0.5 + rng.choice([-1, 0, 1], n) * spread(0.1, 100) + 1j * spread(0.01, 1e3)
    trusted, closed, doubled = jax.jit(jax.vmap(both))(M, Q, R, z, spread(1e-3, 30))
    assert trusted.mean() > 0.7
    assert_close(closed[trusted], np.asarray(doubled[trusted]), 1e-10)


def test_heston_with_jumps_is_bates():
    v0, kappa, theta, sigma, rho, t = 0.04, 1.5, 0.06, 0.8, -0.7, 2.0
    z = 1j * U
    beta = kappa - rho * sigma * z
    root = np.sqrt(beta**2 + sigma**2 * (z - z * z))
    g, decay = (beta - root) / (beta + root), np.exp(-root * t)
    level = kappa * theta * ((beta - root) * t - 2 * np.log((1 - g * decay) / (1 - g)))
    heston = np.exp((level + v0 * (beta - root) * (1 - decay) / (1 - g * decay)) / sigma**2)
    jumps = 0.3 * t * (np.exp(-0.1 * z + 0.02 * z * z) - 1 - z * np.expm1(-0.08))
    model = wj.WishartSV.from_heston(v0, kappa, theta, sigma, rho, jumps=wj.Jumps(0.3, -0.1, 0.2))
    assert_close(wj.charfn(model, U, t), heston * np.exp(jumps), 1e-13)
