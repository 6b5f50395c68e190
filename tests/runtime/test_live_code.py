"""Every kind of patch changes the digest under which a program is kept, or is refused."""

import functools
import importlib
import pickle
import pkgutil
from unittest import mock

import jax
import numpy as np
import pytest
from samples import two_factor

import wishjax as wj
from wishjax._numerics import elementary
from wishjax._runtime import live_code

MODEL = two_factor(jumps=wj.Jumps(0.3, -0.1, 0.15))


def digest_in_a_new_process():
    with mock.patch.object(live_code, "_first_seen", {}):
        try:
            return live_code.digest((wj.price, jax.tree.structure(MODEL)))
        except pickle.PicklingError:
            return "refused"


@pytest.mark.parametrize(
    ("owner", "name", "new"),
    [
        (elementary, "_PI_TAIL", 0.0),
        (elementary, "_SIN", np.zeros(11)),
        (elementary, "twice", elementary.size),
        (elementary, "scale", functools.partial(elementary.scale, x=2)),
        (elementary, "size", jax.vmap(elementary.size)),
        (elementary, "jnp", np),
        (elementary.polynomial, "__defaults__", ([1, 2],)),
        (elementary.twice, "__code__", elementary.size.__code__),
        (elementary.reciprocal, "jvp", None),
        (wj.Jumps, "added_to", wj.Jumps.mean_square),
        (wj.Wishart, "d", 3),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_patch_changes_the_digest_while_it_lasts(monkeypatch, owner, name, new):
    clean = digest_in_a_new_process()
    monkeypatch.setattr(owner, name, new)
    assert digest_in_a_new_process() not in (clean, "refused")
    monkeypatch.undo()
    assert digest_in_a_new_process() == clean != "refused"


@pytest.mark.parametrize("how", [{}, {"autospec": True}, {"new": lambda *_: 0}])
def test_mocks_and_a_users_code_are_refused(how):
    with mock.patch.object(wj.Jumps, "added_to", **how):
        assert digest_in_a_new_process() == "refused"


def test_code_that_changes_within_a_process_is_refused(monkeypatch):
    monkeypatch.setattr(live_code, "_first_seen", {})
    live_code.digest(wj.price)
    monkeypatch.setattr(elementary, "_PI_TAIL", 0.0)
    with pytest.raises(pickle.PicklingError, match="elementary"):
        live_code.digest(wj.price)


def test_every_program_can_be_kept():
    """A module that holds a lock or another library's function would lose that, in silence."""
    found = pkgutil.walk_packages(wj.__path__, "wishjax.")
    modules = [importlib.import_module(m.name) for m in found if "__main__" not in m.name]
    users = [m for m in modules if {"program", "small_program"} & vars(m).keys()]
    assert len(users) > 3
    live_code.digest(users)
