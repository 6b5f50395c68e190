"""The path by which pickled fits name this method."""

from ..paper.runge_kutta import RungeKutta

__all__ = ["RungeKutta"]
