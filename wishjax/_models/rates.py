"""What a model of interest rates provides, so that it can be priced on today's curve.

With Z(t, T) the price of a bond over the bank account, a component says that log Z(t, T) is, up to
a constant, linear in its state. The constant is whatever makes E Z(t, T) today's price P(0, T).
"""

import abc
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._numerics import checks
from .._transform.method import Method
from .._transform.problem import Problem
from .base import Component, Model, OneProcess


class AffineRates(OneProcess):
    """Interest rates driven by one Wishart process."""

    @abc.abstractmethod
    def exposure(
        self,
        expiry: Float[Array, "*#batch"],
        maturity: Float[Array, "*batch"],
        method: Method | None = None,
    ) -> Float[Array, "*batch k"]:
        """The numbers that tell the bond of this maturity from the others, at the expiry.

        Prices are smooth in them, so neighbouring bonds may be replaced by one of their average.
        """

    @abc.abstractmethod
    def coefficients(self, exposure: Float[Array, "*batch k"]) -> Float[Array, "*batch n"]:
        """Those of log Z on the state. A product of powers of bonds has their weighted sum."""

    @abc.abstractmethod
    def problem(self, coefficients: Inexact[Array, "*batch n"]) -> Problem:
        """The problem whose transform is E exp(coefficients · state)."""

    @abc.abstractmethod
    def state(self, S: Array, integral: Array, factors: Any) -> Float[Array, "*batch n"]:
        """What the coefficients multiply, from this component's fields of simulated paths."""

    def log_mean(
        self,
        coefficients: Float[Array, "*batch n"],
        t: Float[Array, "*#batch"],
        method: Method | None = None,
    ) -> Float[Array, "*batch"]:
        """log E exp(coefficients · state) for a single bond. It is zero for a martingale."""
        return jnp.zeros(coefficients.shape[:-1], coefficients.dtype)


def is_rate_model(model: Any) -> bool:
    return isinstance(model, Model) and isinstance(model.components()[0].model, AffineRates)


def rate_components(model: Any, name: str = "model") -> tuple[Component[AffineRates], ...]:
    """The components of a user's model of rates. Anything else raises `ValueError`."""
    if not is_rate_model(model):
        got = model.title() if isinstance(model, Model) else type(model).__name__
        raise ValueError(
            f"{name} must be a WishartShortRate, a WishartHJM, or a Sum or Clocked made of "
            f"WishartHJM, got {got}"
        )
    components = model.components()
    for part, _ in components:
        checks.instance(name, part, OneProcess)
    return components
