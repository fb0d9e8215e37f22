"""The table of methods, against the manual and the errors."""

import re
from pathlib import Path

import pytest

import jaxbarrier as jb
from jaxbarrier.pricers.methods import CONTRACTS, METHODS, method_for
from tests import kinds

MANUAL = (Path(__file__).parents[2] / "docs" / "contracts.md").read_text()
MODELS = "Curve", "LocalVol", "Dividends", "Heston", "VannaVolga"


def cells(name):
    """The row of the manual's table that the table of methods calls for."""

    def has(model, horizon):
        return (name, model, horizon) in METHODS

    def at(horizon):
        if has("flat", horizon) and has("Curve", "date") and not has("Curve", horizon):
            return "flat market"
        return "yes" if has("flat", horizon) or has("pair", horizon) else "no"

    first = "`PairMarket`" if has("pair", "date") else at("date")
    models = ("yes" if has(model, "date") else "no" for model in MODELS)
    return [first, *models, at("Lifetime"), at("LifeTable")]


def test_the_manuals_table_is_the_table_of_methods():
    table = MANUAL.partition("## What works with what")[2].partition("Each ")[0]
    rows = [line.strip("| ").split(" | ") for line in table.strip().splitlines()[2:]]
    stated = {name: rest for names, *rest in rows for name in re.findall(r"`(\w+)`", names)}
    assert stated == {kind.__name__: cells(kind.__name__) for kind in CONTRACTS}


def test_every_public_contract_has_a_row_and_a_sample():
    public = [getattr(jb, name) for name in jb.__all__]
    contracts = {x for x in public if isinstance(x, type) and issubclass(x, jb.Contract)}
    assert contracts - {jb.Contract} == set(CONTRACTS)
    assert {type(kinds.one(kind)[0]) for kind in kinds.CONTRACTS} == set(CONTRACTS)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("CorridorOption", "a CorridorOption has no method under a Curve: give flat numbers$"),
        ("Barrier at a Lifetime", "a Lifetime has no method .* flat numbers, or a LifeTable$"),
    ],
)
def test_a_pairing_with_no_row_says_what_would_work(kind, message):
    contract, market = kinds.one(kind)
    with pytest.raises(ValueError, match=message):
        method_for(contract, market.replace(vol=jb.Curve([1], [0.2])))


def test_the_wrong_kind_of_market_is_named():
    (option, market), (exchange, pair) = kinds.one("European"), kinds.one("Exchange")
    with pytest.raises(TypeError, match="must be a Market for a European"):
        jb.price(option, pair)
    with pytest.raises(TypeError, match="must be a PairMarket for a Exchange"):
        jb.price(exchange, market)
