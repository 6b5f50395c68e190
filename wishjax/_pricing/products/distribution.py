"""Digital options, the density and local volatility: four kernels on one transform.

A far strike gets a contour near its saddle point, where the integrand is about as large as the
result. So all three keep their relative accuracy in the wings, traced or not.
"""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._models.base import AssetModel
from ..._models.clock import pace
from ..._numerics import checks
from ..._numerics.elementary import reciprocal
from ..._numerics.matrices import pair, product
from ..._runtime.programs import program
from ..._transform import engine
from ..inversion import fourier, saddles
from ..inversion.tiling import tiled
from ..laws.returns import Return
from ..results import Approximation, as_jax, denoised, precision, relative_size, reported
from .arguments import checked_contract, checked_log_strike
from .vanilla import asset_return


def digital_price(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    pays: Literal["cash", "share"] = "cash",
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    """The price of digital options. All arrays broadcast.

    A call pays if the price ends above the strike, and a put if it does not.

    Args:
        model: The model.
        strike: Strikes.
        maturity: Times to expiry in years.
        forward: Forward prices for those maturities.
        discount: Discount factors to those maturities.
        call: `True` for a call, `False` for a put.
        pays: `"cash"` for one unit of money, `"share"` for one unit of the asset.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    law = asset_return(model, asset, None)
    if pays not in ("cash", "share"):
        raise ValueError(f'pays must be "cash" or "share", got {pays!r}')
    strike, forward, discount, call, maturity = checked_contract(
        model.dtype, strike, forward, discount, call, maturity=maturity
    )
    times, strikes = checks.namespace(maturity), checks.namespace(strike, forward)
    k = strikes.log(strikes.where(strike == 0, 1, strike / forward))
    local = _local(law, times.where(maturity == 0, 1, maturity), k)

    xp = checks.namespace(local, discount, call)
    tail, pole, unit = (local.cash, 0, 1) if pays == "cash" else (local.share, 1, forward)
    factor = xp.exp(local.log_size + pole * k)
    value, error = denoised(*(factor * x for x in tail)), factor * tail.error
    # On a contour left of the kernel's pole, the integral is minus the put and not the call.
    above = local.contour > pole
    decided = (maturity == 0) | (strike == 0)
    above = xp.where(decided, forward <= strike, above)
    value, error = (xp.where(decided, 0 * x, x) for x in (value, error))
    value = xp.where(call, xp.where(above, value, 1 + value), xp.where(above, 1 - value, 0 - value))
    size = discount * unit
    result = Approximation(*xp.broadcast_arrays(size * value, size * error))
    return reported("digital prices", as_jax(result), size, return_error)


def density(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    *,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    """The risk-neutral density of the price at maturity, per unit of price. All arrays broadcast.

    The relative error is below 1e-6 wherever `strike * density` exceeds 1e-12, and usually far
    beyond. Otherwise a plain call warns and a traced one gives NaN. A value smaller than its own
    error is returned as 0.

    Args:
        model: The model. Outside the Gindikin bound its density may be negative.
        strike: Positive prices at which to take the density.
        maturity: Positive horizons in years.
        forward: Forward prices for those horizons.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(density, error)`, with an estimate of the absolute error.
    """
    strike, local = _checked_local(model, asset, strike, maturity, forward)
    factor = checks.namespace(local).exp(local.log_size) / strike
    value, error = (factor * x for x in local.density)
    result = Approximation(denoised(value, error), error)
    size = relative_size(abs(value) + 1e-12 / strike)
    return reported("densities", as_jax(result), size, return_error)


def local_vol(
    model: AssetModel,
    strike: Any,
    maturity: Any,
    forward: Any = 1.0,
    *,
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""Dupire's local volatility: that of the diffusion which has the model's European prices.

    With $c(m, T)$ the undiscounted call over the forward, at the moneyness $m = K/F$,

    $$\sigma^2(K, T) = \frac{2\,\partial_T c}{m^2\,\partial_m^2 c}.$$

    The relative error is below 1e-6. Otherwise a plain call warns and a traced one gives NaN. The
    result is NaN wherever the numerator or the denominator is negative or lost in rounding.

    Args:
        model: The model.
        strike: Positive price levels.
        maturity: Positive times in years.
        forward: Forward prices for those times. All arrays broadcast.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(vol, error)`, with an estimate of the absolute error.
    """
    _, local = _checked_local(model, asset, strike, maturity, forward)
    xp, parts = checks.namespace(local), (local.growth, local.density)
    known = (local.growth.value > 10 * local.growth.error) & (
        local.density.value > 10 * local.density.error
    )
    growth, mass = (xp.where(known, x.value, 1) for x in parts)
    value = xp.sqrt(2 * growth / mass)
    error = value * (local.growth.error / growth + local.density.error / mass) / 2
    result = Approximation(xp.where(known, value, np.nan), xp.where(known, error, np.inf))
    return reported("local vols", as_jax(result), relative_size(value), return_error)


class _Local(NamedTuple):
    """The four integrals at a log strike k, in units of exp(`log_size`)."""

    cash: Approximation  # P(X > eᵏ), less one if the contour is left of 0
    share: Approximation  # exp(−k)·E[X; X > eᵏ], less exp(−k) if it is left of 1
    density: Approximation  # Of log X
    growth: Approximation  # exp(−k)·∂(call)/∂T
    contour: Array
    log_size: Array


def _checked_local(
    model: Any, asset: int | None, strike: Any, maturity: Any, forward: Any
) -> tuple[Any, _Local]:
    law = asset_return(model, asset, None)
    strike, maturity, k = checked_log_strike(law.dtype, strike, maturity, forward)
    return strike, _local(law, maturity, k)


def _local(law: Return, maturity: Any, k: Any) -> _Local:
    if checks.is_traced(law, maturity, k) or checks.is_staging():
        return _on_saddles(law, maturity, k)
    # The contour Re z = ½ is tried first. If it serves all strikes, the search is never compiled.
    aim, central = precision(k.dtype), np.array([0.5, 4, 0], k.dtype)
    local = _along(law, maturity, k, saddles.Contour(*central), aim / 10)
    far = ~np.all([x.error <= 30 * aim * abs(x.value) for x in local[:4]], axis=0)
    if far.any():
        again = _on_saddles(law, *(np.broadcast_to(x, far.shape)[far] for x in (maturity, k)))
        for whole, part in zip(*map(jax.tree.leaves, (local, again)), strict=True):
            whole[far] = part
    return local


def _on_saddles(law: Return, maturity: Any, k: Any) -> _Local:
    contour = _saddle(law, maturity[..., None], k)
    return _along(law, maturity, k, contour, 0.0)


@tiled(saddles.TILING)
@program
def _saddle(law: Return, terms: Array, k: Array) -> saddles.Contour:
    return saddles.saddle(law, terms, k, central_bias=100)


def _along(
    law: Return, maturity: Any, k: Any, contour: saddles.Contour, tolerance: float
) -> _Local:
    """The integrals along given contours, not refined below an absolute error of `tolerance`."""
    paces = [pace(clock, maturity) for clock in law.clocks]
    xp = checks.namespace(contour, maturity, paces)
    columns = *contour, np.asarray(tolerance, k.dtype), *paces, maturity
    return _integrals(law, xp.stack(xp.broadcast_arrays(*columns), -1), k)


@tiled()
@program
def _integrals(law: Return, terms: Float[Array, "*#batch n"], k: Float[Array, "*batch"]) -> _Local:
    """The terms are a `Contour`, a tolerance, the pace of each part's clock, and its reading."""
    a, room, moment, tolerance = jax.lax.stop_gradient(jnp.unstack(terms[..., :4], axis=-1))
    paces, times = (jnp.split(x, len(law.parts), -1) for x in jnp.split(terms[..., 4:], 2, -1))
    scale = room / 4

    def integrand(u: Array) -> tuple[Array, Array]:
        z = a[..., None] + 1j * u[:, 0]
        leeway = fourier.leeway(u[:, 0] / scale[..., None]) * (1 + abs(moment[..., None]))
        exponent, slope = -moment[..., None], 0
        for part, t, rate in zip(law.parts, times, paces, strict=True):
            (problem, drift), process = part.tilt(law.orders(z)), part.process
            psi, phi = engine.solve(problem, t, method=law.method, leeway=leeway)
            exponent += drift * t - phi - pair(psi, process.S0)
            # The Riccati equations themselves give the exponent's slope in time.
            change = 2 * product(psi, problem.M - product(process.A, psi)) + problem.v
            slope += rate * (drift - pair(psi, process.drift) - pair(change, process.S0))
        cash, share = reciprocal(z), reciprocal(z - 1)
        kernels = jnp.broadcast_arrays(cash, share, jnp.ones_like(z), slope * cash * share)
        return exponent[:, None], jnp.stack(kernels, 1)

    # The exponent's rounding causes errors in proportion to the integrand, which may be far larger
    # than the integral. So each integral has a floor on its error.
    rounding = np.finfo(k.dtype).eps * (30 + abs(moment) + abs(a * k)) * room
    floors = jnp.stack([rounding / abs(a), rounding / abs(a - 1), rounding, 0 * rounding])
    stacked, accuracy = jnp.broadcast_to(k, floors.shape), 10 * precision(k.dtype)
    value, error = fourier.invert(
        integrand, stacked, floors + tolerance, scale=scale, relative=accuracy
    )
    error = jax.lax.stop_gradient(error + floors)
    cash, share, mass, growth = (Approximation(value[i], error[i]) for i in range(4))
    return _Local(cash, share, mass, growth, jnp.broadcast_to(a, k.shape), moment - a * k)
