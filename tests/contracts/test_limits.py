"""Past each limit of the manual comes a refusal that names it, before anything is compiled."""

import numpy as np
import pytest

import calibration
import jaxbarrier as jb

DATES = np.arange(1, 10_002) / 10_001
MARKET = jb.Market(spot=100, vol=0.2)


def fit_of_too_many_values():
    surface = jb.LocalVol(DATES[:65], np.arange(50, 114), 0.2)
    quote = calibration.Quote(jb.European(jb.Call(100), 1), 8)
    return calibration.fit([quote], MARKET.replace(vol=surface))


PAST_THE_LIMIT = {
    "knots": ("10,?000", lambda: jb.Curve(DATES, 0.2)),
    "rows": ("10,?000", lambda: jb.LocalVol(DATES, [100], 0.2)),
    "levels": ("512", lambda: jb.LocalVol([1], np.arange(1, 514), 0.2)),
    "dividends": ("10,?000", lambda: jb.Dividends(DATES, 1e-4)),
    "fixings": ("10,?000", lambda: jb.Fixings(DATES, lower=80)),
    "windows": ("10,?000", lambda: jb.Windows(DATES - 1e-5, DATES, lower=80)),
    "KODI": ("10,?000", lambda: jb.KODI(DATES, lower=80, upper=120, rebate=110, floor=100)),
    "coupons": ("1,?00[01]", lambda: jb.CouponNote(DATES[:1002], lower=80, upper=120)),
    "calls": ("10,?000", lambda: jb.Autocallable(DATES, strike=100)),
    "watched": ("10,?000", lambda: jb.Autocallable([1], strike=100, lower=60, watched=DATES)),
    "lookback": ("10,?000", lambda: jb.HighLow(1, fixings=DATES)),
    "fitted values": ("4,?096", fit_of_too_many_values),
}


@pytest.mark.parametrize(("limit", "make"), PAST_THE_LIMIT.values(), ids=PAST_THE_LIMIT)
def test_too_many_are_refused_at_once(limit, make, new_programs):
    with pytest.raises(ValueError, match=limit):
        make()
    assert new_programs == []
