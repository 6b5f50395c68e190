import jax
import numpy as np
import pytest
from truth import assert_close

from wishjax._numerics.eigen import diagonalised
from wishjax._numerics.matrices import from_planes, to_planes


@pytest.mark.parametrize("d", [3, 6])
def test_eigenvectors(d):
    rng = np.random.default_rng(d)
    K = rng.normal(size=(60, d, d)) + 1j * rng.normal(size=(60, d, d))
    K[:10] = K[:10].real
    K[10:20] *= np.geomspace(1, 1e-6, d)
    K[20:25], K[25:30] = np.triu(K[20:25]), np.tril(K[25:30])
    K[30:35, :1, 1:] = K[30:35, 1:, :1] = 0
    K[35:40] = K[35:40] * np.append(np.ones(d - 1), 2) @ np.linalg.inv(K[35:40])
    K[40], K[41] = 0, np.eye(d)
    values, V, inverse = jax.jit(diagonalised)(to_planes(K, 1))
    V, inverse = from_planes(V), from_planes(inverse)
    assert_close(V @ inverse, np.eye(d), 1e-11)
    assert_close(V * values.T[:, None] @ inverse, K, 1e-11)
