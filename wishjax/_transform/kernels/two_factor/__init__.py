"""The closed-form kernel for d = 2. docs/methods.md derives it.

Write ψ = n/D and det ψ = e/D. The five numbers y = (D, n, e) solve a linear equation y' = Ly, whose
eigenvalues are 0, ±s and ±Δ with s = λ₁ + λ₂ and Δ = λ₁ − λ₂, the λᵢ being those of the Hamiltonian
matrix. So any linear function f of y, scaled by exp(−st), is

    f(0) + m(c₁ + c₂m) + b(c₃a + c₄b)

with m = 1 − exp(−st), a = exp(−st/2)cosh(Δt/2) and b = exp(−st/2)sinh(Δt/2)/(Δ/2). The cᵢ follow
from four derivatives of f at zero and do not depend on t. They are in `spectrum`, and m, a and b
are in `basis`. Each matrix entry is its own array.
"""

from .kernel import TwoFactor

__all__ = ["TwoFactor"]
