"""Prices and sensitivities by Fourier inversion.

A price runs one way. A function in `products` checks the contract and picks a law. A module of
`inversion` chooses the contour and integrates along it. The law, in `laws`, gives the transform at
each node, which it gets from the model and the Riccati engine.
"""
