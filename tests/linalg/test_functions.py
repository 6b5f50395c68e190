import functools

import jax
import numpy as np
import pytest
import scipy.linalg
from truth import assert_close

import wishjax as wj

NAMES = ["sqrtm", "logm", "coshm", "sinhm"]


def cases(d):
    """Complex matrices: generic, repeated, defective, nearly so, and on both sides of the cut."""
    rng = np.random.default_rng(d)
    eye, shift = np.eye(d), np.eye(d, k=1)
    noise = rng.normal(size=(6, d, d)) + 1j * rng.normal(size=(6, d, d))
    basis = eye + 0.2 * noise[0]
    similar = [
        2 * eye + shift,
        (1 + 1j) * eye + shift + 1e-9 * shift.T,
        eye + shift + np.diag(1e-4 * np.arange(d)),
        np.diag([2, 2 + 1e-9, 3][:d]),
        np.diag([-1 + 0.05j, -1 - 0.05j, 2][:d]),
    ]
    return np.array(
        [
            3 * eye,
            *noise,
            noise[1] + noise[1].T,
            *(basis @ x @ np.linalg.inv(basis) for x in similar),
        ]
    )


def derivative(name, X, E, order):
    """A directional derivative, from the function of a block bidiagonal matrix."""
    d = len(X)
    block = np.kron(np.eye(order + 1), X) + np.kron(np.eye(order + 1, k=1), E)
    return max(order, 1) * getattr(scipy.linalg, name)(block)[:d, -d:]


@functools.partial(jax.jit, static_argnums=0)
def value_and_slope(name, X, E, C):
    Y, pull = jax.vjp(getattr(wj.linalg, name), X)
    return Y, (pull(C)[0] * E).sum((1, 2))


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_complex_values_and_gradients(name, d):
    X = cases(d)
    E, C = np.random.default_rng(0).normal(size=(2, *X.shape)) + 0.3j
    values, slopes = value_and_slope(name, X, E, C)
    assert_close(values, [derivative(name, x, x, 0) for x in X], 1e-12)
    expected = np.array([derivative(name, x, e, 1) for x, e in zip(X, E, strict=True)])
    assert_close(slopes, (expected * C).sum((1, 2)), 1e-10)


@pytest.mark.parametrize(("name", "d"), [("coshm", 2), ("sqrtm", 3)])
def test_hessian_at_a_repeated_eigenvalue(name, d):
    E, C = np.random.default_rng(1).normal(size=(2, d, d))
    X = 2 * np.eye(d)
    slope = jax.grad(lambda s: (getattr(wj.linalg, name)(X + s * E) * C).sum())
    curvature = jax.jit(lambda s: jax.jvp(slope, (s,), (1.0,))[1])
    assert_close(curvature(0.0), (derivative(name, X, E, 2) * C).sum(), 1e-12)


@pytest.mark.parametrize("d", [2, 4])
def test_real_square_roots(d):
    factor = np.random.default_rng(2).normal(size=(d, d))
    definite = factor @ factor.T
    for scale in (1, 1e-200, 1e200):
        root = wj.linalg.sqrtm(scale * definite)
        assert root.dtype == np.float64
        assert_close(root / scale**0.5, scipy.linalg.sqrtm(definite), 1e-13)
    for X in (np.outer(factor[0], factor[0]), np.zeros((d, d)), np.eye(d) + factor - factor.T):
        root = np.asarray(wj.linalg.sqrtm(X))
        assert_close(root @ root, X, 1e-13)
    assert np.isnan(wj.linalg.sqrtm(np.eye(d, k=1))).all()
    with pytest.raises(ValueError, match="no negative eigenvalue"):
        wj.linalg.sqrtm(-definite)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_negative_eigenvalues_take_the_upper_side(d):
    X = -np.eye(d) - 0.1
    expected = scipy.linalg.logm(-X) + 1j * np.pi * np.eye(d)
    X = np.resize([X + 0j, (X + 0j).conj()], cases(d).shape)
    assert_close(value_and_slope("logm", X, X, X)[0], expected, 1e-14)


def test_a_bad_traced_member_is_nan_alone():
    X = np.array([np.eye(2), -np.eye(2), np.diag([1.0, 0.0])], np.float32)
    Y = jax.vmap(wj.linalg.logm)(X)
    assert Y.dtype == np.float32
    assert (Y[0] == 0).all() and np.isnan(Y[1:]).all()


def test_small_arguments_keep_their_digits():
    X = 1e-12 * np.array([[1.0, 2.0], [0.0, 1.0]])
    assert_close(1e12 * wj.linalg.sinhm(X), 1e12 * X, 1e-14)


@pytest.mark.parametrize("X", [1.0, [1.0, 2.0], np.ones((2, 3)), [[np.nan]], "a"])
def test_bad_input(X):
    with pytest.raises(ValueError, match="X must"):
        wj.linalg.coshm(X)
