"""Contracts and markets as JSON."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import calibration
import jaxbarrier as jb
from tests import kinds

OTHERS = [
    jb.Barrier(jb.Digital(below=1 / 3, power=-1), 1, upper=np.inf, knock="in", touched="upper"),
    jb.Barrier(jb.Cash(5e-324), 1e-9, lower=1, rebate=jb.Rebate(lower=2, at="expiry")),
    jb.Market(spot=1e-300, vol=jb.Curve([0.1, 0.7], [0.3, 0.2]), rate=jb.Curve(1, -0.0)),
    jb.CouponNote([0, 1, 2], lower=1, upper=np.inf, earned=1, lost=True),
    jb.HighLow(jb.LifeTable([0.1, 0.5, 1], 0.5, term=2)),
    jb.FloatingLookback("put", jb.Lifetime([0.1, 0.2], [2, -1]), fraction=0.9),
]


def assert_same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert (ours.shape, ours.tobytes()) == (theirs.shape, theirs.tobytes())


def test_every_kind_comes_back_bit_for_bit():
    batches = [list(kinds.build(kind, kinds.draw(3, 1))) for kind in kinds.CONTRACTS]
    stored = {"batches": batches, "others": OTHERS, "type": [kinds.one("KODI")[0]]}
    assert_same(jb.from_json(jb.to_json(stored)), stored)


def test_a_document_of_version_1_opens():
    trade, *_ = jb.from_json((Path(__file__).parents[2] / "examples" / "book.json").read_text())
    windows = jb.Windows([0, 0.5], [0.5, 1], lower=[80, 0], upper=[120, np.inf], lower_end=[85, 0])
    assert_same(trade["contract"], jb.ScheduledBarrier(jb.Call(100), 1, windows=windows))
    assert_same(
        trade["market"], jb.Market(spot=100, vol=jb.Curve([0.5, 1], [0.25, 0.2]), rate=0.03)
    )


def test_what_the_first_release_stored_opens():
    """Commit 72d50be wrote both files."""
    folder = Path(__file__).parent
    later = "Autocallable", "American"
    trades = {kind: list(kinds.one(kind)) for kind in kinds.CONTRACTS if kind not in later}
    assert_same(jb.from_json((folder / "released_72d50be.json").read_text()), trades)
    stored = pickle.loads((folder / "released_72d50be.pickle").read_bytes())
    assert_same(stored["trades"], trades)
    assert (stored["position"].quantity, stored["position"].underlying) == (3, "A")
    quote, fit = stored["quote"], stored["fit"]
    np.testing.assert_allclose(jb.price(quote.contract, fit.market), quote.price, rtol=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "has version 2, but this jaxbarrier reads version 1"),
        ('"strike"', '"strik"', "a Call has no 'strik': it takes strike"),
        ('"Call"', '"Cal"', "the type 'Cal' is not one of"),
        ("100.0", "-1", "strike is -1.0"),
        ("100.0", '"100"', "strike is '100', but must be a real number"),
        ("100.0", '100, "strike": 90', "the key 'strike' appears twice"),
        ('"format"', '"form"', "the JSON must be"),
    ],
)
def test_a_bad_document_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        jb.from_json(jb.to_json(jb.European(jb.Call(100), 1)).replace(old, new))


def test_code_is_not_stored():
    with pytest.raises(ValueError, match="a Quote cannot be stored, as it is no contract"):
        jb.to_json(calibration.Quote(jb.European(jb.Call(100), 1), 8))
    with pytest.raises(ValueError, match="a Custom cannot be stored, as it holds code"):
        jb.to_json(jb.European(jb.Custom(abs), 1))
