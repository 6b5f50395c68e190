"""Prices and sensitivities by Fourier inversion."""
