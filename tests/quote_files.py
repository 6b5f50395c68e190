"""Fixtures for tests that write a file of quotes and read it back."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import wishjax as wj
from wishjax._market.inference.batched import Dividends, premiums


class Market:
    """A smooth arbitrage-free surface with known forwards, from which the tests write files."""

    date = datetime.date(2024, 3, 14)
    spot, rate, dividend = 5000.0, 0.045, 0.015

    def forward(self, maturity):
        return self.spot * np.exp((self.rate - self.dividend) * maturity)

    def vol(self, strike, maturity):
        k = np.log(strike / self.forward(maturity))
        return 0.2 - 0.2 * k + 0.3 * k**2

    def wide(self, strikes=range(4600, 5401, 50)):
        """One row for each expiry and strike, with exact call and put prices."""
        expiries = pd.to_datetime(["2024-04-19", "2024-06-21", "2024-12-20"])
        rows = [(expiry, float(strike)) for expiry in expiries for strike in strikes]
        frame = pd.DataFrame(rows, columns=["expiry", "strike"])
        T = (frame.expiry - pd.Timestamp(self.date)).dt.days / 365
        F, D, vol = self.forward(T), np.exp(-self.rate * T), self.vol(frame.strike, T)
        k, s = np.log(frame.strike / F), vol * np.sqrt(T)
        call = D * (F * ndtr(s / 2 - k / s) - frame.strike * ndtr(-s / 2 - k / s))
        put = call - D * (F - frame.strike)
        return frame.assign(T=T, forward=F, discount=D, vol=vol, call=call, put=put)

    def long(self, **keywords):
        """The same with one option a row, a bid, an ask and a symbol."""
        wide = self.wide(**keywords)
        frame = pd.concat([wide.assign(type=t, price=wide[t]) for t in ("call", "put")])
        symbol = [
            f"{r.expiry:%y%m%d}{r.type[0].upper()}{r.strike * 1000:08.0f}"
            for r in frame.itertuples()
        ]
        frame = frame.assign(date=self.date, bid=frame.price - 0.25, ask=frame.price + 0.25)
        return frame.assign(symbol=["SPXW" + text for text in symbol]).reset_index(drop=True)

    def chain(self, **keywords):
        return self.long(**keywords)[["date", "expiry", "type", "strike", "bid", "ask"]]

    def check(self, quotes, count=51, tolerance=1e-9):
        """Assert that the quotes are this market's."""
        assert len(quotes) == count
        assert set(np.round(quotes.maturity * 365, 9)) <= {36, 99, 281}
        np.testing.assert_allclose(quotes.forward, self.forward(quotes.maturity), rtol=tolerance)
        truth = self.vol(quotes.strike, quotes.maturity)
        np.testing.assert_allclose(quotes.implied_vol, truth, atol=tolerance)


@pytest.fixture(scope="module", autouse=True)
def _optimised_lattice():
    """Unlike the rest of the suite, the American pricer takes longer to run than to compile."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    premiums(np.zeros(1), 0.2, True, 0.0, Dividends(0.0, 0.0, 0.0))
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(scope="session")
def market():
    return Market()


@pytest.fixture
def write(tmp_path):
    """Save text, bytes or a DataFrame as a file."""

    def save(content, name="quotes.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def read(write):
    return lambda content, **keywords: wj.read_quotes(write(content), **keywords)
