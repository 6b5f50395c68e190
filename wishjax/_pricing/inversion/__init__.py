"""From a law's transform to option prices, by Fourier inversion."""
