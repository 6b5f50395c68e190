"""Sample paths and Monte Carlo prices."""
