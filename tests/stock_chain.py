"""An invented chain of American calls and puts, priced under a known surface with dividends."""

from datetime import date, timedelta

import numpy as np

import jaxbarrier as jb

TODAY = date(2027, 1, 4)
EX_DAYS, AMOUNT = np.array([36, 127, 218, 309]), 1.2
DAYS, STRIKES = (39, 130, 221, 365), tuple(range(75, 131, 5))
MARKET = jb.Market(
    spot=100,
    vol=jb.LocalVol(
        [130 / 365, 1],
        [60, 85, 100, 115, 150],
        [[0.5, 0.34, 0.27, 0.23, 0.24], [0.42, 0.3, 0.25, 0.22, 0.21]],
    ),
    rate=0.045,
    cash_dividends=jb.Dividends(EX_DAYS / 365, AMOUNT),
)


def options(days, strikes):
    """The calls and the puts, with a row for each expiry."""
    expiries = np.array(days)[:, None] / 365
    return [jb.American(right(np.array(strikes, float)), expiries) for right in (jb.Call, jb.Put)]


def text(days, strikes, half_spread=0.02):
    """With bids and asks in whole cents."""
    calls, puts = (np.asarray(jb.price(side, MARKET)) for side in options(days, strikes))
    lines = [f"Invented chain,Spot: 100.00,Date: {TODAY}"]
    lines.append("Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask")
    for row, column in np.ndindex(calls.shape):
        mids = calls[row, column], puts[row, column]
        quotes = (f"{max(mid + way * half_spread, 0):.2f}" for mid in mids for way in (-1, 1))
        lines.append(f"{TODAY + timedelta(days[row])},{strikes[column]},{','.join(quotes)}")
    return "\n".join(lines) + "\n"
