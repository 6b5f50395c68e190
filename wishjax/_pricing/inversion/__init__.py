"""From a law's transform to option prices, by Fourier inversion.

- `european`: calls and puts, from `central` or, far from the money, from `wings` and `saddles`.
- `variance_options`: options on realised variance and the VIX. `vix_grid` is the fit's quick form.
- `minima`: options on two assets, by the two-dimensional inversion in `corners`.
- `exercise`: swaptions, as the value of a swap on the event that it is exercised.
- `fourier` is the quadrature that these call, and `tiling` lays out their batches.
"""
