"""The accelerators' way to fit, with starts and surfaces under `vmap`, against the serial way."""

import jax
import numpy as np
import pytest
from many_days import day

import wishjax as wj
from wishjax._calibration import driver, posing
from wishjax._calibration.choices import Choices
from wishjax._calibration.optimisers import batches
from wishjax._calibration.targets.combined import targets

PROGRAM = "jit(descend_all)"


@pytest.fixture
def calls(monkeypatch):
    """The problems and the starts of each call of the batched program."""
    shapes, program = [], batches._compiled()

    def call(layout, *arguments):
        shapes.append((layout.rows, layout.width))
        return program(layout, *arguments)

    call.lower = program.lower
    monkeypatch.setattr(batches, "_compiled", lambda: call)
    return shapes


def test_the_device_decides(monkeypatch):
    assert (batches.in_lockstep(), batches.batch_size()) == (False, 1)
    monkeypatch.setattr(type(jax.devices()[0]), "platform", "gpu")
    assert (batches.in_lockstep(), batches.batch_size()) == (True, batches.MOST_PROBLEMS)


def test_each_heat_of_one_surface_is_one_call_of_one_program(monkeypatch, calls, compiled):
    quotes, reports = day(0, expiries=14), []  # Enough expiries for heats on a sample
    serial = wj.calibrate(quotes, d=1, starts=7)
    assert calls == []
    monkeypatch.setattr(batches, "LOCKSTEP", True)
    fit = wj.calibrate(quotes, d=1, starts=7, progress=lambda *a: reports.append(a[:2]))
    assert (fit.steps, fit.converged) == (serial.steps, True)
    np.testing.assert_allclose(fit.fitted, serial.fitted, rtol=1e-7)
    assert reports == [(7, 12), (10, 12), (11, 12), (12, 12)]
    assert set(calls) == {(1, 8)}
    assert len(calls) <= len(reports)
    assert compiled.count(PROGRAM) == 1


def test_each_surface_of_a_batch_gets_its_own_fit(monkeypatch, calls, compiled):
    """The surfaces have two or three blocks of quotes, and the second batch is short."""
    days = [day(number, expiries=(13, 26)[number % 2]) for number in range(5)]
    serial = wj.calibrate_many(days, d=1, starts=3)
    monkeypatch.setattr(batches, "LOCKSTEP", True)
    monkeypatch.setattr(batches, "MOST_PROBLEMS", 3)
    monkeypatch.setattr(batches, "MOST_RUNS", 6)
    table = wj.calibrate_many(days, d=1, starts=3)
    assert table.steps.equals(serial.steps)
    np.testing.assert_allclose(table.rmse, serial.rmse, rtol=1e-7)
    assert calls == 2 * [(3, 2), (3, 2), (3, 1)]
    monkeypatch.setattr(batches, "batch_size", lambda: 5)  # More than one call holds
    assert wj.calibrate_many(days, d=1, starts=3).rmse.equals(table.rmse)
    assert compiled.count(PROGRAM) == 2


def test_a_start_without_finite_prices_spoils_no_other(monkeypatch):
    choices = Choices(d=1, starts=7)
    problem = posing.pose(targets(day(0), choices), choices)
    problem.family.starts[[0, 4]] = np.nan
    (serial,) = driver.race([problem])
    monkeypatch.setattr(batches, "LOCKSTEP", True)
    (found,) = driver.race([problem])
    assert found.steps == serial.steps
    assert found.best.loss == pytest.approx(serial.best.loss, rel=1e-9)


def test_a_device_with_little_memory_takes_fewer_runs_at_once(monkeypatch, calls):
    monkeypatch.setattr(batches, "LOCKSTEP", True)
    needs, needed_bytes = [], batches._needed_bytes
    monkeypatch.setattr(
        batches, "_needed_bytes", lambda *a: needs.append(needed_bytes(*a)) or needs[-1]
    )
    roomy = wj.calibrate(day(0), d=1, starts=7)
    allowed = int(0.9 * needs[0])
    monkeypatch.setattr(batches, "_USUAL_BYTES", 2 * allowed)
    calls.clear()
    cramped = wj.calibrate(day(0), d=1, starts=7)
    assert set(calls) == {(1, 4)}
    assert 0 < needs[-1] <= allowed
    assert cramped.steps == roomy.steps
    np.testing.assert_allclose(cramped.fitted, roomy.fitted, rtol=1e-7)
