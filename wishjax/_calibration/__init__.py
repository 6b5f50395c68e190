"""Fitting models to market data."""
