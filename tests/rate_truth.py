"""The Cox-Ingersoll-Ross formulas, and the short-rate models that the tests share."""

import jax.numpy as jnp
import numpy as np
from scipy.stats import ncx2

import wishjax as wj

CIR = (0.04, 0.5, 0.05, 0.1)  # r, kappa, theta, sigma

TWO_FACTORS = wj.WishartShortRate(
    wj.Wishart(
        S0=[[0.02, 0.005], [0.005, 0.02]],
        M=[[-0.4, 0.2], [0.05, -0.2]],
        Q=[[0.06, 0.02], [-0.02, 0.05]],
        alpha=2.0,
    ),
    v=[[1.0, 0.2], [0.2, 0.6]],
    a=-0.005,
)


def cir_model(r, kappa, theta, sigma):
    S0, M, Q = (jnp.reshape(x, (1, 1)) for x in (r, -kappa / 2, sigma / 2))
    return wj.WishartShortRate(wj.Wishart(S0, M, Q, alpha=4 * kappa * theta / sigma**2), [[1.0]])


def _affine(kappa, theta, sigma, t):
    h = np.sqrt(kappa**2 + 2 * sigma**2)
    denominator = 2 * h + (kappa + h) * np.expm1(h * t)
    A = (2 * h * np.exp((kappa + h) * t / 2) / denominator) ** (2 * kappa * theta / sigma**2)
    return A, 2 * np.expm1(h * t) / denominator, h


def cir_bond(r, kappa, theta, sigma, t):
    A, B, _ = _affine(kappa, theta, sigma, t)
    return A * np.exp(-B * r)


def cir_call(r, kappa, theta, sigma, strike, expiry, maturity):
    A, B, h = _affine(kappa, theta, sigma, maturity - expiry)
    rho = 2 * h / sigma**2 / np.expm1(h * expiry)

    def leg(t, loading):
        x = rho + (kappa + h) / sigma**2 + loading
        centrality = 2 * rho**2 * r * np.exp(h * expiry) / x
        chance = ncx2.cdf(2 * x * np.log(A / strike) / B, 4 * kappa * theta / sigma**2, centrality)
        return cir_bond(r, kappa, theta, sigma, t) * chance

    return leg(maturity, B) - strike * leg(expiry, 0)
