"""A table's label tells optimisers apart without tracing them."""

import json
import types

import jax
import jax.numpy as jnp
import optax
from release import record

from wishjax._batch.optimiser_settings import settings

RATE = 0.1


class Decay:
    __slots__ = ("power",)

    def __init__(self, power):
        self.power = power

    def __call__(self, step):
        return (1 + step) ** -self.power


def described(optimizer):
    return json.dumps(settings(optimizer, []))


def optimisers():
    return [
        optax.adam(0.01),
        optax.adam(0.0100001),
        optax.adam(0.01, b2=0.99),
        optax.adam(0.01, nesterov=True),
        optax.adam(0.01, mu_dtype=jnp.float32),
        optax.adamw(0.01),
        optax.sgd(0.01),
        optax.lbfgs(),
        optax.lbfgs(memory_size=5),
        optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(7)),
        optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(7, slope_rtol=0.01)),
        *(optax.chain(optax.clip(x), optax.adam(0.01)) for x in (1e6, 1e7)),
        *(optax.adam(optax.piecewise_constant_schedule(0.1, {n: 0.5})) for n in (900, 901)),
        *(optax.inject_hyperparams(optax.adam)(jnp.array(x)) for x in (0.1, 0.2)),
        *(optax.noisy_sgd(0.1, key=jax.random.key(seed)) for seed in (0, 1)),
        *(optax.lookahead(optax.sgd(0.1), n, 0.5) for n in (2, 3)),
        *(optax.MultiSteps(optax.sgd(0.1), n) for n in (2, 3)),
        *(optax.sgd(Decay(power)) for power in (1, 2)),
        optax.sgd(lambda step: 0.1 / (1 + step)),
        optax.sgd(lambda step: 0.1 * (1 + step)),
        optax.sgd(jax.jit(lambda step: 0.2 * (1 + step))),
        optax.sgd(jax.jit(lambda step: 0.3 * (1 + step))),
    ]


def test_optimisers_differ_and_equal_ones_agree():
    found = list(map(described, optimisers()))
    assert len(set(found)) == len(found)
    assert list(map(described, optimisers())) == found
    assert not [text for text in found if " at 0x" in text]


def test_a_global_that_a_schedule_reads_counts(monkeypatch):
    config = types.ModuleType("config")
    optimizer, found = optax.sgd(lambda _: RATE * config.factor), set()
    for rate, config.factor in [(0.1, 1), (0.2, 1), (0.2, 2)]:
        monkeypatch.setitem(globals(), "RATE", rate)
        found.add(described(optimizer))
    assert len(found) == 3


def test_a_label_does_not_depend_on_the_code_that_jax_lowers(monkeypatch):
    options = {"optimizer": optax.adam(0.02)}
    before = record.label(options)
    monkeypatch.setattr(jax.stages.Lowered, "as_text", lambda *_, **__: "other code")
    assert record.label(options) == before
