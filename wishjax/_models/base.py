"""What a model of asset prices provides."""

import abc

import equinox as eqx
from jaxtyping import Array, Inexact

from .._transform.problem import Problem
from .._transform.process import Wishart


class AssetModel(eqx.Module):
    """A model in which Y = log(X/F) is affine in the state of a Wishart process."""

    process: eqx.AbstractVar[Wishart]

    @abc.abstractmethod
    def _tilt(self, z: Inexact[Array, "..."]) -> tuple[Problem, Inexact[Array, "..."]]:
        """The problem and the rate c for which log E exp(z·Yₜ) = ct − φ(t) − Tr[ψ(t)S₀]."""
