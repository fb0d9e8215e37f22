"""Haug's tables."""

from collections import defaultdict

import numpy as np

import jaxbarrier as jb
from tests.published import table


def groups(name):
    """For each kind of barrier and option, its words and its columns of numbers."""
    found = defaultdict(list)
    for row in table(name):
        found[row.pop("barrier_type"), row.pop("option_type", None)].append(row)
    assert found
    for (kind, right), rows in found.items():
        yield kind, right, {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


def check(contract, x):
    market = jb.Market(spot=x["spot"], vol=x["vol"], rate=x["r"], dividend=x["q"])
    assert (abs(jb.price(contract, market) - x["value"]) <= x["tol"]).all()


def test_cash_digitals_with_one_barrier():
    for kind, right, x in groups("cash_digital_barrier"):
        way, knock = kind.split("_")
        payoff = jb.Digital(
            **{"above" if right == "call" else "below": x["strike"]}, amount=x["cash"]
        )
        level = {"lower" if way == "down" else "upper": x["barrier"]}
        check(jb.Barrier(payoff, x["T"], **level, knock=knock), x)


def test_double_touches():
    for kind, _, x in groups("double_touch"):
        if kind in ("kiko", "koki"):
            rebate = jb.Rebate(**{"lower" if kind == "kiko" else "upper": x["cash"]})
            terms = {"payoff": jb.Cash(0), "rebate": rebate}
        else:
            terms = {"payoff": jb.Cash(x["cash"]), "knock": kind.removeprefix("knock_")}
        check(jb.Barrier(expiry=x["T"], lower=x["lower"], upper=x["upper"], **terms), x)
