"""Vegas by differences of refits."""

import numpy as np
import pytest

import wishjax as wj


def swap(model):
    return wj.variance_swap(model, 1.0)


def assert_vegas_are_those_of_refits(fit, f):
    """In each market: a parallel move, a tilt in time and a random one, to 1% of the first."""
    risk, rng = fit.risk(f), np.random.default_rng(0)
    for name, own in fit.markets.items():
        size, vega = 1e-4 * abs(own.quoted).mean(), risk.vegas[name]
        tilt = own.maturity >= np.median(own.maturity)
        for move in (np.ones(len(vega)), 1.0 * tilt, rng.normal(size=len(vega))):
            up, down = (f(fit.refit({name: own.quoted + x * move})) for x in (size, -size))
            slack = 0.01 * max(abs(vega.sum()), abs(vega).max())
            assert vega @ move == pytest.approx(float(up - down) / (2 * size), abs=slack)
    return risk
