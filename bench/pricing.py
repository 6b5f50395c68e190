"""A surface of 10 maturities by 20 strikes."""

import itertools

import jax
import numpy as np
import peers
from harness import Row, compiled, example, race, row, seconds

import wishjax as wj

DAYS = np.array([30, 61, 91, 122, 182, 273, 365, 547, 730, 1095])[:, None]
MATURITY = DAYS / 365
STRIKE = np.exp(0.2 * np.linspace(-2, 1.5, 20) * np.sqrt(MATURITY))
HESTON = 0.04, 1.5, 0.06, 0.5, -0.7


def _errors() -> dict[str, float]:
    """Two equal factors are Heston's model, so each side is checked by the d = 1 kernel."""
    v0, kappa, theta, sigma, rho = HESTON
    eye, alpha = np.eye(2), 2 * kappa * theta / sigma**2
    process = wj.Wishart(v0 / 2 * eye, -kappa / 2 * eye, sigma / 2 * eye, alpha, gindikin=False)
    truth = np.asarray(wj.price(wj.WishartSV.from_heston(*HESTON), STRIKE, MATURITY))
    ours = wj.price(wj.WishartSV(process, rho * eye), STRIKE, MATURITY)
    theirs = peers.quantlib_surface(HESTON, STRIKE, DAYS)().reshape(truth.shape)
    return {"error": float(abs(ours - truth).max()), "peer_error": float(abs(theirs - truth).max())}


def surface() -> list[Row]:
    model, quantlib = example(), peers.quantlib_surface(HESTON, STRIKE, DAYS)
    traced, compile_seconds = compiled(wj.price, model, STRIKE, MATURITY)
    shifts = itertools.cycle(np.linspace(0.99, 1.01, 97))

    def plain() -> jax.Array:
        return wj.price(model, STRIKE * next(shifts), MATURITY)

    first = seconds(plain)
    under_jit, from_python, theirs = race(traced, plain, quantlib)
    peer = {"peer": "QuantLib Heston", "theirs": theirs} | _errors()
    return [
        row("surface under jit", under_jit, compile_seconds=compile_seconds, **peer),
        row("surface from Python, new strikes", from_python, compile_seconds=first, **peer),
    ]


def wings() -> list[Row]:
    """Fixed strikes from one week on, so that far wings are repriced on their own contours."""
    strike, days = np.linspace(0.7, 1.3, 20), np.geomspace(7, 730, 10).round()[:, None]
    model, quantlib = example(), peers.quantlib_surface(HESTON, strike, days)
    first = seconds(lambda: wj.price(model, strike, days / 365))
    own, theirs = race(lambda: wj.price(model, strike, days / 365), quantlib)
    work = "surface from Python, with far wings"
    return [row(work, own, "QuantLib Heston", theirs, compile_seconds=first)]


def jacobian() -> list[Row]:
    """The error is against a central difference along one random direction."""
    model, rng = example(), np.random.default_rng(0)
    value, _ = compiled(wj.price, model, STRIKE, MATURITY)
    slopes, compile_seconds = compiled(jax.jacfwd(wj.price), model, STRIKE, MATURITY)
    own, alone = race(slopes, value)
    step = jax.tree.map(lambda x: 1e-6 * rng.normal(size=x.shape), model)
    up, down = (
        wj.price(jax.tree.map(lambda x, h, s=s: x + s * h, model, step), STRIKE, MATURITY)
        for s in (1, -1)
    )
    parts = jax.tree.map(lambda J, h: np.tensordot(J, h, np.ndim(h)), slopes(), step)
    error = float(abs(sum(jax.tree.leaves(parts)) - (up - down) / 2).max() / 1e-6)
    work = "surface's full Jacobian"
    return [row(work, own, "the surface", alone, compile_seconds=compile_seconds, error=error)]


def more_options() -> list[Row]:
    rows = []
    for copies in (10, 100):
        strike, maturity = (np.tile(x, (copies, 1)) for x in (STRIKE, MATURITY))
        ours, compile_seconds = compiled(wj.price, example(), strike, maturity)
        work = f"surface of {len(strike)} x 20 under jit"
        rows.append(row(work, race(ours, budget=0.5)[0], compile_seconds=compile_seconds))
    return rows


def fyne() -> list[Row]:
    """fyne agrees with the ODE only for diagonal matrices and short maturities."""
    S0, M, Q, R = map(np.diag, ([0.03, 0.01], [-2.0, -0.5], [0.25, 0.15], [-0.7, -0.4]))
    model, maturity = wj.WishartSV(wj.Wishart(S0, M, Q, 2.0), R), MATURITY / 10 + 0.05
    strike = np.exp(0.2 * np.linspace(-2, 1.5, 20) * np.sqrt(maturity))
    ours, compile_seconds = compiled(wj.price, model, strike, maturity)
    theirs = peers.fyne_surface(model, strike, maturity)
    gap = float(abs(theirs() - ours().ravel()).max())
    own, other = race(ours, theirs)
    return [row("diagonal surface", own, "fyne", other, compile_seconds=compile_seconds, error=gap)]
