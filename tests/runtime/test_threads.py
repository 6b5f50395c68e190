import threading

import jax
import jax.numpy as jnp
import pytest

from wishjax._runtime.threads import beside, while_waiting


def test_another_thread_keeps_this_ones_precision():
    with jax.enable_x64(False), beside(lambda: jnp.result_type(float)) as found:
        assert found.result() == "float32"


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
