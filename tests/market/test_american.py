"""American chains priced by QuantLib, read back as European vols and forwards."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import wishjax as wj
from wishjax._market.inference.batched import Dividends, premiums

TODAY, SPOT = ql.Date(12, 3, 2024), 100.0
QUARTERLY = [(day, 0.8) for day in range(24, 800, 91)]


def prices(strike, days, vol, rate, dividend_yield=0.0, cash=()):
    """The American call and put, the European call and put, and the forward."""
    ql.Settings.instance().evaluationDate = TODAY
    count, expiry = ql.Actual365Fixed(), TODAY + int(days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count))
            for r in (dividend_yield, rate)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count)),
    )
    paid = [(day, amount) for day, amount in cash if day <= days]
    american = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
    european = ql.AnalyticEuropeanEngine(process)
    if paid:
        schedule = [ql.FixedDividend(amount, TODAY + day) for day, amount in paid]
        american = european = ql.FdBlackScholesVanillaEngine(process, schedule, 100, 150)
    found = []
    for exercise, engine in (
        (ql.AmericanExercise(TODAY, expiry), american),
        (ql.EuropeanExercise(expiry), european),
    ):
        for kind in (ql.Option.Call, ql.Option.Put):
            option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, float(strike)), exercise)
            option.setPricingEngine(engine)
            found.append(option.NPV())
    carry = rate - dividend_yield
    escrowed = SPOT - sum(amount * np.exp(-carry * day / 365) for day, amount in paid)
    return *found, escrowed * np.exp(carry * days / 365)


def chain(rate, level=0.25, expiries=(30, 120, 365, 730), **dividends):
    """Quotes to the cent with a skew, beside the true forwards and European vols."""
    rows = []
    for days in expiries:
        for z in np.linspace(-1.8, 1.5, 12):
            strike = round(SPOT * np.exp(z * level * np.sqrt(days / 365)), 1)
            rows.append(
                (days, strike, *prices(strike, days, level * (1 - 0.15 * z), rate, **dividends))
            )
    wide = pd.DataFrame(
        rows, columns=["days", "strike", "call", "put", "euro_call", "euro_put", "true_forward"]
    )
    T = wide.days.to_numpy() / 365
    above = wide.strike > wide.true_forward
    terms = wide.strike.to_numpy(), T, wide.true_forward.to_numpy(), np.exp(-rate * T)
    wide["true_vol"] = wj.implied_vol(
        np.where(above, wide.euro_call, wide.euro_put), *terms, above.to_numpy()
    )
    long = pd.concat([wide.assign(type=t, mid=wide[t]) for t in ("call", "put")], ignore_index=True)
    half = 0.01 + 0.004 * long.mid
    long = long.assign(bid=(long.mid - half).round(2), ask=(long.mid + half).round(2), spot=SPOT)
    return long[["days", "strike", "type", "bid", "ask", "spot"]], long


def errors(quotes, truth):
    rows = truth.iloc[quotes.line - 2]
    return abs(quotes.implied_vol - rows.true_vol).max(), abs(
        quotes.forward / rows.true_forward - 1
    ).max()


def assert_right(quotes, truth, least=40):
    vol, forward = errors(quotes, truth)
    assert (len(quotes) >= least, vol < 0.004, forward < 0.0025) == (True,) * 3, (
        len(quotes),
        vol,
        forward,
    )


MARKETS = {
    "no dividend": {"rate": 0.05},
    "a yield": {"rate": 0.05, "dividend_yield": 0.02},
    "hard to borrow": {"rate": 0.03, "dividend_yield": 0.12, "level": 0.6},
    "cash": {"rate": 0.05, "cash": QUARTERLY},
    "cash at low rates": {"rate": 0.005, "cash": QUARTERLY},
    "yearly cash": {"rate": 0.03, "cash": [(60, 4.0), (425, 4.0)]},
}


@pytest.mark.parametrize("name", MARKETS)
def test_vols_and_forwards_are_recovered(name):
    frame, truth = chain(**MARKETS[name])
    for quotes in (
        wj.read_quotes(frame),
        wj.read_quotes(frame.drop(columns="spot")),
        wj.read_quotes(frame, rate=MARKETS[name]["rate"], exercise="american"),
    ):
        assert_right(quotes, truth)
        assert "American" in str(quotes)
        assert not quotes.warnings


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.05, 0), (0.02, 0.08), (0.1, 0.1)])
def test_premiums(rate, dividend_yield):
    strike, days, vol = (x.ravel() for x in np.meshgrid([70, 95, 105, 140], [20, 700], [0.15, 0.6]))
    *values, forward = np.array(
        [prices(*x, rate, dividend_yield) for x in zip(strike, days, vol, strict=True)]
    ).T
    T = days / 365
    terms = np.log(strike / forward), vol * np.sqrt(T), np.array([[True], [False]]), rate * T
    found = premiums(*terms, Dividends(dividend_yield * T, 0, 0)) * forward * np.exp(-rate * T)
    vega = SPOT * np.sqrt(T / 2 / np.pi)  # at the money
    np.testing.assert_array_less(abs(found - np.subtract(values[:2], values[2:])) / vega, 0.0015)


@pytest.fixture(scope="module")
def simple():
    return chain(0.05, expiries=(365,), dividend_yield=0.01)


@pytest.mark.parametrize("evidence", [{"ticker": "ABC"}, {"exercise_style": "A"}])
@pytest.mark.parametrize("single", [False, True])
def test_puts_alone(simple, evidence, single):
    frame, truth = simple
    frame = frame.assign(mid=truth.mid).drop(columns=["bid", "ask"]) if single else frame
    quotes = wj.read_quotes(
        frame[12:].assign(**evidence), rate=0.05, dividend=0.01, maturity_unit="days"
    )
    assert_right(quotes, truth[12:], least=6)
    assert ("early exercise" in quotes.dropped) == single


def test_puts_alone_with_no_evidence_are_doubted():
    strike = np.arange(80.0, 125, 5)
    price = np.asarray(wj.black_price(0.25, strike, 1.0, 100 * np.exp(0.05), np.exp(-0.05), False))
    puts = pd.DataFrame(
        {"days": 365, "type": "put", "strike": strike, "bid": price - 0.01, "ask": price + 0.01}
    )
    assert "exercise=" in " ".join(wj.read_quotes(puts, spot=100, rate=0.05).warnings)
    settled = wj.read_quotes(puts, spot=100, rate=0.05, exercise="european")
    assert "exercise=" not in " ".join(settled.warnings)


def test_the_keyword_and_the_column_decide(simple):
    frame, truth = simple
    for quotes in (
        wj.read_quotes(frame, exercise="european"),
        wj.read_quotes(frame.assign(style="E")),
    ):
        assert errors(quotes, truth)[1] > 0.005
        assert quotes.warnings
    assert_right(wj.read_quotes(frame.assign(style="E"), exercise="american"), truth, least=10)


def test_european_prices_overrule_a_name_that_seems_a_stocks(market):
    quotes = wj.read_quotes(market.chain().assign(ticker="ABC"))
    market.check(quotes)
    assert "European" in str(quotes)
