"""The path by which pickled fits name this method."""

from ..paper.variation_of_constants import VariationOfConstants

__all__ = ["VariationOfConstants"]
