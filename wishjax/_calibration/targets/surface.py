"""Errors against a block of option quotes: one transform grid and one matrix product."""

import dataclasses
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from ..._market import black
from ..._models.exponent import total
from ..._numerics import elementary
from ..._numerics.forward_mode import values_and_slopes
from ..._pricing.inversion import fourier
from ..._runtime.programs import program
from ..._transform import engine
from ..._transform.method import Method
from ..._xla.fusion import stored
from .. import part_clocks
from ..coordinates import Coordinates
from ..loss import Block
from ..part_clocks import PartTimes
from .base import Detail

_PANELS = 4  # In a chunk of nodes
_ROOM = 3  # Chunks


class Errors(eqx.Module):
    """From out-of-the-money prices over the forward to weighted errors.

    These are in vol points, or in percent of the forward.
    """

    k: Float[Array, "rows width"]
    maturity: Float[Array, "rows 1"]
    vol: Float[Array, "rows width"]  # As quoted
    scale: Float[Array, "rows width"]
    floor: Float[Array, "rows width"]  # Below this price, the pricer's error swamps the vol
    floor_slope: Float[Array, "rows width"]
    target: Float[Array, "rows width"]  # The quote as a price, or as a total vol
    kind: Literal["vol", "price"] = eqx.field(static=True)

    def __call__(self, price: Float[Array, "rows width"]) -> Float[Array, "rows width"]:
        if self.kind == "vol":
            # Total vol, continued linearly where the price is too near a bound to be inverted
            clipped = jnp.clip(price, self.floor, _ceiling(self.k))
            price = black.total_vol(clipped, self.k) + self.floor_slope * (price - clipped)
        return self.scale * (price - self.target)

    def quoting(self, vol: Float[Array, "rows width"]) -> "Errors":
        """The errors from other quoted vols."""
        market, total_vol = _targets(self.maturity, self.k, vol, self.floor, self.floor_slope)
        target = total_vol if self.kind == "vol" else market
        return dataclasses.replace(self, vol=vol, target=target)


def _ceiling(k: Array) -> Array:
    return 0.999 * jnp.exp(jnp.minimum(k, 0))


def errors(
    maturity: Any,
    k: Any,
    vol: Any,
    weight: Any,
    least: float,
    kind: Literal["vol", "price"],
) -> tuple[Errors, np.ndarray]:
    """With the quoted prices. `least` is the smallest price that the pricer resolves."""
    floor, slope, market, target = jax.device_get(_market(maturity, k, vol, least))
    scale = 100 * np.sqrt(weight)
    if kind == "price":
        return Errors(k, maturity, vol, scale, floor, slope, market, kind), market
    return Errors(k, maturity, vol, scale / np.sqrt(maturity), floor, slope, target, kind), market


@program
def _market(maturity: Array, k: Array, vol: Array, least: float) -> tuple[Array, ...]:
    """The `floor` and `floor_slope` of `Errors`, and its two possible targets."""
    floor = least * jnp.exp(k / 2)
    slope = 1 / jnp.maximum(black.otm_vega(k, jnp.abs(vol * jnp.sqrt(maturity))), 1e4 * floor)
    return floor, slope, *_targets(maturity, k, vol, floor, slope)


def _targets(
    maturity: Array, k: Array, vol: Array, floor: Array, slope: Array
) -> tuple[Array, ...]:
    """The quoted price, and the total vol that `Errors` makes of that price."""
    total_vol = vol * jnp.sqrt(maturity)
    market = black.otm_price(k, jnp.abs(total_vol))
    clipped = jnp.clip(market, floor, _ceiling(k))
    softened = black.total_vol(clipped, k) + slope * (market - clipped)
    return market, jnp.where(clipped == market, total_vol, softened)


class OptionBlock(Block):
    """Quotes on one underlying in rows of one maturity, with the quadrature for their strikes.

    A price is the quoted one plus the integral of the model's transform less Black's. That
    difference has no poles beside the contour, so few nodes are needed.

    The nodes come in chunks of one size, of which the first `chunks` are in use. So one compiled
    optimiser serves a coarse rule and a finer one.
    """

    times: Float[Array, "rows 1"]
    z: Complex[Array, "room nodes *assets"]  # Where the model's transform is taken
    quadrature: Float[Array, "room rows 2*nodes width"]  # For the real parts, then the imaginary
    base: Float[Array, "rows width"]  # The quoted price, less the quadrature of Black's transform
    chunks: Int[Array, ""]
    errors: Errors
    method: Method | None

    @property
    def quoted(self) -> Float[Array, "rows width"]:
        return self.errors.vol

    def quoting(self, quoted: Array) -> "OptionBlock":
        return dataclasses.replace(self, errors=self.errors.quoting(quoted))

    def _exponent(self, component: Any, z: Array, times: PartTimes) -> Complex[Array, "rows nodes"]:
        model, clock = component
        problem, rate = model.tilt(z)
        method = engine.fastest(model.process.d) if self.method is None else self.method
        t, rate = stored(clock(times.factors)), rate.astype(z.dtype)
        if times.jumps is None:
            return method.exponent(problem, t, rate)
        return method.exponent(problem, t, jnp.zeros_like(rate)) + _of_jumps(rate, times.jumps)

    def trimmed(self) -> "OptionBlock":
        used = int(self.chunks.max())
        return dataclasses.replace(self, z=self.z[:, :used], quadrature=self.quadrature[:, :used])

    def residuals(self, model: Any, times: Array) -> Float[Array, "rows width"]:
        z = self.z.reshape(-1, *self.z.shape[2:])
        timed = zip(model.components(), part_clocks.by_component(model, times, 1), strict=True)
        exponent = total(self._exponent(component, z, own) for component, own in timed)
        by_chunk = stored(elementary.exp(exponent)).reshape(len(times), len(self.z), -1)
        integrals = jax.vmap(_integral, (1, 0))(by_chunk, self.quadrature)
        return self.errors(self.base + integrals.sum(0))

    def linearised(
        self, coordinates: Coordinates, groups: list[Array], times: Array | None
    ) -> tuple[Array, Array]:
        def add(chunk: Array, sums: Array) -> Array:
            integrands = self._integrands(coordinates, groups, times, stored(self.z[chunk]))
            quadrature = self.quadrature[chunk]
            return sums + jnp.concatenate([_integral(x, quadrature) for x in integrands])

        size = 1 + sum(map(len, groups)) + (0 if times is None else times.shape[1])
        sums = jnp.zeros((size, *self.errors.k.shape), self.times.dtype)
        sums = jax.lax.fori_loop(0, self.chunks, add, sums)
        price = self.base + sums[0]
        residuals, steepness = jax.jvp(self.errors, (price,), (jnp.ones_like(price),))
        return residuals, steepness * sums[1:]

    def _integrands(
        self, coordinates: Coordinates, groups: list[Array], times: Array | None, z: Array
    ) -> list[Complex[Array, "some rows nodes"]]:
        """The transform, its slopes in each component's coordinates, and those in each time.

        Each component's exponent is differentiated in its own coordinates only.
        """
        shift = None if times is None else jnp.zeros_like(self.times[0])
        timed = part_clocks.by_component(
            coordinates.template, self.times if times is None else times, 1
        )
        exponents, own_slopes, in_time, in_jump_time = [], [], [], []
        for number, x in enumerate(groups):

            def exponent(x: Array, shift: Any, number: int = number) -> Array:
                at = timed[number]
                at = at if shift is None else at._replace(factors=at.factors + shift)
                return self._exponent(coordinates.component(number, x), z, at)

            value, slopes = values_and_slopes(exponent, x, shift)
            exponents.append(value)
            own_slopes.append(slopes[: len(x)])
            in_time.append(slopes[len(x) :])
            if timed[number].jumps is not None:
                _, rate = coordinates.component(number, x).model.tilt(z)
                in_jump_time.append(jnp.broadcast_to(rate, (1, *value.shape)))
        if times is None or times.shape[1] == 1:
            in_time = [total(in_time)]
        transform = stored(elementary.exp(total(exponents)))
        slopes = (x for x in (*own_slopes, *in_time, *in_jump_time) if len(x))
        return [transform[None], *(stored(transform * x) for x in slopes)]


def _of_jumps(
    rate: Complex[Array, " nodes"], t: Float[Array, "rows 1"]
) -> Complex[Array, "rows nodes"]:
    """What jumps of constant intensity add to the exponent."""
    return elementary.scale(rate[None], t)


def _integral(
    transform: Complex[Array, "*more rows nodes"], quadrature: Float[Array, "rows 2*nodes width"]
) -> Float[Array, "*more rows width"]:
    parts = jnp.concatenate([transform.real, transform.imag], -1)
    return jnp.einsum("...rn,rnw->...rw", parts, quadrature, precision="highest")


def _edges(detail: Detail, deviations: np.ndarray) -> list[np.ndarray]:
    """The edges of the panels of each chunk of nodes, for returns of these standard deviations.

    On fits to real quotes, one chunk is within 1e-3 vol points of exact prices. Where the transform
    decays slowly it may be off by whole points, so the driver checks every result.
    """
    if detail == "fine":
        edges = np.unique(fourier.EDGES[1:4])
    else:
        first, last, chunks = (0.25, 200, _ROOM) if detail == "all" else (1, 25, 1)
        graded = np.geomspace(first / deviations.max(), last / deviations.min(), chunks * _PANELS)
        edges = np.append(0, graded)
    return [edges[i : i + _PANELS + 1] for i in range(0, len(edges) - 1, _PANELS)]


def option_block(
    table: list[np.ndarray],
    line: tuple[np.ndarray, np.ndarray] | None,
    kind: Literal["vol", "price"],
    method: Method | None,
    dtype: np.dtype,
    detail: Detail,
) -> OptionBlock:
    """The block for a table of `smiles.in_rows`.

    With several assets, the underlying's exponent at z is the model's at origin + z·direction,
    where `line` is (origin, direction).
    """
    maturity, k, vol, weight = (x.astype(dtype) for x in table)
    deviations = np.abs(vol) * np.sqrt(maturity)
    edges = _edges(detail, np.median(deviations, 1))
    chunks = jax.device_get([_chunk(own.astype(dtype), k, deviations) for own in edges])
    z, quadrature, of_black = (np.stack(part) for part in zip(*chunks, strict=True))
    spare = max(_ROOM - len(chunks), 0)
    z, quadrature = (
        np.concatenate([z, *[z] * spare]),
        np.pad(quadrature, [(0, spare), *[(0, 0)] * 3]),
    )
    if line is not None:
        z = (line[0] + z[..., None] * line[1]).astype(z.dtype)
    least = 1e-9 if dtype == np.float64 else 1e-5
    own_errors, market = errors(maturity, k, vol, weight, least, kind)
    arrays: Any = maturity, z, quadrature, market - of_black.sum(0), np.int32(len(chunks))
    return OptionBlock(*arrays, errors=own_errors, method=method)


@program
def _chunk(edges: Array, k: Array, deviations: Array) -> tuple[Array, Array, Array]:
    """Nodes on Lewis's contour, their weights, and what those make of Black's transform."""
    u, weights = fourier.fixed_rule(edges, k)
    square = u * u + 0.25
    weights = weights * (jnp.exp(k / 2)[..., None] / square)
    of_black = -(weights.real * jnp.exp(-square * deviations[..., None] ** 2 / 2)).sum(-1)
    return 0.5 + 1j * u, jnp.concatenate([-weights.real, weights.imag], -1).mT, of_black
