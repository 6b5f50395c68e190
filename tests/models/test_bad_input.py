import subprocess
import sys

import jax
import numpy as np
import pytest
from samples import two_factor

import wishjax as wj

EYE = np.eye(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"S0": [0.04, 0.04]}, r"S0 must be a square matrix.*\(2,\)"),
        ({"S0": [[1, 2], [3]]}, "S0 must be a rectangular array"),
        ({"S0": [[1, 0.5], [0, 1]]}, "S0 must be symmetric"),
        ({"S0": [[1, 2], [2, 1]]}, "S0 must be positive semidefinite.*-1"),
        ({"M": np.eye(3)}, r"M must have shape \(2, 2\), got shape \(3, 3\)"),
        ({"M": 1j * EYE}, "M must hold real numbers"),
        ({"Q": [[np.nan, 0], [0, 1]]}, "Q must be finite, got nan"),
        ({"alpha": 0.6}, "alpha must be at least d - 1 = 1.*gindikin=False.*0.6"),
        ({"alpha": -0.1, "gindikin": False}, "alpha must be non-negative"),
        ({"alpha": None}, "exactly one of alpha and b, got neither"),
        ({"b": EYE}, "exactly one of alpha and b, got both"),
        ({"alpha": None, "b": 0.01 * EYE}, r"b - \(d - 1\) QᵀQ must be positive semidefinite"),
        ({"R": 1.01 * EYE}, "R must have spectral norm at most 1, got 1.01"),
        ({"jumps": 0.1}, "jumps must be a Jumps"),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises(ValueError, match=message):
        two_factor(**changes)


def test_boundaries_are_valid():
    Q = np.array([[0.3, 0.1], [0.2, 0.7]])
    model = two_factor(S0=np.outer([0.1, 0.3], [0.1, 0.3]), Q=Q, alpha=None, b=Q.T @ Q, R=-EYE)
    assert model.process.d == 2
    assert two_factor(alpha=0.6, gindikin=False).process.alpha == 0.6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: wj.laplace(m.process, -1.0), "t must be non-negative, got -1.0"),
        (lambda m: wj.laplace(m, 1.0), "process must be a Wishart, got WishartSV"),
        (lambda m: wj.laplace(m.process, 1, v=np.eye(3)), r"v must have shape \(..., 2, 2\)"),
        (lambda m: wj.laplace(m.process, 1, w=[[1, 1], [0, 1]]), "w must be symmetric"),
        (lambda m: wj.laplace(m.process, 1, method="fast"), "method must be an instance"),
        (lambda m: wj.charfn(m, np.ones(3), np.ones(2)), r"broadcast together, got u \(3,\)"),
        (lambda m: wj.charfn(jax.tree.map(lambda x: x[None], m), 1, 1), "use jax.vmap"),
        (lambda m: wj.charfn(m, np.nan, 1), "u must be finite"),
        (lambda m: wj.price(m, [1, -2], 1), "strike must be non-negative, got -2.0 at index 1"),
        (lambda m: wj.price(m, 1, -1), "maturity must be non-negative"),
        (lambda m: wj.price(m, 1, 1, forward=0), "forward must be positive"),
        (lambda m: wj.price(m, 1, 1, call="put"), "call must be True or False"),
        (lambda m: wj.price(wj.WishartCorrelation(m.process, [0, 0]), 1, 1), "asset must be"),
        (lambda m: wj.WishartCorrelation(m.process, [1, 1]), "rho must have norm at most 1"),
        (lambda m: wj.WishartSV.from_heston(0.04, 1, 0.04, 0.3, -1.2), "rho must be between"),
        (lambda m: wj.Jumps(-1, 0, 0.1), "intensity must be non-negative"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(two_factor())


def test_import_changes_no_setting_and_single_precision_warns_once():
    script = """
import warnings, jax
before = dict(jax.config.values)
import wishjax as wj
for name in wj.__all__:
    getattr(wj, name)
assert all(jax.config.values[key] == value for key, value in before.items())
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for _ in range(2):
        wj.WishartSV.from_heston(0.04, 1.5, 0.04, 0.3, -0.7)
print(len(caught), caught[0].message)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert output.stdout.startswith("1 float64 is off"), output.stderr
    assert 'jax.config.update("jax_enable_x64", True)' in output.stdout
