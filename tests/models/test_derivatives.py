"""Derivatives against finite differences, above all where eigenvalues repeat."""

import functools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from samples import random_model, two_factor
from truth import assert_close, ode_laplace

import wishjax as wj

EYE = np.eye(2)
SCALAR = {"S0": 0.02 * EYE, "M": -3 * EYE, "Q": EYE / 4, "R": -0.7 * EYE}
CASES = {
    "general": {},
    "scalar matrices": SCALAR,
    "no correlation": SCALAR | {"R": 0 * EYE},
    "rank one": {"S0": [[0.04, 0], [0, 0]]},
    "no mean reversion or noise": {"M": 0 * EYE, "Q": 0 * EYE},  # Falls back on doubling
}


def transform(arguments):
    value = wj.charfn(*arguments)
    return value.real + 0.5 * value.imag


def differences(f, x, h=2e-4):
    """Fourth-order central differences, one row for each coordinate."""
    x = np.asarray(x)
    return np.array(
        [
            (8 * (f(x + e) - f(x - e)) - (f(x + 2 * e) - f(x - 2 * e))) / (12 * h)
            for e in h * np.eye(len(x))
        ]
    )


def assert_symmetric(gradient, like):
    """In S0 and b, given the flat gradient in a tuple that starts with a model like this one."""
    flat, unravel = ravel_pytree(like)
    process = unravel(gradient[: len(flat)]).process
    for x in jax.tree.leaves((process.S0, process.b)):
        assert np.array_equal(x, x.T)


@functools.cache
def compiled():
    unravel = ravel_pytree((two_factor(), 3.0, 0.7))[1]

    def f(x):
        return transform(unravel(x))

    def gradient_twice(x):
        value, gradient = jax.value_and_grad(f)(x)
        return gradient, (value, gradient)

    return jax.jit(jax.jacfwd(gradient_twice, has_aux=True))


@pytest.mark.parametrize("name", CASES)
def test_gradient_and_hessian(name):
    x = ravel_pytree((two_factor(**CASES[name]), 3.0, 0.7))[0]
    hessian, (_, gradient) = compiled()(x)
    assert_close(gradient, differences(lambda x: compiled()(x)[1][0], x), 1e-8)
    assert_symmetric(gradient, two_factor())
    assert_symmetric(hessian[-1], two_factor())
    assert_close(hessian, differences(lambda x: compiled()(x)[1][1], x), 1e-7)


@pytest.mark.parametrize(("d", "general_b"), [(1, True), (3, True)])
def test_gradient_of_the_other_kernels(d, general_b):
    model = random_model(np.random.default_rng(d), d, general_b)
    x, unravel = ravel_pytree((model, 3.0, 0.7))
    both = jax.jit(jax.value_and_grad(lambda x: transform(unravel(x))))
    assert_symmetric(both(x)[1], model)
    assert_close(both(x)[1], differences(lambda x: both(x)[0], x), 1e-8)


@functools.cache
def compiled_price():
    unravel = ravel_pytree((two_factor(), np.ones(3), np.ones((5, 1)), 1.0, 1.0))[1]
    return jax.jit(jax.value_and_grad(lambda x: wj.price(*unravel(x)).sum()))


@pytest.mark.parametrize("name", ["general", "scalar matrices", "no mean reversion or noise"])
def test_price_in_every_argument(name):
    # With five maturities, doubling works in pieces.
    contract = np.array([0.8, 1.0, 1.2]), np.linspace(0.7, 1.5, 5), 1.0, 0.9
    x = ravel_pytree((two_factor(**CASES[name]), contract))[0]
    both = compiled_price()
    assert_symmetric(both(x)[1], two_factor())
    assert_close(both(x)[1], differences(lambda x: both(x)[0], x), 1e-8)


@pytest.mark.parametrize("speeds", [(1, 1e-2), (1, 1e-3), (1, 3e-5), (1e-4, 1e-4)])
def test_second_derivative_beside_a_zero_eigenvalue(speeds):
    """The second moment of the integral, which is smooth in the speeds, from the ODE."""
    process = two_factor(M=-np.diag(speeds)).process
    h = 0.02
    values = np.array([ode_laplace(process, 1, v=n * h * EYE) for n in range(-2, 3)])
    assert_close(second_moment(process), values @ [-1, 16, -30, 16, -1] / (12 * h * h), 1e-7)


@jax.jit
def second_moment(process):
    return jax.jacfwd(jax.jacfwd(lambda x: wj.laplace(process, 1.0, v=x * EYE)))(0.0)
