"""Errors against swaption smiles, on a quadrature that is fixed in advance.

The public pricer gives each strike its own exercise variable G and its own contour. Here a smile
shares those of its forward, on the imaginary axis (Gil-Pelaez's formula), so that its prices are
one matrix times a few transforms.
"""

import dataclasses
import functools
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._market import bachelier
from ..._market.swaps import Swap, checked_swap
from ..._market.swaption_quotes import SwaptionQuotes
from ..._numerics import elementary
from ..._numerics.forward_mode import by_jacobian
from ..._numerics.rows import Rows, arrange
from ..._pricing.inversion import fourier
from ..._pricing.laws import swaps
from ..._pricing.laws.swaps import Moments, Portfolio
from ..._runtime.programs import program
from ..._transform import engine
from ..._transform.method import Method
from ..._transform.problem import Problem
from ..._xla.fusion import stored
from ..._xla.platforms import full_precision
from .. import part_clocks
from ..loss import Block

ROWS, _WIDTH = 12, 16
FARTHEST = 3.5  # Standard deviations. Beyond them the quadrature's error swamps a vol.
_COUPON_NODES = 2
_EDGES = np.array([0, 2.5, 9, 30])  # Of the panels, over G's standard deviation


def smile_table(quotes: SwaptionQuotes) -> Rows:
    """The quotes in rows of one expiry and tenor, padded to whole blocks."""
    rows = arrange(np.column_stack([quotes.tenor, quotes.expiry]), (_WIDTH,))
    return rows._replace(item=np.pad(rows.item, [(0, -len(rows.item) % ROWS), (0, 0)], "edge"))


def least_vol(distance: np.ndarray, expiry: np.ndarray, quoted: np.ndarray) -> np.ndarray:
    """Vols are raised to this before they are compared, since lower prices are not resolved."""
    return np.maximum(distance / (FARTHEST * np.sqrt(expiry)), 0.02 * quoted)


class _Fastest(Method):
    """The fastest kernel for each part's size, with no guard, as in the fits to other options."""

    def flow(self, problem: Problem, t: Array) -> tuple[Array, Array]:
        return engine.fastest(problem.process.d).flow(problem, t)

    def exponent(self, problem: Problem, t: Array, drift: Array) -> Array:
        return engine.fastest(problem.process.d).exponent(problem, t, drift)


class _Rule(NamedTuple):
    """From the transforms of G to the swaptions out of the money, over their annuities."""

    powers: Float[Array, "rows bonds"]
    z: Complex[Array, "rows nodes"]
    legs: Float[Array, "rows 2 bonds"]  # The swap at its forward rate, and its fixed leg
    quadrature: Float[Array, "rows 2*nodes width"]  # For the real parts, then the imaginary
    offset: Float[Array, "rows width"]
    base: Float[Array, "rows width"]


class SmileBlock(Block):
    times: Float[Array, "rows 1"]
    swap: Swap
    bonds: Portfolio
    rule: _Rule
    vol: Float[Array, "rows width"]  # As quoted
    least: Float[Array, "rows width"]  # See `least_vol`.
    scale: Float[Array, "rows width"]
    method: Method
    kind: Literal["vol", "price"] = eqx.field(static=True)

    @property
    def quoted(self) -> Float[Array, "rows width"]:
        return self.vol

    def quoting(self, quoted: Array) -> "SmileBlock":
        return dataclasses.replace(self, vol=quoted)

    def residuals(self, model: Any, times: Array) -> Float[Array, "rows width"]:
        parts, own = [], []
        shares = part_clocks.by_component(model, times, 1)
        for (part, clock), share in zip(model.components(), shares, strict=True):
            exposures = swaps.exposures(part, self.swap, self.bonds)
            own += [*exposures.reshape(len(times), -1).T, clock(share.factors[:, 0])]
            # A row sees the loadings only through its few exposures, which saves many tangents.
            parts.append(eqx.tree_at(lambda m: (m.tenors, m.loadings), part, (None, None)))
        price = by_jacobian(_prices, (parts, self.rule, self.method), tuple(own)).T
        distance, root_time = abs(self.rule.offset), jnp.sqrt(self.times)
        if self.kind == "price":
            return self.scale * (price - bachelier.normal_price(distance, self.vol * root_time))
        floor = bachelier.normal_price(distance, self.least * root_time)
        total = bachelier.total_normal_vol(jnp.log(jnp.maximum(price, floor)), distance)
        return self.scale * (total / root_time - jnp.maximum(self.vol, self.least))


@full_precision
def _prices(
    shared: tuple[Any, _Rule, Method], own: tuple[Array, ...]
) -> Float[Array, "width rows"]:
    """`own` has each part's exposures, one entry at a time, and then its time."""
    (parts, rule, method), columns, exposures, times = shared, iter(own), [], []
    for part in parts:
        entries = [next(columns) for _ in range(rule.powers.shape[-1] * part.process.d)]
        exposures.append(jnp.stack(entries, -1).reshape(*rule.powers.shape, -1))
        times.append(next(columns))
    moments = Moments.of(parts, exposures, times, rule.powers, method)
    transform = stored(elementary.exp(moments.exponent(rule.z)))
    legs = rule.legs @ jnp.concatenate([transform.real, transform.imag], -1)
    swap, fixed = jnp.unstack(legs @ rule.quadrature, axis=1)
    return (rule.base + swap - rule.offset * fixed).T


def smile_blocks(
    quotes: SwaptionQuotes,
    item: np.ndarray,
    scale: np.ndarray,
    kind: Literal["vol", "price"],
    method: Method | None,
    dtype: np.dtype,
) -> list[SmileBlock]:
    """The blocks for rows of a `smile_table`. `scale` multiplies each error."""
    expiry, tenor = quotes.expiry[item[:, 0]], quotes.tenor[item[:, 0]]
    swap = checked_swap(np.dtype(float), quotes.curve, expiry, tenor, quotes.frequency)
    vol, offset = quotes.normal_vol[item], quotes.offset[item]
    least = least_vol(abs(offset), expiry[:, None], vol)
    central = np.take_along_axis(vol, abs(offset).argmin(1, keepdims=True), 1)[:, 0]

    def block(first: int) -> SmileBlock:
        arrays = swap, offset, central, vol, least, scale
        own, *rest = jax.tree.map(lambda x: x[first : first + ROWS].astype(dtype), arrays)
        bonds, rule = jax.device_get(_rule(own, *rest[:2]))
        fields: Any = own.expiry[:, None], own, bonds, rule, *rest[2:]
        return SmileBlock(*fields, method=method or _Fastest(), kind=kind)

    return [block(first) for first in range(0, len(item), ROWS)]


@program
def _rule(
    swap: Swap, offset: Float[Array, "rows width"], vol: Float[Array, " rows"]
) -> tuple[Portfolio, _Rule]:
    bonds = swaps.portfolio(swap, _COUPON_NODES)
    powers = bonds.holdings(swap.rate)
    shifts = jax.vmap(bonds.boundary, 1, 1)(swap.rate[:, None] + offset)[0]
    thresholds = jax.vmap(functools.partial(bonds.threshold, powers=powers), 1, 1)(shifts)
    deviation = bonds.threshold(vol * jnp.sqrt(swap.expiry), powers)[:, None]
    u, weights = fourier.fixed_rule(jnp.asarray(_EDGES, vol.dtype), thresholds / deviation)
    weights = weights / (1j * u)
    # The pole at u = 0 is taken out with a Gaussian, whose integral is known.
    gaussian = (weights.real * jnp.exp(-u * u / 2)).sum(-1)
    exercised = jax.scipy.special.erfc(thresholds / deviation / 2**0.5) / 2
    base = -offset * (exercised - gaussian - (offset < 0))
    legs = jnp.stack([powers, bonds.fixed], 1) / swap.annuities.sum(-1)[:, None, None]
    quadrature = jnp.concatenate([weights.real, -weights.imag], -1).mT
    return bonds, _Rule(powers, 1j * u / deviation, legs, quadrature, offset, base)
