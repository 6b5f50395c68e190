"""Models shared by the tests of products, and their transforms by SciPy's ODE solver.

Every model from one factory has the same structure, so the tests compile it once.
"""

import numpy as np
from scipy.integrate import ode
from scipy.stats import poisson

import wishjax as wj


def bates(v0=0.04, theta=0.05, sigma=0.6, rate=0.3, slope=2.0):
    mean, std = (-0.1, 0.15) if rate or slope else (0.0, 0.0)
    jumps = wj.Jumps(rate, mean, std, Lambda=[[slope]])
    return wj.WishartSV.from_heston(v0, 1.5, theta, sigma, -0.7, jumps=jumps)


def black(**changes):
    """Deterministic variance, and no jumps unless `rate` or `slope` is given."""
    return bates(**{"sigma": 0.0, "rate": 0.0, "slope": 0.0} | changes)


def total_variance(t):
    """That of `black()`."""
    return 0.05 * t + 0.01 * np.expm1(-1.5 * t) / 1.5


def merton_terms(t, rate):
    """Weights, means and variances of the normal mixture that is the log return of `black`."""
    n = np.arange(60).reshape((-1,) + (1,) * 2)
    mean = -0.1 * n - total_variance(t) / 2 - rate * t * np.expm1(-0.1 + 0.15**2 / 2)
    return poisson.pmf(n, rate * t), mean, total_variance(t) + n * 0.15**2


def two_factors(b=None):
    S0, M = [[0.03, 0.005], [0.005, 0.015]], [[-2.0, 0.4], [0.2, -0.6]]
    process = wj.Wishart(S0, M, [[0.25, 0.05], [-0.03, 0.12]], 1.6 if b is None else None, b=b)
    jumps = wj.Jumps(0.3, -0.1, 0.15, Lambda=[[2.0, 0.5], [0.5, 1.0]])
    return wj.WishartSV(process, [[-0.6, 0.1], [-0.15, -0.4]], jumps=jumps)


def three_assets():
    S0 = [[0.05, 0.01, -0.005], [0.01, 0.04, 0.012], [-0.005, 0.012, 0.06]]
    M = [[-1.0, 0.3, 0.0], [-0.2, -1.5, 0.4], [0.1, 0.0, -0.7]]
    Q = [[0.15, 0.03, 0.0], [-0.02, 0.12, 0.04], [0.01, 0.05, 0.1]]
    return wj.WishartCorrelation(wj.Wishart(S0, M, Q, 5.5), [-0.4, -0.5, 0.2])


def flow(process, t, v=0.0, w=0.0, M=None):
    """ψ(t) and φ(t) for a stack of problems."""
    A, b = np.asarray(process.A), np.asarray(process.drift)
    M, v, w = np.broadcast_arrays(np.asarray(process.M if M is None else M), v, w)
    shape, dtype = w.shape, np.result_type(M, v, w)

    def slope(_, y):
        psi = y.view(dtype)[: w.size].reshape(shape)
        half = np.einsum("...ij,...jk", psi, M - np.einsum("ij,...jk", A, psi))
        return np.append(half + half.swapaxes(-1, -2) + v, (b * psi).sum((-1, -2))).view(float)

    y = np.append(w, np.zeros(shape[:-2])).astype(dtype)
    solver = ode(slope).set_integrator("dop853", rtol=1e-12, atol=1e-14, nsteps=10**4)
    y = solver.set_initial_value(y.view(float)).integrate(t).view(dtype)
    assert solver.successful()
    return y[: w.size].reshape(shape), y[w.size :].reshape(shape[:-2])


def exponent(process, t, **problem):
    psi, phi = flow(process, t, **problem)
    return -phi - (psi * np.asarray(process.S0)).sum((-1, -2))


def tilt(model, z, asset=None):
    """M, v and the rate of the problem behind E Xᶻ."""
    M, Q = np.asarray(model.process.M), np.asarray(model.process.Q)
    z = np.asarray(z)[..., None, None]
    if asset is not None:
        e = np.eye(len(M))[asset]
        return M + z * np.outer(Q.T @ model.rho, e), (z - z * z) / 2 * np.diag(e), 0
    rate, mean, std, slope = (np.asarray(x) for x in vars(model.jumps).values())
    jump = np.expm1(z * mean + (z * std) ** 2 / 2) - z * np.expm1(mean + std**2 / 2)
    v = (z - z * z) / 2 * np.eye(len(M)) - jump * slope
    return M + z * Q.T @ np.asarray(model.R).T, v, rate * jump[..., 0, 0]


def moment(model, z, t, asset=None):
    M, v, rate = tilt(model, z, asset)
    return np.exp(rate * t + exponent(model.process, t, v=v, M=M))


def gauss(edges, order=16):
    x, w = np.polynomial.legendre.leggauss(order)
    centre, half = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return (centre + half * x).ravel(), (half * w).ravel()


def contour(a, reach, width=20.0):
    """Nodes z and weights for (1/π) ∫ du along z = a + iu."""
    u, weights = gauss(np.r_[0, width * 2.0 ** np.arange(-5, 0), np.arange(width, reach, width)])
    return a + 1j * u, weights / np.pi


def lewis(transform, strike, reach):
    """E(X − strike)⁺ from the function E Xᶻ."""
    z, weights = contour(0.5, reach)
    values = weights * transform(z) / (z * (z - 1))
    return 1 + (np.asarray(strike)[..., None] ** (1 - z) @ values).real


def mean_root(laplace):
    """E √V from the function E exp(−sV), by a real integral."""
    x, weights = gauss(np.arange(-12.0, 13.0, 2), 12)
    # Below the first node 1 − L(s) is linear in s, and above the last L(s) has vanished.
    s = np.exp(np.r_[-12, x])
    lost = -np.expm1(np.log(laplace(s)))
    ends = 2 * lost[0] * np.exp(6) + 2 * np.exp(-6)
    return (weights @ (lost / np.sqrt(s))[1:] + ends) / (2 * np.sqrt(np.pi))
