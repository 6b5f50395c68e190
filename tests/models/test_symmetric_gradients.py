"""The gradient in a symmetric parameter is symmetric, so a gradient step keeps the model valid.

`test_derivatives.py` and `test_gradient.py` check the same of charfn, price and
monte_carlo, whose compiled gradients they have at hand.
"""

import contextlib
import inspect

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import random_model, random_semidefinite, random_symmetric

import wishjax as wj
from wishjax._numerics.parameters import parameters, symmetrised, with_parameters
from wishjax._transform.kernels.two_factor import TwoFactor

KERNEL = TwoFactor()  # It reads one triangle. Named, it compiles without its fallback.
RNG = np.random.default_rng(0)
SYMMETRIC = ("S0", "b", "Lambda", "v")


def volatility(d, general_b=True):
    model = random_model(RNG, d, general_b)
    jumps = wj.Jumps(0.3, -0.1, 0.1, Lambda=random_semidefinite(RNG, d))
    return wj.WishartSV(model.process, model.R, jumps=jumps)


def short_rate(d, general_b=True):
    return wj.WishartShortRate(volatility(d, general_b).process, random_semidefinite(RNG, d))


def symmetric_names(model):
    return [name for name in parameters(model) if name.rpartition(".")[2] in SYMMETRIC]


@pytest.mark.parametrize("d", [1, 2, 3])
def test_only_the_symmetric_parameters_are_symmetrised(d):
    nested = wj.Clocked(wj.Sum(volatility(d), volatility(1)), [1.0], [2.0])
    for model in (nested, short_rate(d)):
        change = jax.tree.map(lambda x: RNG.normal(size=x.shape), model)
        same, found = jax.jit(lambda m, dm: jax.jvp(symmetrised, (m,), (dm,)))(model, change)
        for name, x in parameters(change).items():
            assert np.array_equal(parameters(same)[name], parameters(model)[name])
            expected = (x + x.T) / 2 if name in symmetric_names(model) else x
            assert_allclose(parameters(found)[name], expected, rtol=1e-15)


class Transposed(Exception):
    pass


class Spy(np.ndarray):
    """Stands in for a traced S0, and stops the call as soon as it is transposed."""

    @property
    def mT(self):
        raise Transposed


TAKEN_BY = {
    "process": "laplace riccati mean integrated_mean stationary_mean",
    "one asset": (
        "charfn moment_range price model_vol greeks digital_price density local_vol monte_carlo "
        "forward_start_price variance_swap volatility_swap variance_option_price vix_future "
        "vix_option_price"
    ),
    "two assets": (
        "exchange_price spread_price best_of_price worst_of_price geometric_basket_price "
        "covariance_swap"
    ),
    "short rate": "bond_price zero_rate forward_rate par_rate bond_option_price caplet_price",
}


@pytest.mark.parametrize("kind", TAKEN_BY)
def test_every_function_symmetrises_its_model_first(kind, monkeypatch):
    """Compiling all these gradients would take minutes. The rest do not depend on S0, b or v."""
    one = volatility(2)
    model = {
        "process": one.process,
        "one asset": one,
        "two assets": wj.WishartCorrelation(one.process, [-0.5, 0.1]),
        "short rate": short_rate(2),
    }[kind]
    model = with_parameters(model, {"S0": np.asarray(one.process.S0).view(Spy)})
    monkeypatch.setattr("wishjax._numerics.parameters.is_traced", lambda _: True)
    for name in TAKEN_BY[kind].split():
        function, given = getattr(wj, name), {"payoff": abs}
        _, *others = inspect.signature(function).parameters.values()
        required = {p.name: given.get(p.name, 1.0) for p in others if p.default is p.empty}
        with contextlib.suppress(Transposed):
            function(model, **required)
            pytest.fail(f"{name} does not symmetrise its model")


@pytest.mark.parametrize(
    ("f", "model", "mode"),
    [
        (
            lambda m: wj.bond_price(m, 2.0, method=KERNEL),
            short_rate(2, general_b=False),
            jax.jacfwd,
        ),
        (lambda m: wj.mean(m, 2.0)[0, 1], volatility(3).process, jax.grad),
    ],
    ids=["bond_price", "mean"],
)
def test_against_differences(f, model, mode):
    value, gradient = jax.jit(f), parameters(jax.jit(mode(f))(model))
    for name in symmetric_names(model):
        x = parameters(model)[name]
        step = 1e-6 * random_symmetric(RNG, len(x))
        up, down = (value(with_parameters(model, {name: x + dx})) for dx in (step, -step))
        assert_allclose(gradient[name], gradient[name].T, rtol=1e-13)
        assert_allclose(np.vdot(gradient[name], step), (up - down) / 2, rtol=1e-6)


def test_the_arguments_w_and_v():
    process = volatility(2, general_b=False).process
    slopes = jax.jacfwd(lambda w, v: wj.laplace(process, 1.0, w, v, method=KERNEL), (0, 1))
    for slope in jax.jit(slopes)(*(random_semidefinite(RNG, 2) for _ in range(2))):
        assert slope[0, 1] == slope[1, 0] != 0
