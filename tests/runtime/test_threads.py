import jax
import jax.numpy as jnp
import pytest

from wishjax._runtime.threads import beside, in_parallel


def test_another_thread_keeps_this_ones_precision():
    with jax.enable_x64(False), beside(lambda: jnp.result_type(float)) as found:
        assert found.result() == "float32"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("debug_nans", True),
        ("default_matmul_precision", "highest"),
        ("numpy_rank_promotion", "raise"),
        ("default_device", "cpu"),
        ("disable_jit", True),
    ],
)
def test_workers_keep_the_callers_settings(name, value):
    def read(*_):
        return getattr(jax.config, f"jax_{name}")

    assert read() != value
    with getattr(jax, name)(value), beside(read) as found:
        assert [found.result(), *in_parallel(read, [1, 2], workers=2)] == [value] * 3
