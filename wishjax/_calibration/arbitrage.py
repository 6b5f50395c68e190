"""The path by which pickled fits name this class."""

from .diagnostics.arbitrage import Arbitrage

__all__ = ["Arbitrage"]
