"""The kernel for d >= 3, which needs several times for each problem."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import random_model, random_semidefinite, random_symmetric
from truth import assert_close, ode_laplace, ode_riccati

import wishjax as wj
from wishjax._transform import engine
from wishjax._transform.kernels.doubling import Doubling
from wishjax._transform.problem import Problem

EYE, TIMES = np.eye(3), np.array([0, 1e-8, 0.02, 1, 20])
MIXED = np.array([[-1, 0.5, 0], [0.2, -2, 0.3], [-0.4, 0.1, -0.5]])
# The fit to the DAX quotes of 5 July 2002, rounded. S0, Q and I - RR' are all nearly singular.
FITTED = wj.WishartSV(
    wj.Wishart(
        np.diag([0.2138, 0.0072, 0]),
        [[-15.11, -4.27, -134.49], [6.49, -28.15, -98.11], [-1.14, -2.37, -26.89]],
        [[0.905, 0.6306, 0.1005], [0, 0.4385, 0.0171], [0, 0, 0.0013]],
        2.0,
    ),
    [[-0.7073, -0.7062, -0.0065], [-0.7065, 0.7053, 0.0195], [-0.0197, 0.0595, -0.3439]],
)


@jax.jit
def unguarded(problem, t):
    """NaN where the kernel does not trust itself."""
    return engine.exponent(problem, t, method=engine.Unguarded())


def posed(process, w, v, M=None):
    """Always complex, so that one compilation serves all."""
    return Problem(
        process, *(np.asarray(x, complex) for x in (process.M if M is None else M, v, w))
    )


def ode_exponent(problem, times):
    solutions = (ode_riccati(problem.process, t, problem.w, problem.v, problem.M) for t in times)
    return np.array([-phi - np.trace(psi @ problem.process.S0) for psi, phi in solutions])


def test_it_agrees_with_doubling_wherever_it_trusts_itself():
    rng, n, d = np.random.default_rng(0), 1500, 3

    def spread(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), (n, *shape)))

    def both(arguments):
        M, Q, R, w, z, t = arguments
        model = wj.WishartSV(wj.Wishart(0.02 * EYE, M, Q, 2.5), R)
        tilted = model.tilt(z)[0]
        problem = Problem(model.process, tilted.M, tilted.v, w)
        return unguarded(problem, t), Doubling().exponent(problem, t, 0j)

    M = -spread(0.01, 40, d, 1) * EYE + rng.normal(size=(n, d, d)) * spread(0.01, 5, 1, 1)
    Q = rng.normal(size=(n, d, d)) * spread(0.003, 2, d, 1)
    # A fifth are close to a multiple of the identity, or to a Jordan block.
    near, jordan = spread(1e-15, 0.1, 1, 1)[::5], np.eye(d, k=1) * rng.integers(2, size=(n, 1, 1))
    M[::5], Q[::5] = (
        jordan[::5] - EYE + near * M[::5],
        spread(1e-4, 1, 1, 1)[::5] * EYE + near * Q[::5],
    )
    left, singular, right = np.linalg.svd(rng.normal(size=(n, d, d)))
    R = (left * np.minimum(singular, 1)[:, None]) @ right
    R[::5] = -0.5 * EYE
    root, turn = rng.normal(size=(2, n, d, d))
    w = (root @ root.mT + 4j * (turn + turn.mT)) * spread(0.01, 100, 1, 1)
    w *= rng.integers(2, size=(n, 1, 1))
    z = rng.choice([0, 0.5], n) + 1j * spread(0.01, 1e3)
    quick, doubled = map(np.asarray, jax.lax.map(both, (M, Q, R, w, z, spread(1e-3, 30, 5))))
    trusted = np.isfinite(quick)
    assert trusted.mean() > 0.85
    assert_close(quick[trusted], doubled[trusted], 1e-10)


@pytest.mark.parametrize("d", [3, 5])
def test_logarithm_follows_the_ode_past_the_principal_branch(d):
    rng, times, turned = np.random.default_rng(d), np.geomspace(0.01, 2, 5), 0
    for sign in (1, -1, 1, -1):
        process = random_model(rng, d).process
        w = random_semidefinite(rng, d) + 300j * sign * random_semidefinite(rng, d)
        v = random_semidefinite(rng, d) - 60j * sign * random_semidefinite(rng, d)
        problem = posed(process, w, v)
        assert_close(unguarded(problem, times), ode_exponent(problem, times), 1e-10)
        X = wj.algebraic_riccati(process, v)
        area = ode_riccati(process, times[2], w, v)[1] / process.alpha
        turned += abs(2 * (area - np.trace(process.A @ X) * times[2]).imag) > np.pi
    assert turned


@pytest.mark.parametrize(
    ("M", "Q", "w", "v", "quick"),
    [
        (-3 * EYE, EYE / 4, EYE, EYE, True),  # Repeated eigenvalues
        (np.diag([-1, -1, -2]), EYE / 4, 0 * EYE, (1 + 9j) * EYE, True),
        (MIXED, np.outer([1, 0, 0], [0.4, 0.3, 0.1]), 5j * EYE, (1 + 9j) * EYE, True),
        (MIXED, 0 * EYE, EYE, EYE, True),
        (MIXED, EYE / 4, 0 * EYE, 0 * EYE, True),
        (MIXED + EYE, EYE / 4, 0 * EYE, EYE, True),  # Unstable
        (MIXED + EYE, EYE / 4, EYE, 0 * EYE, False),
        (np.eye(3, k=1) - EYE, EYE / 4, EYE, 0 * EYE, False),  # A Jordan block
        (0 * EYE, EYE / 4, EYE, 0 * EYE, False),
        (MIXED - MIXED.T, EYE / 4, EYE, 0 * EYE, False),  # A pure rotation
        (MIXED, EYE / 4, 1e9 * EYE, EYE, False),
        (MIXED, EYE / 4, 0 * EYE, (0.1j - 0.2) * EYE, False),  # Re X is negative.
    ],
)
def test_degenerate_problems(M, Q, w, v, quick):
    problem = posed(wj.Wishart(0.04 * EYE, M, Q, 2.5), w, v)
    truth = [ode_laplace(problem.process, t, problem.w, problem.v) for t in TIMES]
    assert_close(wj.laplace(problem.process, TIMES, problem.w, problem.v), truth, 1e-10)
    assert np.isfinite(unguarded(problem, TIMES)).all() == quick


def test_a_fitted_model_needs_no_doubling():
    times = np.array([0.003, 0.04, 0.2, 0.7, 2])
    for z in (0.5, 0.5 + 3j, 40j, 0.5 + 500j):
        tilted = FITTED.tilt(jnp.asarray(z))[0]
        problem = posed(FITTED.process, 0 * EYE, tilted.v, tilted.M)
        assert_close(unguarded(problem, times), ode_exponent(problem, times), 1e-11)


def test_explosions_and_real_arguments():
    """With M = -I, A = I/2 and v = -2I, psi explodes at 3 pi/4. With v = -I/2 it never does."""
    process, times = wj.Wishart(0.04 * EYE, -EYE, EYE / 2**0.5, 2.5), np.array([0.5, 2.3, 2.4, 9])
    found = wj.laplace(process, times, v=-EYE / 2, method=engine.Unguarded())
    assert found.dtype == np.float64
    assert_close(found, [ode_laplace(process, t, v=-EYE / 2) for t in times], 1e-11)
    found = wj.laplace(process, times, v=-2 * EYE)
    assert_close(found[:2], [ode_laplace(process, t, v=-2 * EYE) for t in times[:2]], 1e-10)
    assert (found[2:] == np.inf).all()


def test_derivatives_in_every_input_match_differences_of_the_ode():
    """Both modes, at repeated eigenvalues too, and where doubling has to take over."""

    def total(problem, t):
        value = engine.exponent(problem, t).sum()
        return value.real + 0.7 * value.imag

    @jax.jit
    def slopes(inputs, direction):
        value, linear = jax.linearize(total, *inputs)
        gradient = jax.linear_transpose(linear, *inputs)(jnp.ones_like(value))
        pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(direction), strict=True)
        return linear(*direction), sum((x * y).sum().real for x, y in pairs)

    def truth(step):
        problem, t = jax.tree.map(lambda x, dx: np.asarray(x) + step * dx, inputs, direction)
        value = ode_exponent(problem, t).sum()
        return value.real + 0.7 * value.imag

    def anywhere(x):
        shape = np.shape(x)
        step = rng.normal(size=shape) + (1j * rng.normal(size=shape) if np.iscomplexobj(x) else 0)
        return np.asarray(step if x is inputs[0].M or x is process.Q else (step + step.T) / 2) / 10

    rng = np.random.default_rng(0)
    w, v = EYE + 3j * random_symmetric(rng, 3), 2 * EYE + 5j * random_symmetric(rng, 3)
    for process, *rest in (
        (random_model(rng, 3).process, w, v, MIXED + 1j * MIXED.T),
        (wj.Wishart(0.04 * EYE, -EYE, EYE / 4, 2.5), w, (1 + 2j) * EYE),
        (wj.Wishart(0.04 * EYE, np.eye(3, k=1) - EYE, EYE / 4, 2.5), w, 0 * EYE),
    ):
        inputs = posed(process, *rest), np.array([0.01, 0.5, 2])
        direction, h = jax.tree.map(anywhere, inputs), 1e-3
        expected = (8 * (truth(h) - truth(-h)) - (truth(2 * h) - truth(-2 * h))) / (12 * h)
        assert_close(np.array(slopes(inputs, direction)), expected, 1e-8)


def test_second_derivatives_are_left_to_doubling():
    """The gradient holds the modes fixed, so its own derivative would be wrong."""

    def value(x):
        process = wj.Wishart(0.04 * EYE, x * MIXED, EYE / 4, 2.5)
        return unguarded(Problem(process, process.M, EYE), TIMES).sum()

    def in_a_loop(x):
        return jax.lax.map(value, x[None])[0]

    assert np.isfinite(jax.jit(jax.grad(in_a_loop))(1.0))
    assert np.isnan(jax.jit(jax.grad(jax.grad(in_a_loop)))(1.0))


def test_single_precision():
    u, times = np.linspace(0, 30, 31), np.array([[0.01], [0.1], [1.0], [5.0]])
    process = wj.Wishart(0.02 * EYE + 0.005, MIXED, 0.2 * EYE + 0.03 * MIXED, 2.5)
    double = wj.WishartSV(process, 0.1 * MIXED.T - 0.5 * EYE)
    single = jax.tree.map(lambda x: x.astype(np.float32), double)
    found = wj.charfn(single, u, times, method=engine.Unguarded())
    assert found.dtype == np.complex64
    assert_close(found, wj.charfn(double, u, times, method=Doubling()), 1e-5)
