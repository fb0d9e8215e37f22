"""Warnings of percentages, and of columns whose rows do not belong together."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import calibration
import greeks
import jaxbarrier as jb
from jaxbarrier.pricers import exchange
from jaxbarrier.pricers.pairing import warn_of_unpaired_quantity

MARKET = jb.Market(spot=100, vol=0.2)
PAIR = jb.PairMarket(spots=(100, 100), vols=(0.2, 0.3), correlation=0)
OPTION = jb.European(jb.Call(100), 1)
FRAME = pd.DataFrame({"level": [90.0, 100, 110], "years": [0.5, 1, 2]}, index=["a", "b", "c"])
OTHER = FRAME.iloc[::-1]
OPTIONS = jb.European(jb.Call(FRAME.level), FRAME.years)


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return caught


def pair(contract, market, quantity):
    return lambda: warn_of_unpaired_quantity(contract, market, quantity)


@pytest.mark.parametrize(
    ("action", "text"),
    [
        (lambda: jb.Market(spot=100, vol=20), "Market: vol has 20, which is 2,000%"),
        (
            lambda: MARKET.replace(rate=5).replace(spot=99),
            "5 percent was meant, give the fraction 0.05",
        ),
        (lambda: MARKET.replace(dividend=[0.01, -1.5]), "dividend has -1.5"),
        (lambda: MARKET.replace(vol=jnp.array([[20.0]])), "vol has 20"),
        (lambda: MARKET.replace(vol=jb.Curve.from_implied_vols([1, 2], [20, 22])), "vol has 20"),
        (lambda: MARKET.replace(rate=jb.Curve([1, 2], [0.5, 1])), "rate has 1,"),
        (lambda: PAIR.replace(vols=(20, 30)).replace(time=1), "PairMarket: vols has 20"),
        (lambda: PAIR.replace(dividends=(0, [0, 2])), "dividends has 2"),
        (lambda: PAIR.replace(rate=3), "rate has 3"),
        (lambda: calibration.Quote(OPTION, vol=20), "Quote: vol has 20"),
        (lambda: jb.from_json(jb.to_json(MARKET).replace("0.2", "20")), "vol has 20"),
        (lambda: jax.eval_shape(lambda spot: jb.Market(spot=spot, vol=20), 1.0), "vol has 20"),
        (
            lambda: jb.European(jb.Call(FRAME.level), OTHER.years).replace(payoff=jb.Put(1)),
            "European: payoff.strike and expiry have different indices",
        ),
        (lambda: OPTIONS.replace(expiry=OTHER.years), "payoff.strike and expiry have"),
        (lambda: MARKET.replace(spot=FRAME.level, time=OTHER.years), "spot and time have"),
        (lambda: PAIR.replace(spots=(FRAME.level, OTHER.level)), "spots[0] and spots[1] have"),
        (lambda: jb.Fixings(FRAME.years, lower=OTHER.level), "times and lower have"),
        (lambda: calibration.Quote(OPTIONS, OTHER.level), "contract.payoff.strike and price have"),
        (
            lambda: jb.price(OPTIONS, MARKET.replace(spot=OTHER.level)),
            "contract.payoff.strike and market.spot have",
        ),
        (lambda: jb.error_estimate(OPTIONS, MARKET.replace(spot=OTHER.level)), "market.spot have"),
        (lambda: greeks.compute(OPTIONS, MARKET.replace(spot=OTHER.level)), "market.spot have"),
        (
            lambda: jb.price(jb.European(jb.Call(FRAME[["level"]]), [1, 2, 3]), MARKET),
            "payoff.strike is a data frame of one column, so beside expiry it makes 9 trades of 3",
        ),
        (
            lambda: jb.price(OPTIONS, MARKET.replace(spot=pl.DataFrame({"spot": [1, 2, 3]}))),
            "market.spot is a data frame of one column",
        ),
        (pair(OPTIONS, MARKET, FRAME[["level"]]), "quantity is a data frame of one column"),
        (pair(OPTION, MARKET.replace(spot=FRAME[["level"]]), [1, 2, 3]), "beside quantity"),
        (pair(OPTIONS, MARKET, OTHER.level), "contract.payoff.strike and quantity have"),
    ],
)
def test_a_slip_warns_once_from_the_users_line(action, text):
    (warning,) = told(action)
    assert text in str(warning.message)
    assert (warning.category, warning.filename) == (jb.InputWarning, __file__)


@pytest.mark.parametrize(
    "action",
    [
        lambda: jb.Market(spot=100, vol=[0.2, 3], rate=0.6, dividend=-0.2, time=20),
        lambda: jax.eval_shape(lambda vol: MARKET.replace(vol=vol, rate=jb.Curve(1, vol)), 20.0),
        lambda: exchange.as_put(jb.Exchange(1), PAIR.replace(vols=(4, 4), correlation=-1)),
        lambda: jb.price(OPTIONS, MARKET.replace(spot=FRAME.level.copy())),
        lambda: jb.price(OPTIONS, MARKET.replace(spot=OTHER.level.to_numpy())),
        lambda: jb.price(OPTIONS, MARKET.replace(spot=OTHER.level[:1])),
        lambda: jb.price(OPTIONS, MARKET.replace(spot=FRAME[["level"]].to_numpy())),
        lambda: jb.price(OPTIONS, MARKET.replace(spot=FRAME[["level"]][:2])),
        lambda: OPTIONS.replace(payoff=jb.Put(OTHER.level), expiry=OTHER.years),
        lambda: jb.European(jb.Call(FRAME[["level"]]), FRAME[["years"]]),
        lambda: jb.Fixings([1, 2, 3], lower=FRAME[["level"]]),
        lambda: jb.ScheduledBarrier(
            jb.Call(OTHER.level), 2, fixings=jb.Fixings(FRAME.years, lower=1)
        ),
        pair(OPTIONS, MARKET, FRAME.level),
        pair(OPTIONS, MARKET.replace(spot=OTHER.level), OTHER.level),  # its price has warned
    ],
)
def test_what_may_well_be_meant_is_silent(action):
    assert not told(action)


def test_labels_stay_out_of_the_pytree_and_of_pickles():
    plain = jb.European(jb.Call(np.ones(3)), np.ones(3))
    assert jax.tree.structure(OPTIONS) == jax.tree.structure(plain)
    assert b"pandas" not in pickle.dumps(OPTIONS)
