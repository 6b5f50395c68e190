import functools

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from truth import assert_close, ode_riccati, reference

import wishjax as wj
from wishjax._transform.problem import Problem

METHODS = [wj.CameronMartin(), wj.Linearization(), wj.VariationOfConstants(), wj.RungeKutta()]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)

S0 = np.array([[0.012, 0.001], [0.001, 0.003]])
Q = np.array([[0.141421356237310, -0.070710678118655], [0, 0.070710678118655]])
M = np.array([[-0.02, -0.02], [-0.01, -0.02]])
V = np.array([[0.1, 0.04], [0.04, 0.1]])
W = np.array([[0.11, 0.03], [0.03, 0.11]])
# The Lin. column of Gnoatto and Grasselli's two tables, with the last row's exponent corrected.
TABLE = {
    0.0: 0.998291461216988,
    0.1: 0.997303305375919,
    0.5: 0.992740622447456,
    1.0: 0.985698139368470,
    1.5: 0.977224894409802,
    2.0: 0.967388334051965,
    2.5: 0.956261597343174,
    3.0: 0.943922618087738,
    4.0: 0.915938197508059,
    5.0: 0.884120166104796,
    10.0: 0.691634000576684,
    100.0: 0.0001636282753,
}
BATCH = 64


def tolerance(method, analytic):
    return 1e-8 if isinstance(method, wj.RungeKutta) else analytic


@functools.cache
def compiled(method):
    def one(M, Q, v, w, t):
        return method.flow(Problem(wj.Wishart(np.eye(len(Q)), M.real, Q, len(Q)), M, v, w), t)

    return jax.jit(jax.vmap(one))


def flows(method, cases):
    """ψ and ∫Tr[Aψ] for cases (M, Q, v, w, t), in one shape so that tests share compiled code."""
    M, Q, v, w, t = (np.array(x) for x in zip(*(list(cases) * BATCH)[:BATCH], strict=True))
    psi, area = compiled(method)(M + 0j, Q, v + 0j, w + 0j, t + 0.0)
    return np.asarray(psi)[: len(cases)], np.asarray(area)[: len(cases)]


def assert_solves(method, cases, analytic=1e-10):
    for psi, area, (M, Q, v, w, t) in zip(*flows(method, cases), cases, strict=True):
        process = wj.Wishart(np.eye(len(Q)), np.real(M), Q, 1, gindikin=False)
        expected = ode_riccati(process, t, w, v, M)
        assert_close(psi, expected[0], tolerance(method, analytic))
        assert_close(area, expected[1], tolerance(method, analytic))


def symmetric(rng):
    x = rng.normal(size=(2, 2))
    return x + x.T


@every_method
def test_published_tables(method):
    psi, area = flows(method, [(M, Q, V, W, t) for t in TABLE])
    values = np.exp(-3 * area - (psi * S0).sum((1, 2)))
    assert_close(values, list(TABLE.values()), tolerance(method, 1e-13))


@every_method
def test_random_complex_problems(method):
    rng = np.random.default_rng(0)
    cases = []
    for t in np.geomspace(0.01, 8, 16):
        Q, root = rng.normal(size=(2, 2, 2))
        M = Q.T @ Q @ symmetric(rng) / 4 if method is METHODS[0] else rng.normal(size=(2, 2))
        v, w = (root @ root.T + 5j * symmetric(rng) for _ in range(2))
        cases.append((M, Q, v, w, t))
    assert_solves(method, cases)


@every_method
def test_degenerate_problems(method):
    eye, zero = np.eye(2), np.zeros((2, 2))
    cases = [
        (-3 * eye, eye / 2, eye, W, 2),  # Repeated eigenvalues
        (zero, Q, zero, 1j * W, 50),  # No drift and no integral: v̄ = 0
        (np.diag([0, -1]), eye, zero, W, 3),
        (2 * eye, eye, zero, zero, 20),  # ψ rests at an unstable root
        (eye, eye, zero, W, 3),
        (-eye, 1e-6 * Q, V, W, 5),
        (zero, eye, -eye / 2, (3 - 20j) * eye, 2.6),  # An imaginary √v̄, close to the explosion
    ]
    if method is not METHODS[0]:
        cases += [
            (np.array([[-1, 1], [0, -1]]), Q, zero, W, 4),
            (M, np.outer([1, 0], [1, 2]), V, W, 4),
            (M, zero, V, W, 4),
            (np.array([[0, 5], [-5, 0]]), Q, -V, 1j * W, 6),
        ]
    assert_solves(method, cases)


@every_method
def test_pricing_nodes_far_out(method):
    """Heston's closed form holds for each factor of a diagonal model, in any orthogonal basis."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    m, q, rho = np.array([-2, -0.3]), np.array([0.5, 0.2]), np.array([-0.7, 0.4])
    cases, expected = [], []
    for z in 0.5 + 1j * np.geomspace(0.1, 1e4, 12):
        for t in (0.01, 1, 30):
            tilted, v = m + z * q * rho, z * (1 - z) / 2
            root = np.sqrt(tilted**2 + 2 * q * q * v)
            B = 1 - (tilted + root) * -np.expm1(-2 * root * t) / (2 * root)
            expected.append(((tilted + root) * t + np.log(B)).sum() / 2)
            cases.append((turn.T * tilted @ turn, q[:, None] * turn, v * np.eye(2), 0 * W, t))
    assert_close(flows(method, cases)[1], expected, tolerance(method, 1e-12))


@every_method
def test_a_bad_member_is_nan_alone(method):
    psi, area = flows(method, [(M, Q, V, W, 1), (M, Q, V * np.nan, W, 1), (M, Q, V, W, np.nan)])
    assert np.isfinite(area[0]) and np.isnan(area[1:]).all() and np.isnan(psi[1:]).all()


@every_method
def test_reference_cases(method):
    d = 3 if method is METHODS[0] else 2  # Only the closed form changes route above two.
    cases = [c for c in reference("riccati") if "alpha" in c["process"] and len(c["psi"]) <= d]
    cases = [c for c in cases if "reversible" in c["name"] or method is not METHODS[0]]

    def padded(x, fill):
        return block_diag(x, fill * np.eye(d - len(x)))

    def arguments(c):
        p = c["process"]
        return padded(p["M"], -1), padded(p["Q"], 1), padded(c["v"], 0), padded(c["w"], 0), c["t"]

    psi, area = flows(method, [arguments(c) for c in cases])
    assert_close(psi, [padded(c["psi"], 0) for c in cases], tolerance(method, 1e-10))
    assert_close(
        area * [c["process"]["alpha"] for c in cases],
        [c["phi"] for c in cases],
        tolerance(method, 1e-10),
    )


@every_method
def test_gradients_in_every_direction(method):
    """At repeated eigenvalues, and along a direction that breaks the symmetry condition."""
    dM, dQ, dv = np.random.default_rng(1).normal(size=(3, 2, 2))

    def arguments(s):
        return -3 * np.eye(2) + s * dM, np.eye(2) / 2 + s * dQ, np.eye(2) + s * dv @ dv.T, 0.4 + s

    def value(s, solve):
        M, Q, v, t = arguments(s)
        psi, phi = solve(wj.Wishart(S0, M, Q, 3), t, W, v)
        return phi + psi.sum()

    def solve(process, t, w, v):
        return method.solve(Problem(process, process.M, v, w), t)

    expected = (value(1e-5, ode_riccati) - value(-1e-5, ode_riccati)) / 2e-5
    # Reverse mode compiles slowly, so it is kept for the method that calibration differentiates.
    derivative = jax.grad if method is METHODS[0] else jax.jacfwd
    assert_close(jax.jit(derivative(lambda s: value(s, solve)))(0.0), expected, 1e-7)


@pytest.mark.parametrize("method", METHODS[::3], ids=lambda m: type(m).__name__)
def test_a_general_drift_gets_the_true_phi(method):
    process = wj.Wishart(S0, M, Q, b=3 * Q.T @ Q + np.array([[0.05, 0.02], [0.02, 0.01]]))
    psi, phi = wj.riccati(process, 1, w=W, v=V, method=method)
    expected = ode_riccati(process, 1, W, V)
    assert psi.dtype == phi.dtype == np.float64
    assert_close(psi, expected[0], tolerance(method, 1e-12))
    assert_close(phi, expected[1], tolerance(method, 1e-12))


def test_cameron_martin_refuses_what_the_theorem_leaves_out():
    method = wj.CameronMartin()
    with pytest.raises(ValueError, match=r"asymmetry of 0\.\d+.*Linearization"):
        wj.laplace(wj.Wishart(S0, M.T, Q, 3), 1, w=W, method=method)
    with pytest.raises(ValueError, match=r"invertible Q.*Linearization"):
        wj.laplace(wj.Wishart(S0, M, np.ones((2, 2)), 3), 1, w=W, method=method)
    with pytest.raises(ValueError, match="correlation term"):
        wj.charfn(wj.WishartSV(wj.Wishart(S0, M, Q, 3), -np.eye(2) / 2), 1, 1, method=method)
    _, area = flows(method, [(M, Q, V, W, 1), (M.T, Q, V, W, 1), (M, 0 * Q, 0 * V, W, 1)])
    assert np.isfinite(area[0]) and np.isnan(area[1:]).all()


def test_runge_kutta_has_order_four():
    cases = [(M, Q, V, W, 10), (M, Q, V, W, 1000)]
    coarse, fine = (flows(wj.RungeKutta(steps), cases)[0] for steps in (16, 32))
    exact, _ = ode_riccati(wj.Wishart(S0, M, Q, 3), 10, W, V)
    order = np.log2(abs(coarse[0] - exact).max() / abs(fine[0] - exact).max())
    assert abs(order - 4) < 0.1
    assert np.isnan(fine[1]).all()


@pytest.mark.parametrize("steps", [0, -1, 2.5, True, "8"])
def test_runge_kutta_refuses_bad_steps(steps):
    with pytest.raises(ValueError, match="steps must be a positive integer"):
        wj.RungeKutta(steps)
