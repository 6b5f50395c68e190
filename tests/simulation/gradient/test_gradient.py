"""Derivatives of Monte Carlo means, against differences of Fourier prices and of the ODE."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import special
from truth import ode_laplace

import wishjax as wj
from wishjax._simulation.gradient.step import bessel_gap

KEY, PATHS, REPEATS, TIMES = jax.random.key(5), 2048, 20, np.array([0, 0.2, 0.5])
S0, M = np.array([[0.03, 0.005], [0.005, 0.01]]), np.array([[-2, 0.5], [0.3, -1]])
Q = np.array([[0.25, 0.1], [-0.05, 0.2]])
JUMPS = wj.Jumps(0.4, -0.1, 0.15, Lambda=[[15, 5], [5, 3]])
NO_JUMPS = wj.Jumps(0.0, -0.2, 0.1)
HESTON = wj.WishartSV.from_heston(0.02, 3, 0.01, 1.0, -1.0, jumps=NO_JUMPS)


def put(paths, strike=1.0):
    return jnp.maximum(strike - jnp.exp(paths.log_return[:, -1]), 0)


def entries(model):
    """The entries of a model or a gradient, with the symmetric matrices made symmetric."""

    def entry(path, x):
        return (x + x.T) / 2 if path[-1].name in ("S0", "b", "v", "Lambda") else x

    return np.asarray(ravel_pytree(jax.tree.map_with_path(entry, model))[0])


def differences(exact, model):
    """Central differences. The formulas go on smoothly beyond the parameters' bounds."""
    point, build = ravel_pytree(model)
    shifts = (1e-5 * entries(build(row)) for row in np.eye(len(point)))
    return np.array([exact(build(point + x)) - exact(build(point - x)) for x in shifts]) / 2e-5


def check_gradient(model, payoff, exact, repeats=REPEATS, **options):
    """Returns the standard errors of the derivatives, relative to them."""

    def value(model, key):
        return wj.monte_carlo(model, payoff, TIMES, PATHS, key=key, **options).value

    keys = jax.random.split(KEY, repeats)
    gradients = [jax.grad(value)(model, key) for key in keys]
    found = np.array([entries(gradient) for gradient in gradients])
    assert np.array_equal(found[0], ravel_pytree(gradients[0])[0])  # It was symmetric already.
    expected, noise = differences(exact, model), found.std(0, ddof=1) / repeats**0.5
    # One per cent is the bias of the default steps.
    excess = abs(found.mean(0) - expected) - 0.01 * abs(expected)
    assert np.all(excess <= 4.5 * noise + 1e-9), np.round(excess / noise, 1)
    return noise / (abs(expected) + 1e-300)


def fourier_put(model):
    return wj.price(model, 1.0, 0.5, call=False)


def test_every_derivative_of_a_put_with_parameters_on_their_bounds():
    wishart = wj.WishartSV(wj.Wishart(S0, M, Q, 1.0), [[-0.8, 0.6], [-0.6, -0.8]], jumps=JUMPS)
    model = wj.Clocked(wj.Sum(wishart, HESTON), [0.1, 0.7], [0.2, 0.6])
    check_gradient(model, put, fourier_put)


def test_noise_in_S0_with_alpha_just_above_its_bound():
    model = wj.WishartSV(wj.Wishart(S0, M, Q, 1.02), [[-0.7, 0.3], [-0.1, -0.5]], jumps=JUMPS)
    noise = check_gradient(model, put, fourier_put)
    assert np.all(noise[[0, 3]] * (PATHS * REPEATS / 320_000) ** 0.5 < 0.02)  # The diagonal


def test_several_assets_with_a_general_drift():
    b, z = Q.T @ Q + np.array([[0.02, -0.02], [-0.02, 0.02]]), np.array([6j, -4j])

    def exact(model):
        tilted = np.asarray(model.process.M) + np.outer(model.rho @ model.process.Q, z)
        return ode_laplace(model.process, 0.5, v=(np.diag(z) - np.outer(z, z)) / 2, M=tilted).real

    model = wj.WishartCorrelation(wj.Wishart(S0, M, Q, b=b), [-0.6, 0.5])
    check_gradient(model, lambda paths: jnp.cos(paths.log_return[:, -1] @ z.imag), exact, 10)


def test_a_bond_over_more_steps_than_the_buffer_holds(monkeypatch):
    monkeypatch.setattr("wishjax._simulation.gradient.walk._BUFFERED_STEPS", 3)
    model = wj.WishartShortRate(wj.Wishart([[0.03]], [[-1.0]], [[0.4]], 0.3), [[8.0]], 0.01)

    def exact(model):
        return np.exp(-0.5 * model.a) * ode_laplace(model.process, 0.5, v=model.v)

    check_gradient(model, lambda paths: paths.discount[:, -1], exact, 10, steps=7)


def test_a_bare_process_under_jit_and_vmap():
    def gradient(alpha):
        def value(alpha):
            process = wj.Wishart([[0.5]], [[-1.0]], [[1.0]], alpha)
            return wj.monte_carlo(process, lambda p: jnp.exp(-p.S.ravel()), 1, 30_000, key=KEY)[0]

        return jax.grad(value)(alpha)

    found = jax.jit(jax.vmap(gradient))(np.array([0.0, 3.0, -1.0]))
    # The law of S is a non-central χ² with this scale.
    spread = 1 - np.expm1(-2)
    transform = spread ** -np.array([0, 1.5]) * np.exp(-0.5 * np.exp(-2) / spread)
    np.testing.assert_allclose(found[:2], -np.log(spread) / 2 * transform, rtol=0.05)
    assert np.isnan(found[2])


def test_the_payoffs_own_derivatives_are_those_of_the_plain_paths():
    def value(model, strike):
        return wj.monte_carlo(model, lambda p: put(p, strike), TIMES, PATHS, key=KEY).value

    exercised = (wj.simulate(HESTON, TIMES, PATHS, key=KEY).log_return[:, -1] < 0).mean()
    price, (vega, slope) = jax.value_and_grad(value, (0, 1))(HESTON, 1.0)
    np.testing.assert_allclose([price, slope], [value(HESTON, 1.0), exercised], rtol=1e-6)
    np.testing.assert_array_equal(entries(vega), entries(jax.grad(value)(HESTON, 1.0)))
    assert jax.eval_shape(jax.jacfwd(jax.jit(value), 1), HESTON, 1.0).shape == ()


def test_what_would_be_wrong_is_refused():
    def value(sigma, strike=1.0, payoff=put):
        model = wj.WishartSV.from_heston(0.02, 3, 0.01, sigma, -1.0, jumps=NO_JUMPS)
        return wj.monte_carlo(model, lambda p: payoff(p, strike), TIMES, PATHS, key=KEY).value

    for inner, outer in ((0, 0), (0, 1), (1, 0)):
        with pytest.raises(TypeError, match="no higher or mixed"):
            jax.eval_shape(jax.grad(jax.grad(value, inner), outer), 1.0, 1.0)
    with pytest.raises(TypeError, match="forward-mode"):
        jax.jvp(value, (1.0,), (1.0,))


def lowest(paths):
    return jnp.exp(paths.log_return.min(1))


JUMPING = {
    "digital": lambda p: put(p) > 0,
    "barrier": lambda p: put(p) * (lowest(p) > 0.9),
    "rare barrier": lambda p: put(p) * (lowest(p) > 0.55),
    "small coupon": lambda p: put(p) + 0.001 * (p.log_return[:, 1] > 0),
    "on variance": lambda p: put(p) * (p.realised_variance[:, -1] < 0.01),
}
CONTINUOUS = {
    "put by cases": lambda p: jnp.where(
        p.log_return[:, -1] < 0, -jnp.expm1(p.log_return[:, -1]), 0
    ),
    "narrow ramp": lambda p: put(p) * jnp.clip((lowest(p) - 0.9) / 1e-4, 0, 1),
    "in and out": lambda p: put(p) * (lowest(p) > 0.9) + put(p) * (lowest(p) <= 0.9),
    "rounding alone": lambda p: (put(p) + 1) - put(p),
    "own noise": lambda p: put(p) * jax.random.bernoulli(KEY, 0.5, (len(p.S),)),
    "whole chunks": lambda p: put(p) * np.linspace(0, 1, PATHS),
}


def heston_gradient(payoff):
    def value(model):
        return wj.monte_carlo(model, payoff, TIMES, PATHS, key=KEY).value.ravel()[0]

    return entries(jax.grad(value)(HESTON))


@pytest.mark.parametrize("name", JUMPING)
def test_a_payoff_that_jumps_has_no_gradient_in_the_model(name):
    with pytest.raises(ValueError, match="the payoff jumps"):
        heston_gradient(JUMPING[name])


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_payoff_has_one(name):
    assert np.isfinite(heston_gradient(CONTINUOUS[name])).all()


def test_a_jump_of_another_contract_does_not_count():
    both = heston_gradient(lambda p: jnp.stack([put(p), JUMPING["barrier"](p)], 1))
    np.testing.assert_allclose(both, heston_gradient(put), atol=1e-12)


def test_only_a_variable_that_moves_the_jump_is_in_doubt():
    def value(strike, barrier, pays=put):
        def payoff(p):
            return pays(p, strike) * (lowest(p) > barrier)

        return wj.monte_carlo(HESTON, payoff, TIMES, PATHS, key=KEY).value

    slope = (value(1 + 1e-7, 0.9) - value(1.0, 0.9)) / 1e-7
    np.testing.assert_allclose(jax.grad(value)(1.0, 0.9), slope, rtol=1e-6)
    digital = jax.grad(lambda *x: value(*x, pays=lambda p, strike: put(p, strike) > 0))
    for incomplete in (jax.grad(value, 1), digital, jax.grad(jax.grad(value))):
        with pytest.warns(wj.AccuracyWarning, match="incomplete"):
            incomplete(1.0, 0.9)
    traced = jax.vmap(jax.grad(value, (0, 1)), (0, None))(np.ones(1), 0.9)
    np.testing.assert_allclose(traced, [[slope], [np.nan]], rtol=1e-6)


@pytest.mark.parametrize("delta", [1e-9, 0.1, 1, 7, 300])
def test_bessel_ratio(delta):
    z = np.geomspace(1e-3 * (1 + delta) ** 1.5, 1e7, 200)
    expected = special.ive(delta / 2, z) / special.ive(delta / 2 - 1, z)
    np.testing.assert_allclose(z / (z + bessel_gap(delta, z)), expected, rtol=2e-5)
