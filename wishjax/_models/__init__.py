"""Models. Each provides what the pricers, the simulator, calibration and reports need of it."""
