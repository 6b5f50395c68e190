import threading

import jax
import jax.numpy as jnp
import pytest

from wishjax._runtime.threads import beside, in_parallel, while_waiting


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


def test_work_is_done_while_waiting_and_its_error_is_dropped():
    done = threading.Event()

    def work():
        done.set()
        raise ValueError

    with while_waiting(work, patience=0):
        assert done.wait(60)


def test_a_short_wait_starts_no_work_even_if_it_fails():
    calls = []
    with pytest.raises(KeyError), while_waiting(lambda: calls.append(1), patience=600):
        raise KeyError
    assert not calls
