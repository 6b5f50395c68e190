"""Warnings about what a model says where there are no quotes. Nothing is fitted here."""

import numpy as np
import pytest

import wishjax as wj
from wishjax._calibration.choices import Choices
from wishjax._calibration.diagnostics import plausibility
from wishjax._calibration.family import family
from wishjax._calibration.targets.combined import targets

STRIKES = np.linspace(0.9, 1.1, 9)


def heston(v0, kappa=2.0, theta=None, jumps=None):
    return wj.WishartSV.from_heston(v0, kappa, theta or v0, 0.01, 0.0, jumps=jumps)


def doubts(model, maturities, vols, **options):
    """Those of an automatic fit to flat smiles, had it ended at this model."""
    quotes = wj.Quotes(STRIKES, np.c_[maturities], np.c_[vols])
    choices = Choices(auto=True, d=1, clock=isinstance(model, wj.Clocked), starts=1, **options)
    found = targets(quotes, choices)
    return " ".join(plausibility.doubts(model, found.main, family(found, choices)))


@pytest.mark.parametrize(("vol", "vix"), [(0.44, 0.48), (0.18, 0.21), (0.02, 0.026)])
def test_a_vix_above_the_log_strip_is_doubted_at_any_level(vol, vix):
    found = doubts(heston(vix**2), [0.05, 0.1], [vol, vol])
    assert f"VIX of {100 * vix:.1f} is far above the {100 * vol:.1f}" in found
    assert not doubts(heston((1.05 * vol) ** 2), [0.05, 0.1], [vol, vol])


def test_a_steep_term_structure_between_distant_expiries_is_no_fault_of_the_tails():
    t, kappa = np.array([2 / 365, 1.0]), 10.0
    variance = 0.04 + (0.64 - 0.04) * -np.expm1(-kappa * t) / (kappa * t)
    model = heston(0.64, kappa, 0.04, wj.Jumps(1e-6, 0.0, 0.1))
    assert not doubts(model, t, np.sqrt(variance))


def test_one_late_expiry_does_not_support_another_vol_today():
    falling = heston(0.16, 5.0, 0.03)
    assert "Do not price before their expiry, in 365 days" in doubts(falling, [1.0], [0.21])
    assert not doubts(falling, [0.5, 1.0, 2.0], [0.28, 0.24, 0.21])
    assert not doubts(heston(0.05), [1.0], [0.21])


@pytest.mark.parametrize(
    ("rates", "step"),
    [([0.8, 0.5, 0.25], "+100%"), ([2, 3, 4], "-50%"), ([1, 1, 9], None), ([4, 4, 1], None)],
    ids=["slowing", "quickening", "an event", "back to the calendar"],
)
def test_a_trend_that_stops_with_the_clock_is_doubted(rates, step):
    times = np.array([0.5, 1.0, 1.5])
    found = doubts(wj.Clocked(heston(0.04), times, np.cumsum(rates) / 2), times, [0.2] * 3)
    assert f"forward vols step by {step} at the last expiry" in found if step else not found


def test_an_automatic_fit_is_not_told_to_be_automatic():
    runaway = wj.WishartSV(wj.Wishart([[0.04]], [[0.1]], [[0.1]], 1.0), [[-0.2]])
    found = doubts(runaway, [1.0], [0.2], bounds={"M": (0.05, 1)})
    assert "does not revert" in found
    assert "--auto" not in found
