"""Independent values to test against: the Riccati ODE by SciPy, and the optional shared files."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    """A file of the optional folder beside the checkout. Skips the test without it."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not here")
    return SHARED / name


def reference(name):
    def decode(item):
        if set(item) == {"re", "im"}:
            return np.asarray(item["re"]) + 1j * np.asarray(item["im"])
        return item

    return json.loads(shared_file(f"reference/{name}.json").read_text(), object_hook=decode)


def ode_riccati(process, t, w=None, v=None, M=None):
    """psi(t) and phi(t) by direct integration, good to about 1e-12."""
    d = process.d
    A, b = np.asarray(process.A), np.asarray(process.drift)
    M = np.asarray(process.M if M is None else M)
    w, v = (np.zeros((d, d)) if x is None else np.asarray(x) for x in (w, v))

    def slope(_, y):
        psi = y[:-1].reshape(d, d)
        return np.append(psi @ M + M.T @ psi - 2 * psi @ A @ psi + v, np.trace(b @ psi))

    y = np.append(w, 0).astype(np.result_type(w, v, M, float))
    if t > 0:
        y = solve_ivp(slope, (0, t), y, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return y[:-1].reshape(d, d), y[-1]


def ode_laplace(process, t, w=None, v=None, M=None):
    psi, phi = ode_riccati(process, t, w, v, M)
    return np.exp(-phi - np.trace(psi @ np.asarray(process.S0)))


def ode_charfn(model, u, t):
    """The volatility model's characteristic function, without jumps."""
    process, z = model.process, 1j * u
    M = np.asarray(process.M) + z * np.asarray(process.Q).T @ np.asarray(model.R).T
    return ode_laplace(process, t, v=(z - z * z) / 2 * np.eye(process.d), M=M)


def assert_close(actual, expected, tolerance):
    """Absolute error, or relative where the expected value exceeds 1."""
    error = np.abs(np.asarray(actual) - expected) / np.maximum(1, np.abs(expected))
    assert np.all(error <= tolerance), f"error {np.max(error):.3g} exceeds {tolerance:g}"
