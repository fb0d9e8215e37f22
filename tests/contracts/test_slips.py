"""Terms that are valid, but likely not what was meant."""

import warnings

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from jaxbarrier import advance

CALL, DATES = jb.Call(100), [0, 0.5, 1, 1.5]
KODI = jb.KODI(DATES[1:], lower=80, upper=120, rebate=130, floor=100)
NOTE = jb.CouponNote(DATES, lower=80, upper=120, floor=2)
CORRIDOR = jb.CorridorOption(jb.Put(0.5), 1, lower=90)
FIXED = jb.ScheduledBarrier(CALL, 1, fixings=jb.Fixings([0.5, 1], lower=90))


def check(action, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    found = [(x.category, x.filename, str(message) in str(x.message)) for x in caught]
    assert found == ([] if message is None else [(jb.InputWarning, __file__, True)])


@pytest.mark.parametrize(
    ("contract", "changes", "message"),
    [
        (KODI, {"upper": [120, 115, 110], "rebate": [1, 2, 3]}, "upper has 3 entries"),
        (KODI, {"upper": [120, 115]}, None),
        (KODI, {"upper": [120, 115, 110], "dates": [DATES[1:]]}, None),
        (NOTE, {"coupon": [1, 2, 3]}, "not terms by date"),
        (NOTE, {"lower": [70, 75, 80, 85]}, "not terms by date"),
        (NOTE, {"lower": [70], "dates": [0, 1]}, None),
        (jb.Barrier(CALL, 1, lower=80), {"rebate": jb.Rebate(upper=2)}, "no upper barrier"),
        (jb.Barrier(CALL, 1, lower=0, upper=120), {"rebate": jb.Rebate(lower=2)}, "no lower"),
        (jb.Barrier(CALL, 1, lower=[0, 80]), {"rebate": jb.Rebate(lower=2, untouched=1)}, None),
        (FIXED, {"rebate": jb.Rebate(upper=2)}, "no upper barrier"),
        (FIXED, {"rebate": jb.Rebate(lower=2)}, None),
    ],
)
def test_terms_that_cannot_mean_what_they_say(contract, changes, message):
    check(lambda: contract.replace(**changes), message)


def test_traced_terms_do_not_warn():
    def build(levels):
        KODI.replace(upper=levels)
        jb.Barrier(CALL, 1, lower=80, rebate=jb.Rebate(upper=levels))

    check(lambda: jax.eval_shape(build, np.full(3, 120.0)), None)


@pytest.mark.parametrize(
    ("contract", "time", "message"),
    [
        (CORRIDOR.replace(accrued=0.3), 0.2, "accrued is 0.3, but market.time is only 0.2"),
        (CORRIDOR.replace(accrued=0.1 * 3), 0.3, None),
        (CORRIDOR.replace(accrued=0.3), 0, None),
        (CORRIDOR.replace(accrued=30), 0, "not days"),
        (CORRIDOR.replace(accrued=np.array([3.0])), 0, None),
        (NOTE, 0.6, "earned is not given"),
        (NOTE.replace(lower=70), 1.5, "earned is not given"),
        (jb.StructuredFloor(DATES, lower=80, upper=120, floor=2), 0.6, "earned is not given"),
        (NOTE, 0.5, None),
        (NOTE, 2, None),
        (NOTE.replace(earned=0), 0.6, None),
        (NOTE.replace(floor=0), 0.6, None),
        (advance(NOTE, [0.5], [70]).contract, 0.6, None),
        (advance(NOTE, [0.4], [70]).contract, 0, "its history ends at 0.4, but market.time is 0"),
        (advance(NOTE, [0.4], [70]).contract, 0.5, None),
        (advance(NOTE, [0.4], [70]).contract, 0.6, "past its date 0.5"),
        (advance(FIXED, [0.4], [100]).contract, 0.6, "past its date 0.5"),
        (advance(FIXED.replace(touched="lower"), [0.4], [100]).contract, 0.6, None),
    ],
)
def test_a_history_that_does_not_suit_the_markets_time(contract, time, message):
    market = jb.Market(spot=100, vol=0.2, time=time)
    check(lambda: contract._warn_of_slips_in(market), message)


@pytest.mark.parametrize("count", [1, 3])
def test_a_files_running_trades_do_not_warn(count, tmp_path):
    lines = ["contract,payoff,strike,expiry,dates,lower,accrued,floor,earned,spot,vol"]
    lines += ["corridor_option,put,1,0.25,,90,0.8,,,100,0.2"] * count
    lines += [f"coupon_note,,,,-1;-0.5;0.5,{80 + i},,2,0,100,0.2" for i in range(count)]
    (path := tmp_path / "book.csv").write_text("\n".join(lines))
    check(lambda: [x.contract._warn_of_slips_in(x.market) for x in greeks.read_book(path)], None)
