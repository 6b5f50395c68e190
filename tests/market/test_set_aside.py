"""The quotes that only the reader's default filters leave out."""

import datetime
import pickle

import numpy as np
import pandas as pd
from scipy.special import ndtr

import wishjax as wj

DAYS, STRIKES = np.array([3, 30, 90]), np.arange(86.0, 115)


def chain():
    """A flat vol of 25% and a forward of 100, with a spread of 2% of the time value."""
    days, strike = (x.ravel() for x in np.meshgrid(DAYS, STRIKES))
    k, s = np.log(strike / 100), 0.25 * np.sqrt(days / 365)
    call = 100 * ndtr(s / 2 - k / s) - strike * ndtr(-s / 2 - k / s)
    put, date = call - 100 + strike, datetime.date(2024, 3, 12)
    half, expiry = 0.01 * np.minimum(call, put), [date + datetime.timedelta(int(n)) for n in days]
    rows = pd.DataFrame({"date": date, "expiry": expiry, "strike": strike})
    sides = {"call": call, "put": put}.items()
    frame = pd.concat([rows.assign(type=t, bid=p - half, ask=p + half) for t, p in sides])
    return frame[np.tile(np.minimum(call, put) > 1e-3, 2)]


def test_short_expiries_and_far_strikes_are_kept_beside_the_quotes():
    quotes = wj.read_quotes(chain())
    whole = wj.read_quotes(chain(), min_maturity=0, max_deviations=np.inf)
    aside = quotes.set_aside
    assert sorted([*quotes.line, *aside.line]) == sorted(whole.line)
    assert set(np.round(365 * aside.maturity)) == {3, 30}
    np.testing.assert_allclose(aside.implied_vol, 0.25, atol=1e-4)
    np.testing.assert_allclose(aside.forward, 100, rtol=1e-6)


def test_what_the_user_filters_out_is_not_kept():
    assert wj.read_quotes(chain(), min_maturity=0.02, max_deviations=2).set_aside is None
    assert wj.read_quotes(chain())[:5].set_aside is None


def test_quotes_pickled_without_them_have_none():
    quotes = wj.Quotes(1.0, 1.0, 0.2)
    del vars(quotes)["set_aside"]
    assert pickle.loads(pickle.dumps(quotes))[:1].set_aside is quotes.set_aside is None
