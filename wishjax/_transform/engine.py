"""Running a method safely: choosing the kernel and masking moment explosions."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._numerics import checks, elementary
from .._numerics.chunks import in_chunks
from .._numerics.loops import anywhere, derivative_order, recomputed
from .._numerics.parameters import symmetrised
from .kernels.doubling import Doubling, reach
from .kernels.many_factors import ManyFactors
from .kernels.one_factor import OneFactor
from .kernels.two_factor import TwoFactor
from .method import LARGEST_ALPHA, ClosedForm, Method
from .problem import Problem
from .process import Wishart

Result = TypeVar("Result")

# The most that a closed form may magnify rounding before doubling takes over.
AMPLIFICATION = 1e5
# The two-factor kernel stores about this many numbers for each problem, and one for each point.
_STORED_FOR_A_PROBLEM = 32


class Unguarded(Method):
    """The default kernel without its fallback to doubling, so NaN wherever that is needed.

    It compiles in half the time. A caller with concrete values tries it first, by `eagerly`.
    """

    def flow(self, problem: Problem, t: Float[Array, "*#batch"]) -> tuple[Array, Array]:
        return fastest(problem.process.d).flow(problem, t)


_UNGUARDED = Unguarded()


def eagerly(
    compute: Callable[[Method | None], Result], method: Method | None, *inputs: Any
) -> Result:
    """`compute(method)`, compiling the default method's fallback only if it is needed.

    For concrete `inputs` the fast kernel runs alone, and doubling runs only if that gives NaN.
    """
    if method is not None or (inputs and (checks.is_traced(inputs) or checks.is_staging())):
        return compute(method)
    result = compute(_UNGUARDED)
    failed = np.isnan(np.asarray(jax.tree.leaves(result)[0]).sum())
    return compute(Doubling()) if failed else result


def fastest(d: int) -> Method:
    """The kernel for dimension d. Up to d = 2 it has no guard against its degenerate points."""
    return OneFactor() if d == 1 else TwoFactor() if d == 2 else ManyFactors()


def chunk_size(*processes: Wishart, times: int | None = None) -> int:
    """How many points to evaluate at once, where each point solves a problem on every process.

    Give the number of `times` that share each problem to count the problems' own memory too.
    """
    factor = 1 if jax.default_backend() == "cpu" else 16  # A CPU is quickest within its cache.

    def points(process: Wishart) -> int:
        most = factor * (2**19 if process.d <= 2 else 2**16 // process.d**2)
        return most if process.b is None else max(most // 16, 1)

    size = min(map(points, processes))
    if times is None or max(process.d for process in processes) != 2:
        return size
    return min(size, size * times // _STORED_FOR_A_PROBLEM)


def normalised(tree: Result) -> Result:
    """A user's model or problem, in the form that the kernels need.

    It is `symmetrised`, and each concrete `alpha` so large that it would magnify the rounding in φ
    is restated as a general `b`.
    """
    tree = symmetrised(tree)

    def is_process(node: Any) -> bool:
        return isinstance(node, Wishart)

    def too_large(node: Any) -> bool:
        alpha = node.alpha if is_process(node) else None
        return alpha is not None and not checks.is_traced(alpha) and alpha.item() >= LARGEST_ALPHA

    def restated(node: Any) -> Any:
        if not too_large(node):
            return node
        fields = lambda x: (x.alpha, x.b)  # noqa: E731
        return eqx.tree_at(fields, node, (None, node.drift), is_leaf=lambda x: x is None)

    if not any(map(too_large, jax.tree.leaves(tree, is_leaf=is_process))):
        return tree
    return jax.tree.map(restated, tree, is_leaf=is_process)


def checked_method(
    method: Any, problem: Callable[[], Problem] | None = None, *inputs: Any
) -> Method | None:
    """`method`, or `ValueError` if it cannot solve `problem()` and the `inputs` are concrete."""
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
    inputs = problem, t, jnp.asarray(drift, problem.dtype)
    return _run(lambda m, *x: m.exponent(*x), _mask, inputs, real, method, leeway)


def transform(
    problem: Problem,
    t: Float[Array, "*#batch"],
    drift: Array | float = 0.0,
    *,
    real: Problem | None = None,
    method: Method | None = None,
) -> Array:
    """The exponential of `exponent`, fused into its kernel."""
    inputs = problem, t, jnp.asarray(drift, problem.dtype)
    exp = elementary.exp if jnp.iscomplexobj(inputs[2]) else jnp.exp
    return _run(lambda m, *x: exp(m.exponent(*x)), _mask, inputs, real, method, 1.0)


def solve(
    problem: Problem,
    t: Float[Array, "*#batch"],
    *,
    real: Problem | None = None,
    method: Method | None = None,
    leeway: Array | float = 1.0,
) -> tuple[Array, Array]:
    """ψ(t) and φ(t). Past an explosion ψ is NaN, and φ is −inf if real and NaN if complex."""

    def mask(solution: tuple[Array, Array], finite: Array) -> tuple[Array, Array]:
        psi, phi = solution
        return jnp.where(finite[..., None, None], psi, jnp.nan), -_mask(-phi, finite)

    return _run(lambda m, *x: m.solve(*x), mask, (problem, t), real, method, leeway)


def _run(
    operation: Callable[..., Result],
    mask: Callable[[Result, Array], Result],
    inputs: tuple,
    real: Problem | None,
    method: Method | None,
    leeway: Array | float,
) -> Result:
    """`operation(method, *inputs)`, by default with the fastest kernel that suits the batch."""
    problem, t, *rest = inputs
    risky = jnp.asarray(False) if real is None else anywhere(_may_explode(real))

    def carefully(method: Method) -> Result:
        if real is None:
            return operation(method, *inputs)
        safe = jnp.ones(real.shape(t), bool), jnp.ones(real.shape(t), t.dtype)
        finite, longest = jax.lax.cond(risky, lambda: reach(real, t), lambda: safe)
        if isinstance(method, Doubling) and problem.w is not None:
            method = dataclasses.replace(method, longest=longest)
        return mask(operation(method, problem, jnp.where(finite, t, 0), *rest), finite)

    default = method is None or isinstance(method, Unguarded)
    kernel = method if method is not None and not default else fastest(problem.process.d)
    if not default:
        return carefully(kernel)
    limit = leeway * (AMPLIFICATION if t.dtype == np.float64 else AMPLIFICATION**0.5)
    if not isinstance(kernel, ClosedForm):
        return carefully(ManyFactors(limit=limit, fallback=method is None))
    problem = kernel.prepared(problem)
    fixed = jax.lax.stop_gradient(problem)
    slopes = derivative_order(problem.M, problem.v, problem.start, problem.process.Q) > 0
    excess = jnp.where(fixed.is_valid(), kernel.amplification(fixed, slopes) - limit, 0)
    unfit = risky | anywhere(~(jnp.maximum(excess, 0).sum() == 0))
    # The closed form runs outside the `cond`, so that it shares work with the error estimate above.
    quick = operation(kernel, *_cut_if(unfit, (problem, jnp.where(unfit, 0, t), *rest)))
    if method is not None:
        return jax.lax.cond(
            unfit, lambda: jax.tree.map(lambda x: x * jnp.nan, quick), lambda: quick
        )

    def slow() -> Result:
        return _in_quarters(operation, *inputs) if real is None else carefully(Doubling())

    # Recomputing keeps reverse mode from reserving the slow branch's memory in the fast one.
    return jax.lax.cond(unfit, recomputed(slow), lambda: quick)


def _in_quarters(operation: Callable[..., Result], problem: Problem, *rest: Array) -> Result:
    """`operation` by doubling, a quarter of the batch at a time to save memory.

    XLA reserves this branch's memory even when the fast branch runs. Above 32 MB the C library maps
    it afresh for each call, which can double the fast branch's time.
    """

    def piece(M: Array, v: Array, w: Array | None, *rest: Array) -> Result:
        return operation(Doubling(), Problem(problem.process, M, v, w), *rest)

    size = max(math.prod(problem.shape(rest[0])) // 4 + 1, 1024)
    return in_chunks(
        piece, (problem.M, problem.v, problem.w, *rest), (2, 2, 2, *[0] * len(rest)), size
    )


def _cut_if(flag: Bool[Array, ""], tree: Result) -> Result:
    """`tree`, through which no derivative passes if `flag` is set, not even a NaN."""
    return jax.tree.map(lambda x: _cut(flag, x), tree)


@jax.custom_jvp
def _cut(flag: Bool[Array, ""], x: Array) -> Array:
    return x


_cut.defjvps(None, lambda dx, _, flag, x: jnp.where(flag, 0, dx))


def _may_explode(real: Problem) -> Bool[Array, "*batch"]:
    real = jax.lax.stop_gradient(real)
    return ~(checks.semidefinite(real.v) & checks.semidefinite(real.start)) & real.is_valid()


def _mask(value: Array, finite: Bool[Array, "*batch"]) -> Array:
    beyond = complex(np.nan, np.nan) if jnp.iscomplexobj(value) else np.inf
    return jnp.where(finite, value, beyond)
