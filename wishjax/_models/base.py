"""What a model provides.

A model is a sum of independent components, each a model on one Wishart process with a clock of its
own. Code outside this folder asks for the components, and never tests for a model's class.
"""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, NamedTuple, TypeGuard, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._numerics import checks
from .._numerics.parameters import Parameterised
from .._transform.problem import Problem
from .._transform.process import Wishart
from .._xla.platforms import full_precision
from . import meanings
from .clock import Clock
from .jumps import Jumps

Inner = TypeVar("Inner", bound="OneProcess", covariant=True)


class Component(NamedTuple, Generic[Inner]):
    """At the calendar time t, `model` has run for the time `clock(t)`."""

    model: Inner
    clock: Clock


class Loadings(NamedTuple):
    """How the log returns Y of n assets depend on the state S and on the W that drives it.

    Attributes:
        covariance: d⟨Yᵢ, Yⱼ⟩ = Tr[covariance[i, j] S] dt, apart from jumps. Each is symmetric.
        shared_noise: The loadings on W, which correlate the prices with the state. The part of dYᵢ
            that W drives is Tr[√S dW shared_noise[i]ᵀ].
        jumps: Jumps in the price, for one asset only.
    """

    covariance: Float[Array, "n n d d"]
    shared_noise: Float[Array, "n d d"]
    jumps: Jumps | None = None

    def variances(self, S: Float[Array, "*batch d d"]) -> Float[Array, "*batch n"]:
        """Tr[covariance[i, i] S] for each asset i."""
        assets = np.arange(len(self.covariance))
        return (self.covariance[assets, assets] * S[..., None, :, :]).sum((-1, -2))


class Model(Parameterised):
    """Anything that is priced with, simulated or fitted."""

    @abc.abstractmethod
    def components(self) -> tuple[Component["OneProcess"], ...]:
        """The independent components, however deeply sums and clocks are nested."""

    @abc.abstractmethod
    def title(self) -> str:
        """What people call the model."""

    @abc.abstractmethod
    def meanings(self) -> dict[str, str]:
        """Figures that concrete parameters imply, such as the spot vol, as text by label."""

    def nested(self, values: Iterator[Any]) -> Any:
        """Take one of `values` for each component, in tuples nested as the sums are."""
        return next(values)

    @property
    def dtype(self) -> np.dtype:
        return self.components()[0].model.process.S0.dtype

    @property
    def largest_d(self) -> int:
        """The size of the largest state, which decides the cost of the transform."""
        return max(each.model.process.d for each in self.components())


class OneProcess(Model):
    """A model on a single Wishart process, in calendar time."""

    process: eqx.AbstractVar[Wishart]

    # Rotations that leave every price unchanged: of the "state", of the Brownian "noise", or both.
    rotations: ClassVar[frozenset[str]] = frozenset()

    def components(self) -> tuple[Component[Any], ...]:
        return (Component(self, Clock()),)

    def title(self) -> str:
        return f"{type(self).__name__} (d = {self.process.d})"

    def loadings(self) -> Loadings | None:
        """How asset prices depend on the state, if the model has any."""
        return None

    def short_rate(self) -> tuple[Float[Array, ""], Float[Array, "d d"]] | None:
        """(a, v) of the short rate a + Tr[vS], if the model has one."""
        return None


class AssetModel(Model):
    """A model of the log returns Y = log(X/F) of one asset or several."""

    @abc.abstractmethod
    def components(self) -> tuple[Component["AffineAssets"], ...]: ...

    @property
    def asset_shape(self) -> tuple[int, ...]:
        """The shape of Y: () for one asset, and (n,) for several."""
        return self.components()[0].model.asset_shape

    @property
    def asset_count(self) -> int:
        return self.asset_shape[0] if self.asset_shape else 1

    def meanings(self) -> dict[str, str]:
        return meanings.of_assets(self.components(), several=bool(self.asset_shape))


class AffineAssets(OneProcess, AssetModel):
    """Assets driven by one Wishart process.

    A subclass supplies its fields, `loadings` and `declared`, and `asset_shape` if it has several
    assets. Every pricer, the simulator and calibration then take it.
    """

    @abc.abstractmethod
    def loadings(self) -> Loadings: ...

    @property
    def asset_shape(self) -> tuple[int, ...]:
        return ()

    @full_precision
    def tilt(self, z: Inexact[Array, "..."]) -> tuple[Problem, Inexact[Array, "..."]]:
        """The Riccati problem and the rate c for which log E exp(z·Yₜ) = ct − φ(t) − Tr[ψ(t)S₀].

        `z` ends in the axes of `asset_shape`. A subclass may write this out for speed.
        """
        (covariance, shared_noise, jumps), process = self.loadings(), self.process
        orders = [z[..., i] for i in range(self.asset_count)] if self.asset_shape else [z]
        M, terms = process.M, []
        for i, own in enumerate(orders):
            M = M + own[..., None, None] * (shared_noise[i] @ process.Q).T
            for j, other in enumerate(orders):
                terms.append(
                    (0.5 * own * (int(i == j) - other))[..., None, None] * covariance[i, j]
                )
        v = sum(terms[1:], terms[0])
        if jumps is None:
            return Problem(process, M, v), jnp.zeros((), self.dtype)
        v, rate = jumps.added_to(v, z)
        return Problem(process, M, v), rate


def has_assets(model: Any) -> TypeGuard[AssetModel]:
    """Whether `model` is one of asset prices. A `Sum` or `Clocked` may hold rates instead."""
    if not isinstance(model, AssetModel):
        return False
    return isinstance(type(model).components(model)[0].model, AffineAssets)


def check_assets(model: Any, *, several: bool | None = None, name: str = "model") -> None:
    """Raise `ValueError` unless `model` is a single model of one asset, of `several`, or either."""
    if not has_assets(model) or several not in (None, bool(model.asset_shape)):
        kinds = {None: "WishartSV or WishartCorrelation", False: "WishartSV"}
        got = type(model).__name__
        if has_assets(model):
            got += f" of {f'{model.asset_count} assets' if model.asset_shape else 'one asset'}"
        elif isinstance(model, AssetModel):
            got += " of interest rates"
        raise ValueError(
            f"{name} must be a {kinds.get(several, 'WishartCorrelation')}, or a Sum or Clocked "
            f"made of those, got {got}"
        )
    for component in type(model).components(model):  # Quicker than a bound method of Equinox
        checks.instance(name, component.model, OneProcess)
