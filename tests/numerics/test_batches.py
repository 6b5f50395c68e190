"""Cutting a batch into chunks, and padding it."""

import jax
import numpy as np
import pytest
from truth import assert_close

from wishjax._numerics.chunks import in_chunks
from wishjax._numerics.rows import on_padded


@pytest.mark.parametrize("size", [1, 7, 50])
def test_chunks_change_nothing(size):
    rng = np.random.default_rng(0)
    arrays = rng.normal(size=(5, 1, 3)), rng.normal(size=(13, 1, 2, 2)), None

    def f(x, y, _):
        return x * y.sum((-1, -2)), x[..., None] * y[..., 0]

    found = jax.jit(lambda *a: in_chunks(f, a, (0, 2, 2), size))(*arrays)
    for actual, expected in zip(found, f(*arrays), strict=True):
        assert_close(actual, expected, 1e-15)


@pytest.mark.parametrize(("length", "size"), [(0, 0), (1, 512), (512, 512), (513, 2048)])
def test_padding_repeats_valid_input_and_is_cut_off_again(length, size):
    def f(x, y):
        assert len(x) == size and (x > 0).all()
        return x * y

    x = 1.0 + np.arange(length)
    assert np.array_equal(on_padded(f, x, x), x * x)
