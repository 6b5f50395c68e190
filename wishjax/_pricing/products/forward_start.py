"""Options whose strike is set at a later date, as a multiple of the price then."""

import dataclasses
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._models.base import AffineAssets, AssetModel
from ..._models.clock import duration, reading
from ..._models.exponent import total
from ..._numerics import checks
from ..._numerics.matrices import each, pair
from ..._transform import engine
from ..._transform.kernels.doubling import Doubling
from ..._transform.problem import Problem
from ..inversion.european import checked_contract, option
from ..laws.base import Return, asset_direction
from ..results import option_size, reported


def forward_start_price(
    model: AssetModel,
    strike: Any,
    start: Any,
    maturity: Any,
    forward: Any = 1.0,
    discount: Any = 1.0,
    call: Any = True,
    *,
    notional: Literal["cash", "share"] = "cash",
    asset: int | None = None,
    return_error: bool = False,
) -> Any:
    r"""The price of forward-start options. All arrays broadcast.

    A call that starts at $s$ pays $(X_T/X_s - K)^+$ at $T$. The accuracy is that of `price`, and
    `implied_vol(price, strike, maturity - start, forward, discount, call)` is the forward smile.

    Args:
        model: The model.
        strike: Strikes $K$, as multiples of the price at `start`.
        start: The times $s$ at which the strikes are set, in years from today.
        maturity: The times $T \ge s$ of expiry, in years from today.
        forward: The ratios $F_T/F_s$ of today's forward prices.
        discount: Discount factors from today to `maturity`.
        call: `True` for a call, `False` for a put.
        notional: With `"share"` the call pays $(X_T - KX_s)^+$, and the result is its price
            divided by $F_s$.
        asset: Which asset of a model of several, counting from 0.
        return_error: Return `(price, error)`, with an estimate of the absolute quadrature error.
    """
    direction = asset_direction(model, asset)
    if notional not in ("cash", "share"):
        raise ValueError(f'notional must be "cash" or "share", got {notional!r}')
    dtype = model.dtype
    strike, forward, discount, call, start, maturity = checked_contract(
        dtype, strike, forward, discount, call, start=start, maturity=maturity
    )
    xp = checks.namespace(start, maturity)
    start, maturity = xp.broadcast_arrays(start, maturity)
    maturity = checks.require("maturity", maturity, maturity >= start, "at least start")
    law = _ForwardReturn.of(model, direction, weight=np.asarray(notional == "share", dtype))
    terms = xp.stack([start, maturity - start], -1)
    result = option(law, terms, strike, forward, discount, call)
    size = option_size(forward, strike, discount, call)
    return reported("prices", result, size, return_error)


class _ForwardReturn(Return):
    """The return over a period. The terms are its start and its length.

    The measure has the density (X/F)^`weight` at the start, with `weight` 0 or 1.
    """

    weight: Any = dataclasses.field(kw_only=True)

    def model_terms(self, *terms: Any) -> list[Any]:
        """The start and the length on each part's clock in turn."""
        start, length = terms
        periods = ((reading(clock, start), duration(clock, start, length)) for clock in self.clocks)
        return [x for period in periods for x in period]

    def exponent(
        self,
        z: Inexact[Array, "*#batch"],
        terms: Float[Array, "*#batch n"],
        leeway: Array | float = 1.0,
    ) -> Inexact[Array, "*batch"]:
        periods = zip(self.parts, jnp.split(terms, len(self.parts), -1), strict=True)
        return total(self._share(part, z, period, leeway) for part, period in periods)

    def _share(self, part: AffineAssets, z: Array, period: Array, leeway: Array | float) -> Array:
        process, real = part.process, not jnp.iscomplexobj(z)

        def leg(later: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, None]:
            """Take the expectation of exp(constant − Tr[wS]) back over one period."""
            (w, constant), (z, t) = later, now
            tilted, drift = part.tilt(self.orders(z))
            problem = Problem(process, tilted.M, tilted.v, w)
            risky, method = (problem, Doubling()) if real else (None, self.method)
            psi, phi = engine.solve(problem, t, real=risky, method=method, leeway=leeway)
            if real:  # Past an explosion, φ alone carries the infinity on.
                psi = jnp.where(each(jnp.isneginf(phi)), 0, psi)
            return (psi, constant + drift * t - phi), None

        # A loop over the two periods compiles one solver instead of two.
        shape = jnp.broadcast_shapes(z.shape, period.shape[:-1])
        end = jnp.zeros(shape + process.S0.shape, z.dtype), jnp.zeros(shape, z.dtype)
        legs = jnp.stack([z, jnp.full_like(z, self.weight)]), jnp.moveaxis(period, -1, 0)[::-1]
        (psi, constant), _ = jax.lax.scan(leg, end, legs)
        return constant - pair(psi, process.S0)
