"""The path by which pickled fits name this method."""

from ..paper.cameron_martin import CameronMartin

__all__ = ["CameronMartin"]
