"""The path by which pickled fits name this method."""

from ..paper.linearization import Linearization

__all__ = ["Linearization"]
