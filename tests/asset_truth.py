"""Independent prices for several assets: Black-Scholes by quadrature, and a NumPy Monte Carlo."""

import functools

import jax.numpy as jnp
import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import ndtr

import wishjax as wj
from wishjax._transform.method import Method

FORWARD = np.array([1.05, 1.0])

STOCHASTIC = wj.WishartCorrelation(
    wj.Wishart(
        S0=[[0.06, 0.03], [0.03, 0.05]],
        M=[[-1.0, 0.4], [-0.1, -0.6]],
        Q=[[0.25, 0.15], [-0.05, 0.2]],
        alpha=2.0,
    ),
    rho=[-0.7, -0.4],
)


def lognormal(vols, correlation, t):
    """A model with no volatility of volatility, and the covariance of its log returns at t."""
    S0 = np.outer(vols, vols) * np.array([[1, correlation], [correlation, 1]])
    process = wj.Wishart(S0, -0.05 * np.eye(2), np.zeros((2, 2)), alpha=2.0)
    return wj.WishartCorrelation(process, [0.0, 0.0]), S0 * -np.expm1(-0.1 * t) / 0.1


class NoVolOfVol(Method):
    """The Riccati flow of the `lognormal` models, which takes no time to compile."""

    def flow(self, problem, t):
        psi = problem.v * (-jnp.expm1(-0.1 * t) / 0.1)[..., None, None]
        return psi, jnp.zeros_like(psi[..., 0, 0])


def black(forward, strike, deviation):
    if strike <= 0:
        return forward - strike
    d = np.log(forward / strike) / deviation + deviation / 2
    return forward * ndtr(d) - strike * ndtr(d - deviation)


def conditioned(payoff, strike, covariance):
    """E payoff(call, x), where x is the second asset and call(K) a call on the first given x."""
    second = np.sqrt(covariance[1, 1])
    beta = covariance[0, 1] / second
    rest = np.sqrt(covariance[0, 0] - beta**2)

    def integrand(g):
        first, x = FORWARD * [np.exp(s * g - s * s / 2) for s in (beta, second)]
        return payoff(lambda K: black(first, K, rest), x) * np.exp(-g * g / 2) / np.sqrt(2 * np.pi)

    kink = np.log(abs(strike) / FORWARD[1]) / second + second / 2 if strike else 0
    points = [*range(-8, 12), np.clip(kink, -9, 12)]
    return quad(integrand, -10, 13, points=points, epsabs=1e-13, epsrel=1e-13, limit=500)[0]


def factor_paths(process, t, steps, paths, seed):
    """Each step: X before and after, dW and dt. For whole alpha, S = XᵀX with X Gaussian."""
    rng, dt = np.random.default_rng(seed), t / steps
    X = np.zeros((paths, round(float(process.alpha)), process.d))
    X[:, : process.d] = np.linalg.cholesky(process.S0).T
    half, Q = expm(np.asarray(process.M).T * dt / 2), np.asarray(process.Q)
    for _ in range(steps):
        dW = rng.normal(0, np.sqrt(dt), X.shape)
        start = X
        X = np.tensordot(np.tensordot(X, half, 1) + np.tensordot(dW, Q, 1), half, 1)
        yield start, X, dW, dt


@functools.cache
def simulated_assets():
    """The two assets of STOCHASTIC after one year, on 50,000 paths."""
    rho, rng, Y = np.asarray(STOCHASTIC.rho), np.random.default_rng(2), 0
    for X, _, dW, dt in factor_paths(STOCHASTIC.process, 1.0, 50, 50_000, seed=1):
        dZ = np.tensordot(dW, rho, 1) + rng.normal(0, np.sqrt(dt * (1 - rho @ rho)), X.shape[:2])
        Y = Y + np.einsum("pki,pki->pi", X, dZ[..., None] - X * (dt / 2))
    return FORWARD * np.exp(Y)


def assert_matches_sample(prices, payoffs):
    """Within four standard errors. The last axis of `payoffs` runs over the paths."""
    error = payoffs.std(-1) / np.sqrt(payoffs.shape[-1])
    scores = (np.asarray(prices) - payoffs.mean(-1)) / error
    assert np.all(np.abs(scores) < 4), scores
