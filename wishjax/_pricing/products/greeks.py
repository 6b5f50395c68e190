"""Sensitivities of European options, from derivatives taken under the Fourier integral."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ..._models.base import AffineAssets, AssetModel
from ..._models.clock import pace
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.elementary import reciprocal
from ..._numerics.parameters import declarations
from ..._runtime.programs import program
from ..._xla.platforms import full_precision
from ..inversion import fourier
from ..inversion.tiling import tiled
from ..laws.returns import Return
from ..results import Approximation, as_jax, denoised, precision, reported
from .arguments import checked_contract
from .vanilla import asset_return

# The rows of the integrals. From `_PARTS` on, each part of the model has a row for the slope in its
# time, and then a row for each entry of its parameters.
_PRICE, _DELTA, _GAMMA, _PARTS = range(4)
_LOOSER = 30  # How much more error a derivative may have than a price


class Greeks(eqx.Module):
    r"""Prices and their sensitivities. The model is held fixed, but for the parameter that moves.

    Nothing is scaled: time is in years and rates are decimals.

    Attributes:
        price: The prices $P$.
        delta: The derivative in the forward. Given `spot`, in the spot, with the forward moving in
            proportion.
        gamma: The second derivative in the same variable.
        theta: $-\partial P/\partial T$ at a fixed forward and discount factor. Given `spot`, at a
            fixed spot, interest rate and dividend yield. $T$ is calendar time, and at a knot of a
            clock the derivative is taken from before it.
        rho: The derivative in the zero rate $r = -\log(D)/T$ at a fixed forward, which is $-TP$.
            Given `spot`, at a fixed spot and dividend yield.
        vega: Symmetric matrices such that $dP = \mathrm{Tr}[\text{vega}\;dS_0]$. A `Sum` has
            a tuple, with an entry for each of its `parts`. A `Clocked` has that of its `model`.
        parameters: The derivatives in every parameter, laid out like the model with the batch axes
            first: `parameters.process.M[..., i, j]` is $\partial P/\partial M_{ij}$. Those in
            symmetric matrices are as `vega`. The one in `Q` holds `alpha` or `b` fixed, whichever
            the process was given.
    """

    price: Float[Array, "*batch"]
    delta: Float[Array, "*batch"]
    gamma: Float[Array, "*batch"]
    theta: Float[Array, "*batch"]
    rho: Float[Array, "*batch"]
    vega: Any
    parameters: Any


def greeks(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    spot: Any = None,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    """Prices of European options and all their sensitivities. All arrays broadcast.

    The transform is differentiated automatically, and each derivative is integrated with an error
    estimate of its own. Where one does not converge, a plain call warns and a traced one gives NaN.

    Args:
        model: The model.
        strike: Positive strikes.
        maturity: Positive times to expiry in years.
        forward: Forward prices for those maturities.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        spot: Today's price. With it, delta, gamma, theta and rho follow the Black–Scholes
            convention, at the constant rate and dividend yield that give `forward` and `discount`.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return a second `Greeks` too, of estimated absolute quadrature errors.

    Returns:
        A `Greeks`, which says what is held fixed in each field.
    """
    law, dtype = asset_return(model, asset, None), model.dtype
    strike = checks.positive("strike", strike, dtype)
    maturity = checks.positive("maturity", maturity, dtype)
    spots = {} if spot is None else {"spot": checks.positive("spot", spot, dtype)}
    strike, forward, discount, call, maturity, *spots = checked_contract(
        dtype, strike, forward, discount, call, maturity=maturity, **spots
    )
    moneyness = strike / forward
    value, error = _integrals(law, maturity[..., None], moneyness)
    market = moneyness, maturity, forward, discount, call, *spots
    if return_error:
        return _assemble(model, law, value, error, *market)

    # An option counts as unconverged if any of its integrals is. As in `option_size`, the error
    # allowed to a call does not grow with its strike.
    xp = checks.namespace(value, error, moneyness, call)
    size = (1 + xp.where(call & (moneyness > 1), 1, moneyness)[..., None]) / 2 + abs(value)
    worst = (error / (size * _looseness(value))).max(-1)
    sound = reported("Greeks", Approximation(xp.ones_like(worst), worst), 1.0, False)
    return _assemble(model, law, value * sound[..., None], error, *market)[0]


def _looseness(integrals: Any) -> np.ndarray:
    """The error allowed in each row, against that of a price."""
    rows = np.arange(integrals.shape[-1])
    looser = _LOOSER if integrals.dtype == np.float64 else 3
    return np.where(rows == _PRICE, 1, looser).astype(integrals.dtype)


@tiled()
@program
def _integrals(
    law: Return, terms: Float[Array, "*#batch parts"], moneyness: Float[Array, "*batch"]
) -> Approximation:
    """A call less its forward F, and the derivatives of that, at F = 1. Rows are the last axis."""
    terms = terms.reshape((1,) * (moneyness.ndim + 1 - terms.ndim) + terms.shape)

    def integrand(u: Array) -> tuple[Array, Array]:
        u = u[:, 0]
        z = 0.5 + 1j * u
        # Near a degenerate point, derivatives of a closed form lose twice the digits of its value.
        leeway = jnp.minimum((1 + u) ** 2 / 30, fourier.leeway(u))

        def share(part: AffineAssets, t: Array) -> tuple[Array, Array]:
            point, rebuild = ravel_pytree((jnp.zeros((), t.dtype), part))

            def exponent(point: Array) -> tuple[Array, Array]:
                delay, moved = rebuild(point)
                alone = dataclasses.replace(law, parts=(moved,))
                value = alone.exponent(z, t[..., None, :] + delay, leeway)
                return value, value

            return jax.jacfwd(exponent, has_aux=True)(point)

        shares = map(share, law.parts, jnp.split(terms, len(law.parts), -1))
        slopes, values = zip(*shares, strict=True)
        slopes, value = jnp.concatenate(slopes, -1), total(values)
        payoff = -1 / (u * u + 0.25)
        market = jnp.broadcast_arrays(payoff, reciprocal(z - 1), jnp.ones_like(value))
        kernels = [jnp.stack(market, 1), jnp.moveaxis(slopes * payoff[..., None], -1, 1)]
        return value[:, None], jnp.concatenate(kernels, 1)

    count = _PARTS + len(law.parts) + sum(x.size for x in jax.tree.leaves(law.parts))
    k = jnp.broadcast_to(jnp.log(moneyness), (count, *moneyness.shape))
    root, aim = jnp.sqrt(moneyness), precision(k.dtype)
    tolerance = aim * jnp.reshape(_looseness(k.T), (-1,) + (1,) * root.ndim) / root
    value, error = fourier.invert(integrand, k, tolerance, relative=aim)
    error = jax.lax.stop_gradient(root * error)
    return Approximation(jnp.moveaxis(root * value, 0, -1), jnp.moveaxis(error, 0, -1))


def _assemble(
    model: Any,
    law: Return,
    value: Any,
    error: Any,
    moneyness: Any,
    maturity: Any,
    forward: Any,
    discount: Any,
    call: Any,
    spot: Any = None,
) -> tuple[Greeks, Greeks]:
    """The Greeks and their errors, from the integrals and theirs."""
    xp = checks.namespace(model, value, error, maturity, forward, discount, call, spot)
    shape = np.broadcast_shapes(*(np.shape(x) for x in (value[..., 0], discount, call, spot)))
    value, error = (xp.broadcast_to(x, shape + x.shape[-1:]) for x in (value, error))
    unit, underlying = discount * forward, forward if spot is None else spot
    rate, carry, exposed = 0, 0, 0
    if spot is not None:
        rate, carry, exposed = -xp.log(discount) / maturity, xp.log(forward / spot) / maturity, 1

    def fields(rows: Any, leading: list, signed: Any) -> Greeks:
        price, delta, gamma = leading
        slope, parameters = _by_parameter(model, law, maturity, rows[..., _PARTS:], unit, signed)
        theta = signed(rate) * price + signed(-carry) * delta + signed(-1) * slope
        return Greeks(
            price=unit * price,
            delta=unit * delta / underlying,
            gamma=unit * gamma / underlying**2,
            theta=unit * theta,
            rho=unit * maturity * (exposed * delta + signed(-1) * price),
            vega=_vega(parameters),
            parameters=parameters,
        )

    errors = [error[..., row] for row in (_PRICE, _DELTA, _GAMMA)]
    legs = xp.where(call, 1, moneyness), xp.asarray(call, value.dtype), 0
    rounding = 30 * np.finfo(value.dtype).eps * (1 + moneyness)
    values = [denoised(value[..., i] + legs[i], errors[i] + rounding) for i in range(_PARTS)]
    return as_jax((fields(value, values, lambda x: x), fields(error, errors, abs)))


def _by_parameter(
    model: AssetModel, law: Return, maturity: Any, rows: Any, unit: Any, signed: Any
) -> tuple[Any, Any]:
    """From the parts' rows: the slope in the maturity, and `unit` times those in the parameters.

    `signed` is applied to every factor. It is `abs` where the rows are errors.
    """
    nodes, structure = jax.tree.flatten(model, is_leaf=_is_part)
    sizes = [1 + sum(x.size for x in jax.tree.leaves(part)) for part in law.parts]
    blocks = [rows[..., end - n : end] for n, end in zip(sizes, np.cumsum(sizes), strict=True)]
    in_time = [block[..., 0] for block in blocks]
    slope = total(pace(clock, maturity) * x for clock, x in zip(law.clocks, in_time, strict=True))

    parts = zip(filter(_is_part, nodes), law.parts, blocks, strict=True)
    by_part = (_like(part, own, unit[..., None] * x[..., 1:], signed) for part, own, x in parts)
    # The other nodes are the arrays of clocks, which move a price through the parts' times.
    moves = [] if all(map(_is_part, nodes)) else _clock_slopes(model, maturity)
    xp, weights = checks.namespace(moves), [(unit * x)[..., None] for x in in_time]
    by_knots = (
        total(w * signed(xp.asarray(move)) for w, move in zip(weights, array, strict=True))
        for array in zip(*moves, strict=True)
    )
    return slope, structure.unflatten([next(by_part if _is_part(x) else by_knots) for x in nodes])


def _is_part(node: Any) -> bool:
    return isinstance(node, AffineAssets)


@jax.jit
def _clock_slopes(model: AssetModel, maturity: Array) -> list[list[Float[Array, "*batch knots"]]]:
    """For each part, the derivatives of its time in each array of the model's clocks."""
    knots, parts = eqx.partition(model, lambda node: not _is_part(node), is_leaf=_is_part)

    def times(knots: AssetModel) -> list[Array]:
        whole = eqx.combine(knots, parts, is_leaf=_is_part)
        return [clock(maturity) for _, clock in whole.components()]

    return [jax.tree.leaves(slopes) for slopes in jax.jacfwd(times)(knots)]


@full_precision
def _like(part: AffineAssets, restated: AffineAssets, rows: Any, signed: Any) -> Any:
    """The last axis of `rows`, which runs over the entries of `restated`, laid out like `part`."""
    leaves, structure = jax.tree.flatten(restated)
    ends, slopes = np.cumsum([x.size for x in leaves]), []
    for leaf, end, declared in zip(leaves, ends, declarations(restated).values(), strict=True):
        x = rows[..., end - leaf.size : end].reshape(rows.shape[:-1] + leaf.shape)
        slopes.append((x + x.swapaxes(-1, -2)) / 2 if declared.domain == "semidefinite" else x)
    tree = structure.unflatten(slopes)
    given, process = part.process, tree.process
    if given.alpha is None or process.b is None:
        return tree
    # `engine.normalised` restated a large alpha as b = alpha·QᵀQ, so apply the chain rule.
    Q = signed(checks.namespace(given.Q).asarray(given.Q))
    alpha = (process.b * (Q.T @ Q)).sum((-1, -2))
    return eqx.tree_at(
        lambda x: (x.process.Q, x.process.alpha, x.process.b),
        tree,
        (process.Q + 2 * float(given.alpha) * Q @ process.b, alpha, None),
        is_leaf=lambda x: x is None,
    )


def _vega(slopes: Any) -> Any:
    """The slopes in S0, nested as the parts are in the model."""
    if isinstance(slopes, tuple):
        return tuple(map(_vega, slopes))
    if _is_part(slopes):
        return slopes.process.S0
    fields = (getattr(slopes, field.name) for field in dataclasses.fields(slopes))
    return _vega(next(x for x in fields if isinstance(x, tuple | AssetModel)))
