"""The whole table of methods, at the edges: dates, levels, and each way to call a price."""

from functools import cache

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests.pairings import CONTRACT_DATE, END, LOWER, MARKET_DATE, PAIRINGS, UPPER, Pairing
from tests.sweeps import sliced

QUICK = [Pairing(kind, "flat", "date") for kind in ("NoTouch", "HighLow")]
PLAIN_SPOTS, PLAIN_TIME, MOMENT = [95.0, 110.0, 80.0, 125.0], 0.3, 1e-8
UNRESOLVED = "gamma", "LifeTable"  # a hair from a barrier, as the manual says
ROUNDING = [0, -2e-16, 9e-13, 2e-16, -9e-13]


def _around(level, inwards):
    """A little beyond it, a rounding error beyond, on it; and the same two inside."""
    beyond, inside = (np.nextafter(level, level + way) for way in (-inwards, inwards))
    return [level - 1e-7 * inwards, beyond, level, inside, level + 1e-7 * inwards]


class Grid:
    """Prices and Greeks by time and spot. A trade of many passes is slow, and takes fewer."""

    def __init__(self, pairing):
        is_slow = pairing.is_lookback and pairing.model not in ("flat", "Curve")
        is_slow |= pairing[1:] == ("Curve", "LifeTable") and pairing.kind != "European"
        self.rounding = ROUNDING[:3] if is_slow else ROUNDING
        self.plain = [95.0, 125.0] if is_slow else PLAIN_SPOTS
        self.levels = [] if is_slow else [_around(LOWER, 1), _around(UPPER, -1)]
        self.spots = self.plain + [spot for level in self.levels for spot in level]
        # Greeks on a contract's date are their limits from before, and on a market's from after.
        self.near = {CONTRACT_DATE: -MOMENT, MARKET_DATE: MOMENT, END: -MOMENT}
        if pairing.horizon == "LifeTable":  # a birthday is like a knot
            self.near[CONTRACT_DATE] = MOMENT
        self.times = [date + x for date, near in self.near.items() for x in (*self.rounding, near)]
        self.times += [PLAIN_TIME, END + 2e-12]
        market = pairing.market(np.array(self.spots), np.array(self.times)[:, None])
        self.found = greeks.compute(pairing.contract, market).as_dict()
        self.prices = np.asarray(jb.price(pairing.contract, market))

    def at(self, name, times, spots=None):
        rows = [self.times.index(time) for time in times]
        columns = [self.spots.index(spot) for spot in spots or self.spots]
        return np.asarray(self.found[name])[..., rows, :][..., columns]


grid_of = cache(Grid)


@pytest.fixture(scope="module", params=sliced(PAIRINGS, QUICK), ids=str)
def pairing(request):
    return request.param


def assert_alike(found, expected, name, pairing, greek_share=1e-3):
    """To the manual's accuracy for a price, and to a share of its size for a Greek."""
    is_price = name == "price"
    limits = (
        {"atol": pairing.tolerance, "rtol": 0}
        if is_price
        else dict.fromkeys(("atol", "rtol"), greek_share)
    )
    np.testing.assert_allclose(*np.broadcast_arrays(found, expected), **limits, err_msg=name)


def test_all_is_finite_and_the_greeks_come_with_the_same_price(pairing):
    grid = grid_of(pairing)
    assert [name for name, x in grid.found.items() if not np.isfinite(x).all()] == []
    assert_alike(grid.found["price"], grid.prices, "price", pairing)


def test_a_rounding_error_from_a_date_is_that_date(pairing):
    grid = grid_of(pairing)
    for name in grid.found:
        for date in grid.near:
            spots = grid.plain if (name, pairing.horizon) == UNRESOLVED else None
            found = grid.at(name, [date + x for x in grid.rounding], spots)
            assert_alike(found, found[..., :1, :], name, pairing)


def test_greeks_on_a_date_are_their_limits(pairing):
    grid = grid_of(pairing)
    spots = [95.0] if pairing.is_lookback else grid.plain  # one on its extreme has no limit
    for name in grid.found:
        for date, near in grid.near.items():
            if (date, pairing.horizon) == (END, "LifeTable"):  # the cover ends before that day
                continue
            on_date, limit = (grid.at(name, [time], spots) for time in (date, date + near))
            np.testing.assert_allclose(
                on_date, limit, rtol=1e-3, atol=1e-3, err_msg=f"{name} {date}"
            )


def test_a_level_belongs_to_the_side_beyond_it(pairing):
    grid, times = grid_of(pairing), [PLAIN_TIME, CONTRACT_DATE, END]
    for name in ["price"] if pairing.is_lookback else grid.found:
        for level in grid.levels:
            found = grid.at(name, times, level)
            sides = [found[..., :3], found[..., 3:]]
            if pairing.kind == "CorridorOption" and name in ("gamma", "theta"):
                sides = [found[..., :2], found[..., 3:]]  # they jump on the level itself
            for side in sides[:1] if (name, pairing.horizon) == UNRESOLVED else sides:
                np.testing.assert_allclose(
                    *np.broadcast_arrays(side, side[..., :1]), rtol=1e-3, atol=1e-3, err_msg=name
                )


def test_the_last_day_pays_what_history_does_and_later_days_nothing(pairing):
    grid = grid_of(pairing)
    if pairing.horizon == "Lifetime":  # it has no memory, and no last day
        assert_alike(grid.prices, grid.prices[:1], "price", pairing)
        return
    assert not grid.at("price", [END + 2e-12]).any()
    if pairing.horizon == "date":
        closes = ([[x], [100]] if pairing.model == "pair" else [x] for x in grid.spots)
        paid = [jb.advance(pairing.contract, [END], close).paid for close in closes]
        np.testing.assert_allclose(grid.at("price", [END])[0], paid, atol=1e-9)


def test_alone_in_a_book_and_under_jit_and_vmap(pairing):
    grid, contract = grid_of(pairing), pairing.contract
    spots, times = np.array([95.0, 125.0]), np.array([PLAIN_TIME, CONTRACT_DATE + 9e-13])
    expected = np.diagonal(grid.at("price", list(times), list(spots)))
    markets = list(map(pairing.market, spots, times))
    jitted = jax.jit(jb.price)
    for found in (
        [jb.price(contract, market) for market in markets],
        greeks.book([greeks.Position(contract, market) for market in markets], names=[]).price,
        [jitted(contract, market) for market in markets],
        jax.vmap(lambda spot, time: jb.price(contract, pairing.market(spot, time)))(spots, times),
    ):
        assert_alike(found, expected, "price", pairing)


def test_a_model_at_rest_is_the_flat_market(pairing):
    """Level curves, a flat `LocalVol`, dividends of 0, a still `Heston`, and no smile."""
    if pairing.model in ("flat", "pair"):
        pytest.skip("it is the flat market")
    grid, flat = grid_of(pairing), grid_of(pairing._replace(model="flat"))
    times = [PLAIN_TIME, CONTRACT_DATE]
    market = pairing.market(np.array(grid.spots), np.array(times)[:, None], stir=0)
    for name, found in greeks.compute(pairing.contract, market).as_dict().items():
        assert_alike(found, flat.at(name, times, grid.spots), name, pairing)
