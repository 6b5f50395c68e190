"""Running a method safely: choosing the kernel and masking moment explosions."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .. import _checks as checks
from .._control import anywhere, recomputed
from ..linalg import _elementary as elementary
from .methods.base import ClosedForm, Method
from .methods.doubling import Doubling, survives
from .methods.one_factor import OneFactor
from .methods.two_factor import TwoFactor
from .problem import Problem
from .process import Wishart

Result = TypeVar("Result")

# The most that a closed form may magnify rounding before doubling takes over.
AMPLIFICATION = 3e4


class Optimistic(Doubling):
    """The default kernel without its fallback, so NaN wherever that is needed.

    It compiles in half the time. A caller with concrete values tries it first, by `eagerly`.
    """


def eagerly(compute: Callable[[Method | None], Result], d: int, method: Method | None) -> Result:
    """`compute(method)` for concrete values, compiling the fallback only if it is needed."""
    if method is not None or d > 2:
        return compute(method)
    result = compute(Optimistic())
    failed = np.isnan(np.asarray(jax.tree.leaves(result)[0]).sum())
    return compute(Doubling()) if failed else result


def fastest(d: int) -> Method:
    """The kernel for dimension d, with no guard against its degenerate points."""
    return OneFactor() if d == 1 else TwoFactor() if d == 2 else Doubling()


def chunk_size(process: Wishart) -> int:
    """How many points to evaluate at once."""
    points = 2**19 if process.d <= 2 else 2**17 // process.d**2
    return points if process.b is None else points // 16


def well_scaled(tree: Result) -> Result:
    """A model or problem, with a very large concrete `alpha` restated as a general `b`.

    The closed form of φ multiplies its rounding by `alpha`. The quadrature for `b` does not.
    """
    process = tree.process  # pyright: ignore[reportAttributeAccessIssue]
    if process.alpha is None or checks.is_traced(process.alpha) or float(process.alpha) < 1e3:
        return tree
    return eqx.tree_at(
        lambda x: (x.process.alpha, x.process.b),
        tree,
        (None, process.drift),
        is_leaf=lambda x: x is None,
    )


def checked_method(
    method: Any, problem: Callable[[], Problem] | None = None, *inputs: Any
) -> Method | None:
    """`method`, after it has had the chance to refuse a problem made from concrete inputs."""
    if method is not None:
        if not isinstance(method, Method):
            raise ValueError(f"method must be an instance such as Linearization(), got {method!r}")
        if problem is not None and not checks.is_traced(inputs):
            with jax.ensure_compile_time_eval():
                method.check(problem())
    return method


def exponent(
    problem: Problem,
    t: Float[Array, "*#batch"],
    drift: Array | float = 0.0,
    *,
    real: Problem | None = None,
    method: Method | None = None,
    leeway: Array | float = 1.0,
) -> Array:
    """drift·t − φ(t) − Tr[ψ(t)S₀], the logarithm of a transform, continuous in its arguments.

    `real` is the problem at the real parts of the transform's arguments. Past its explosion the
    result is +inf if real and NaN if complex. Leave it out where no explosion is possible.
    `leeway` multiplies the rounding error allowed to each member of the batch.
    """
    drift = jnp.asarray(drift, problem.dtype)
    return run(lambda m: m.exponent(problem, t, drift), _mask, problem, t, real, method, leeway)


def transform(
    problem: Problem,
    t: Float[Array, "*#batch"],
    drift: Array | float = 0.0,
    *,
    real: Problem | None = None,
    method: Method | None = None,
) -> Array:
    """The exponential of `exponent`, fused into its kernel."""
    drift = jnp.asarray(drift, problem.dtype)
    exp = elementary.exp if jnp.iscomplexobj(drift) else jnp.exp
    return run(lambda m: exp(m.exponent(problem, t, drift)), _mask, problem, t, real, method, 1.0)


def solve(
    problem: Problem,
    t: Float[Array, "*#batch"],
    *,
    real: Problem | None = None,
    method: Method | None = None,
) -> tuple[Array, Array]:
    """ψ(t) and φ(t). Past an explosion ψ is NaN, and φ is −inf if real and NaN if complex."""

    def mask(solution: tuple[Array, Array], finite: Array) -> tuple[Array, Array]:
        psi, phi = solution
        return jnp.where(finite[..., None, None], psi, jnp.nan), -_mask(-phi, finite)

    return run(lambda m: m.solve(problem, t), mask, problem, t, real, method, 1.0)


def run(
    operation: Callable[[Method], Result],
    mask: Callable[[Result, Array], Result],
    problem: Problem,
    t: Float[Array, "*#batch"],
    real: Problem | None,
    method: Method | None,
    leeway: Array | float,
) -> Result:
    """Apply `operation` to `method`, or else to the fastest kernel that suits the whole batch."""
    risky = jnp.asarray(False) if real is None else anywhere(_may_explode(real))

    def carefully(method: Method) -> Result:
        if real is None:
            return operation(method)
        everywhere = jnp.ones(real.shape(t), bool)
        finite = jax.lax.cond(risky, lambda: survives(real, t), lambda: everywhere)
        return mask(operation(method), finite)

    default = method is None or isinstance(method, Optimistic)
    kernel = method if method is not None and not default else fastest(problem.process.d)
    if not default or not isinstance(kernel, ClosedForm):
        return carefully(kernel)
    fixed = jax.lax.stop_gradient(problem)
    limit = leeway * (AMPLIFICATION if t.dtype == np.float64 else AMPLIFICATION**0.5)
    degenerate = ~(kernel.amplification(fixed) <= limit) & _is_valid(fixed)
    if method is not None:
        spoil = jnp.where(risky | anywhere(degenerate), jnp.nan, 1).astype(t.dtype)
        return jax.tree.map(lambda x: x * spoil, operation(kernel))
    # Recomputing keeps reverse mode from reserving the slow branch's memory in the fast one.
    slow = recomputed(lambda: carefully(Doubling()))
    return jax.lax.cond(risky | anywhere(degenerate), slow, lambda: operation(kernel))


def _is_valid(problem: Problem) -> Bool[Array, "*batch"]:
    total = problem.M + problem.v + problem.start + problem.process.Q
    return jnp.isfinite(total).all((-1, -2))


def _may_explode(real: Problem) -> Bool[Array, "*batch"]:
    real = jax.lax.stop_gradient(real)
    return ~(checks.semidefinite(real.v) & checks.semidefinite(real.start)) & _is_valid(real)


def _mask(value: Array, finite: Bool[Array, "*batch"]) -> Array:
    beyond = complex(np.nan, np.nan) if jnp.iscomplexobj(value) else np.inf
    return jnp.where(finite, value, beyond)
