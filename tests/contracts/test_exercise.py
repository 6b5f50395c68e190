"""The backward regression, apart from any product."""

import numpy as np

from wishjax._contracts import exercise


def test_the_regression_finds_a_known_rule():
    """Of independent uniform offers, the last but one is taken above 1/2, and one before at 5/8."""
    offers = np.random.default_rng(0).uniform(size=(2, 20_000, 3))
    rule = exercise.learn(offers[0], offers[0][:, None])
    taken = exercise.stopping(rule, offers[1], offers[1][:, None])
    best = np.where(offers[1, :, 0] > 5 / 8, 0, np.where(offers[1, :, 1] > 1 / 2, 1, 2))
    assert np.mean(taken == best) > 0.985
