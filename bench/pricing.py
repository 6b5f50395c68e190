"""A surface of 10 maturities by 20 strikes."""

import functools
import itertools
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import peers
from harness import Row, compiled, example, race, row, seconds

import wishjax as wj
from wishjax._pricing.inversion.vix_grid import vix_grid
from wishjax._transform.problem import Problem

DAYS = np.array([30, 61, 91, 122, 182, 273, 365, 547, 730, 1095])[:, None]
MATURITY = DAYS / 365
STRIKE = np.exp(0.2 * np.linspace(-2, 1.5, 20) * np.sqrt(MATURITY))
HESTON = 0.04, 1.5, 0.06, 0.5, -0.7
_GRADIENT_SCRIPT = """
import jax, numpy as np, wishjax as wj
jax.config.update("jax_enable_x64", True)
S0, M, Q = [[0.03, 0.01], [0.01, 0.02]], [[-2, 0.1], [0.2, -0.3]], [[0.15, 0.02], [0, 0.12]]
model = wj.WishartSV(wj.Wishart(S0, M, Q, 1.5), [[-0.7, 0.1], [0, -0.5]])
strike, maturity = np.linspace(0.7, 1.3, 50), np.linspace(0.1, 2, 20)[:, None]
loss = lambda model: ((wj.price(model, strike, maturity) - 0.1) ** 2).sum()
jax.block_until_ready(jax.jit(jax.grad(loss))(model))
"""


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


def wide_wings() -> list[Row]:
    strike = np.exp(np.linspace(-0.8, 0.8, 20))
    model, quantlib = example(), peers.quantlib_surface(HESTON, strike, DAYS)
    first = seconds(lambda: wj.price(model, strike, MATURITY))
    traced, compile_seconds = compiled(wj.model_vol, model, strike, MATURITY)
    own, vols, theirs = race(lambda: wj.price(model, strike, MATURITY), traced, quantlib)
    peer = {"peer": "QuantLib Heston", "theirs": theirs}
    return [
        row("log strikes to 0.8 from Python", own, compile_seconds=first, **peer),
        row("their model_vol under jit", vols, compile_seconds=compile_seconds, **peer),
    ]


class _WrittenOut(wj.WishartSV):
    """`WishartSV` with its tilt written by hand, as a yardstick for the general one."""

    def tilt(self, z: Any) -> tuple[Problem, Any]:
        z, process = z[..., None, None], self.process
        v = z * (1 - z) / 2 * np.eye(process.d)
        return Problem(process, process.M + z * (self.R @ process.Q).T, v), np.zeros(())


def composite() -> list[Row]:
    """A sum shares the Fourier work, so it should take less time than its parts one by one."""
    two, one = example(), example(1)
    knots = MATURITY[:, 0]
    models = two, one, wj.Sum(two, one), wj.Clocked(two, knots, knots**0.9)
    calls = [
        compiled(wj.price, x, STRIKE, MATURITY) for x in (*models, _WrittenOut(two.process, two.R))
    ]
    first, second, both, clocked, by_hand = race(*(call for call, _ in calls), budget=4)
    return [
        row("surface of a 2+1 sum", both, "its parts", first + second, compile_seconds=calls[2][1]),
        row("surface on a clock", clocked, "no clock", first, compile_seconds=calls[3][1]),
        row("surface by the general tilt", first, "one written out", by_hand),
    ]


def vix() -> list[Row]:
    """10 expiries by 16 strikes. Given as a general b, the same drift has no closed form."""
    model, strike, t = example(), np.linspace(0.1, 0.6, 16), MATURITY / 3
    S0, M, Q, b = (getattr(model.process, name) for name in ("S0", "M", "Q", "drift"))
    general = wj.WishartSV(wj.Wishart(S0, M, Q, b=b), model.R)
    closed, slow = (functools.partial(wj.vix_option_price, x, strike, t) for x in (model, general))
    first, error = seconds(closed), float(abs(closed() - slow()).max())
    arguments = t[:, 0], t[:, 0] + 30 / 365, 30 / 365, strike + 0 * t
    grid, compile_seconds = compiled(vix_grid, model, *arguments)
    own, other, fixed = race(closed, slow, grid)
    gap = float(abs(grid()[1] - closed()).max())
    return [
        row(
            "VIX options from Python", own, "a general b", other, compile_seconds=first, error=error
        ),
        row("VIX options on a fit's grid", fixed, compile_seconds=compile_seconds, error=gap),
    ]


def first_calls() -> list[Row]:
    """Each with nothing compiled before it, and no compilation cache."""
    jax.config.update("jax_enable_compilation_cache", False)
    rows, arguments = [], (example(), STRIKE, MATURITY)
    names = "price", "greeks", "density", "local_vol", "model_vol"
    calls = {f"{x} from Python": functools.partial(getattr(wj, x), *arguments) for x in names}
    hessian = jax.jit(jax.hessian(lambda *x: wj.price(*x).sum()))
    calls["Hessian of prices under jit"] = functools.partial(hessian, *arguments)
    for work, call in calls.items():
        jax.clear_caches()
        first = seconds(call)
        rows.append(row(work, race(call, budget=0.5)[0], compile_seconds=first))
    return rows


def first_gradient() -> list[Row]:
    """Whole processes, without a compilation cache."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}

    def script(text: str) -> Callable[[], Any]:
        return lambda: subprocess.run([sys.executable, "-c", text], env=environment, check=True)

    own, imports = race(script(_GRADIENT_SCRIPT), script("import jax, pandas"), budget=0)
    return [row("a script's first jit(grad)", own, "import jax, pandas", imports)]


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
