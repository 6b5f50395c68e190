"""Second derivatives through a user's loop, where JAX would forget a plain `custom_jvp`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import assert_close

import wishjax as wj
from wishjax._numerics.loops import bounded_while
from wishjax._xla.lasting import sealed

EYE, SKEWED = np.eye(2), np.array([[1.0, 0.5], [0.2, -0.3]])


def process(x, alpha=2.0):
    """At x = 0 its eigenvalues repeat."""
    return wj.Wishart(0.02 * EYE, x * SKEWED - 3 * EYE, EYE / 4, alpha=alpha)


def charfn(x, y, t):
    return wj.charfn(wj.WishartSV(process(x, 2 + y), R=-0.7 * EYE), 3.0, t).real


def explosion_time(x, y, t):
    return wj.explosion_time(wj.Wishart([[0.1]], [[x + y - 1]], [[1.0]], alpha=2), v=[[-9 * t]])


def square_root(x, y, t):
    return wj.linalg.sqrtm(t * np.eye(3) + (x + y) * np.tri(3))[2, 0] ** 2


def implied_vol(x, y, t):
    return wj.implied_vol(0.2 * t + x + y, 1.1, 1.0)


def in_a_loop(f):
    return lambda x, y: jax.lax.map(lambda t: f(x, y, t), jnp.array([0.7, 1.5])).sum()


@pytest.mark.parametrize(
    ("f", "first"), [(charfn, 0), (charfn, 1), (explosion_time, 0), (square_root, 0)]
)
def test_forward_over_reverse(f, first):
    """The mixed case is harder: `charfn`'s first derivative, in alpha, passes by its kernel."""
    slope = jax.grad(in_a_loop(f), first)
    both = jax.jit(lambda x: jax.jvp(lambda x: slope(x, 0.0), (x,), (1.0,)))
    assert_close(both(0.0)[1], (both(1e-5)[0] - both(-1e-5)[0]) / 2e-5, 1e-7)


def test_reverse_over_reverse_and_in_a_batch():
    both = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(in_a_loop(implied_vol))), (0, None)))
    slopes, curvatures = both(np.array([-1e-5, 0, 1e-5]), 0.0)
    assert_close(curvatures[1], (slopes[2] - slopes[0]) / 2e-5, 1e-7)


def test_an_adaptive_loop_keeps_its_derivative_when_another_has_passed_it_by():
    def doubled(x, y, t):
        return y * bounded_while(lambda s: s < 10, lambda s: s * (2 + x), t, 8)

    # The two values of t are doubled four and three times.
    mixed = jax.grad(jax.grad(in_a_loop(doubled), 1))(0.0, 1.0)
    assert mixed == pytest.approx(0.7 * 4 * 2**3 + 1.5 * 3 * 2**2)


def simulated(x, y, t):
    model = wj.Wishart([[0.1 + x]], [[-1.0]], [[0.3]], alpha=2)
    payoff = lambda p: t * p.S[:, -1, 0, 0] + y * y  # noqa: E731
    return wj.monte_carlo(model, payoff, [1.0], 64, key=jax.random.key(0), steps=2).value


@pytest.mark.parametrize(("first", "second"), [(0, 0), (0, 1), (1, 0)])
def test_monte_carlo_still_refuses(first, second):
    with pytest.raises(TypeError, match="no higher or mixed"):
        jax.eval_shape(jax.jacfwd(jax.grad(in_a_loop(simulated), first), second), 0.0, 0.0)


def test_monte_carlo_keeps_its_derivative_when_another_has_passed_it_by():
    f = in_a_loop(lambda x, y, t: y * simulated(x, 0.0, t))
    mixed = jax.jit(jax.grad(jax.grad(f, 1)))(0.0, 1.0)
    assert mixed == pytest.approx((0.7 + 1.5) * np.exp(-2), rel=0.2)


def test_a_users_own_effects_still_happen():
    seen = []
    jax.jit(lambda x: sealed(lambda: jax.debug.callback(seen.append, x, ordered=True)))(2.0)
    jax.effects_barrier()
    assert seen == [2.0]
