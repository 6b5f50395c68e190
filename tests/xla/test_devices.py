"""What can be shown without a GPU: what the code lowers to for CUDA, and how accurate that is."""

import re

import jax
import numpy as np
import optax
import pytest
from samples import random_model, two_factor

import wishjax as wj
from wishjax._calibration import posing
from wishjax._calibration.choices import Choices
from wishjax._calibration.optimisers.batches import BatchShape, descend_all
from wishjax._calibration.optimisers.run import descend
from wishjax._calibration.targets.combined import targets
from wishjax._numerics import elementary
from wishjax._transform.engine import fastest
from wishjax._transform.problem import Problem
from wishjax._xla.fusion import stored

STRIKE, MATURITY = np.linspace(0.8, 1.2, 5), np.array([[0.1], [1.0], [5.0]])


def lowered(f, *arguments, platform="cuda"):
    return jax.jit(f).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()


def cuda_code(f, *arguments):
    """`f(*arguments)`, lowered for CUDA and then run on this machine."""
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: f(*tree.unflatten(leaves)))
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    exported = jax.export.export(flat, platforms=["cuda"], disabled_checks=anywhere)(*leaves)
    return exported.call(*leaves)


def cpu_code(f, *arguments):
    return jax.jit(f)(*arguments)


def rounded_products(text):
    """The matrix products that a GPU may run in TF32 if their type is float32."""
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", text)
    return [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]


def custom_calls(f, *arguments):
    text = lowered(f, *arguments)
    assert "stablehlo.multiply" in text
    assert rounded_products(text) == []
    return set(re.findall(r"custom_call @([\w.]+)", text))


def single(tree):
    return jax.tree.map(lambda x: x.astype(np.float32), tree)


@pytest.mark.parametrize("d", [2, 3])
def test_transforms_and_prices_lower_to_plain_operations(d):
    def total(model):
        transform = wj.laplace(model.process, 1.0, w=np.eye(d), v=np.eye(d))
        return transform + wj.charfn(model, 1.0, 1.0).real + wj.price(model, STRIKE, MATURITY).sum()

    model = random_model(np.random.default_rng(0), d)
    assert custom_calls(total, model) == custom_calls(jax.grad(total), model) == set()


@pytest.mark.parametrize("d", [2, 3])
def test_calibration_steps_stay_on_the_device(d):
    quotes = wj.Quotes(STRIKE, MATURITY, 0.2)
    loop = wj.CalibrationLoop(quotes, optax.adam(0.01), d=d)
    assert custom_calls(loop.step, loop.init()) == set()
    problem = posing.pose(targets(quotes, Choices(d=d)), Choices(d=d))
    arguments = problem.solver, problem.loss, problem.family.starts[0], 1
    assert all(name.startswith("cu") for name in custom_calls(descend, *arguments))


def test_runs_in_lockstep_stay_on_the_device():
    problem = posing.pose(targets(wj.Quotes(STRIKE, MATURITY, 0.2), Choices()), Choices())
    layout = BatchShape(jax.sharding.Mesh(jax.devices()[:1], "problem"), True, rows=2, width=4)
    one = problem.loss, problem.family.starts[:4], np.ones(4, np.int32)
    both = jax.tree.map(lambda a: np.stack([a, a]), one)
    calls = custom_calls(lambda *a: descend_all(layout, problem.solver, *a), *both)
    assert all(name.startswith("cu") for name in calls), calls


def test_single_precision():
    double = two_factor()
    for f, tolerance in (
        (lambda m: wj.charfn(m, np.linspace(0, 30, 31), MATURITY), 1e-5),
        (lambda m: wj.laplace(m.process, MATURITY, w=np.eye(2), v=np.eye(2)), 1e-5),
        (lambda m: wj.price(m, STRIKE, MATURITY), 3e-6),
    ):
        found = f(single(double))
        assert found.real.dtype == np.float32
        np.testing.assert_allclose(found, f(double), rtol=0, atol=tolerance)


def test_only_the_cpu_gets_its_special_forms():
    def transform(process):
        return fastest(2).flow(Problem(process, process.M, 1j * process.S0), MATURITY)

    cpu, cuda = (lowered(transform, two_factor().process, platform=x) for x in ("cpu", "cuda"))
    for special in (r"stablehlo\.divide.*complex", "stablehlo.floor"):
        assert re.search(special, cpu)
        assert not re.search(special, cuda)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("run", [cpu_code, cuda_code])
def test_elementary_functions_on_both_platforms(run, dtype):
    def functions(z):
        each = elementary.exp, elementary.log, elementary.sqrt, lambda z: elementary.turn(z.real)
        return [jax.jvp(jax.vmap(f), (stored(z),), (z,)) for f in each]

    rng = np.random.default_rng(0)
    given = np.exp(rng.uniform(-12, 4, 2000) + 1j * rng.uniform(-np.pi, np.pi, 2000)).astype(dtype)
    z, eps = given.astype(np.clongdouble), np.finfo(dtype).eps
    exp, log, sqrt, turn = np.exp(z), np.log(z), np.sqrt(z), np.exp(1j * z.real)
    truths = (exp, z * exp), (log, z / z), (sqrt, sqrt / 2), (turn, 1j * z.real * turn)
    for found, truth, floor in zip(run(functions, given), truths, (0, 1, 0, 0), strict=True):
        for x, y in zip(found, truth, strict=True):
            assert x.dtype == dtype
            assert (abs(np.asarray(x) - y) <= 8 * eps * (abs(y) + floor)).all()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_transforms_lowered_for_cuda_match_the_cpu(d):
    model, u = random_model(np.random.default_rng(d), d), np.linspace(0.1, 30, 31)
    found = cuda_code(lambda m: wj.charfn(m, u, MATURITY, method=fastest(d)), model)
    np.testing.assert_allclose(found, wj.charfn(model, u, MATURITY), rtol=0, atol=1e-12)


def public_calls(d):
    """For each public function that computes on the device, a call of it on a float32 process."""
    eye, key = np.eye(d, dtype=np.float32), jax.random.key(0)

    def asset(p):
        return wj.WishartSV(p, p.Q / 4, jumps=wj.Jumps(*single(np.array([0.1, -0.1, 0.1]))))

    def assets(p):
        return wj.WishartCorrelation(p, p.Q[0] / 4)

    def rates(p):
        return wj.WishartShortRate(p, eye)

    def forward_rates(p):
        return wj.WishartHJM(p, p.Q[0] / 4, np.float32([0, 10]), np.float32([[0.1] * d] * 2))

    def on_paths(f, *arguments):
        def call(p):
            paths = wj.simulate(forward_rates(p), [1.0], 8, key=key, steps=2)
            return f(forward_rates(p), paths, *arguments, curve=0.03)

        return call

    def valued(p):
        put = wj.contracts.Asian(1.0, [0.5, 1.0], call=False)
        return wj.value(wj.Snapshot(asset(p), 1.0), put, paths=512, key=key).value

    def on(model, names, *arguments, **keywords):
        return {
            name: lambda p, name=name: getattr(wj, name)(model(p), *arguments, **keywords)
            for name in names.split()
        }

    def same(p):
        return p

    return {
        **on(same, "laplace riccati", 1.0, eye, eye),
        **on(same, "algebraic_riccati explosion_time never_explodes", v=-eye),
        **on(same, "mean integrated_mean", 1.0),
        **on(same, "stationary_mean"),
        **on(asset, "charfn price model_vol greeks density digital_price local_vol", 1.0, 1.0),
        **on(asset, "variance_option_price vix_option_price", 0.2, 1.0),
        **on(asset, "moment_range variance_swap volatility_swap vix_future", 1.0),
        **on(asset, "forward_start_price", 1.0, 0.5, 1.0),
        **on(asset, "simulate", [1.0], 8, key=key, steps=2, integral=True),
        **on(
            asset, "monte_carlo", lambda x: x.log_return, [1.0], 128, key=key, steps=2, control=True
        ),
        **on(assets, "exchange_price covariance_swap", 1.0),
        **on(assets, "best_of_price worst_of_price spread_price geometric_basket_price", 1.0, 1.0),
        **on(rates, "bond_price zero_rate forward_rate par_rate", 1.0),
        **on(rates, "bond_option_price caplet_price", 0.9, 0.5, 1.0),
        **on(forward_rates, "swaption_price swaption_vol", 0.03, 1.0, 2.0, curve=0.03),
        **on(lambda p: p.S0[0, 0], "swap_rate", 1.0, 2.0),
        "deflator": on_paths(wj.deflator),
        "path_bond_price": on_paths(wj.path_bond_price, 1.0),
        "value": valued,
        **on(lambda p: p.S0, "black_price implied_vol", 1.0, 1.0),
    }


@pytest.mark.parametrize("name", public_calls(2))
def test_no_public_function_multiplies_in_tf32(name):
    assert rounded_products(lowered(public_calls(2)[name], single(two_factor().process))) == []


def test_every_public_function_is_checked_for_tf32():
    # The steps of calibration are checked by `custom_calls`. The rest read, write or explain.
    others = ["calibrate", "calibrate_many", "load", "save", "report", "setup", "why_no_vol"]
    functions = {name for name in wj.__all__ if name.islower() and callable(getattr(wj, name))}
    assert {name for name in functions if not name.startswith("read_")} == {
        *public_calls(2),
        *others,
    }


@pytest.mark.parametrize(
    "method", [wj.CameronMartin(), wj.Linearization(), wj.RungeKutta(8), wj.VariationOfConstants()]
)
def test_no_method_multiplies_in_tf32(method):
    """With a general drift, and matrices too large for their products to be written out."""
    process, eye = single(random_model(np.random.default_rng(0), 4, True).process), np.eye(4)
    text = lowered(lambda p: wj.laplace(p, 1.0, v=eye, method=method), process)
    assert "dot_general" in text
    assert rounded_products(text) == []


@pytest.mark.parametrize("name", wj.linalg.__all__)
def test_no_matrix_function_or_its_gradient_multiplies_in_tf32(name):
    f = jax.value_and_grad(lambda x: getattr(wj.linalg, name)(x).real.sum())
    text = lowered(f, np.eye(4, dtype=np.float32))
    assert "dot_general" in text
    assert rounded_products(text) == []
