"""The rules of the manual's page on history, as a plain loop over one trade's days."""

import math
from types import SimpleNamespace

import numpy as np

import jaxbarrier as jb

DAY = 1 / 64  # exact in binary, so that the loop can compare dates with ==


def days(seed, count=80):
    """Invented `(time, close, high, low)` of each day."""
    rng = np.random.default_rng(seed)
    closes = 100 * np.exp(np.cumsum(rng.normal(0, 0.025, count)))
    highs, lows = (closes * np.exp(sign * rng.exponential(0.01, count)) for sign in (1, -1))
    return np.array([DAY * np.arange(count), closes, highs, lows]).T


def _payoff(payoff, price):
    if isinstance(payoff, jb.Call):
        return max(price - payoff.strike, 0)
    if isinstance(payoff, jb.Put):
        return max(payoff.strike - price, 0)
    return float(payoff.amount)


def _entries(values, count):
    return [None] * count if values is None else np.broadcast_to(values, count).tolist()


def _side_touched(option, time, close, high, low):
    tests = []  # of a side, its level, and the price that it sees
    if not isinstance(option, jb.ScheduledBarrier):
        tests += [("lower", option.lower, low), ("upper", option.upper, high)]
    windows, fixings = getattr(option, "windows", None), getattr(option, "fixings", None)
    for side, price in ("lower", low), ("upper", high):
        if windows is not None and getattr(windows, side) is not None:
            count = len(windows.starts)
            lines = (_entries(getattr(windows, side + x), count) for x in ("", "_end"))
            for start, end, first, last in zip(windows.starts, windows.ends, *lines, strict=True):
                if start <= time <= end and 0 < first < math.inf:
                    level = first * ((last or first) / first) ** ((time - start) / (end - start))
                    tests.append((side, level, close if time == start else price))
        if fixings is not None:
            levels = _entries(getattr(fixings, side), len(fixings.times))
            dated = zip(fixings.times, levels, strict=True)
            tests += [(side, level, close) for date, level in dated if date == time]
    for side, level, price in sorted(tests, key=lambda test: test[0]):
        if level is not None and (price <= level if side == "lower" else price >= level):
            return side
    return None


def _barrier(option, rows):
    payoff, knock, rebate = jb.Cash(0), "out", jb.Rebate()
    if isinstance(option, jb.NoTouch):
        payoff = jb.Cash(option.amount)
    elif isinstance(option, jb.OneTouch):
        rebate = jb.Rebate(lower=option.amount, upper=option.amount, at=option.at)
    else:
        payoff, knock, rebate = option.payoff, option.knock, option.rebate or rebate
    side, paid = option.touched, 0
    for time, close, high, low in rows:
        if side is None and (side := _side_touched(option, time, close, high, low)):
            paid += getattr(rebate, side) * (rebate.at == "hit")
        if time == option.expiry:
            paid += _payoff(payoff, close) * (bool(side) == (knock == "in"))
            paid += getattr(rebate, side) * (rebate.at == "expiry") if side else rebate.untouched
    return {"touched": side}, paid


def _kodi(note, rows):
    for time, close, _, low in rows:
        if low <= note.lower:
            return {}, close
        if time in note.dates and close >= note.upper:
            return {}, note.rebate
        if time == note.dates[-1]:
            return {}, max(close, note.floor)
    return {}, 0


def _note(note, rows):
    earned, lost, paid, coupon = note.earned, note.lost, 0, getattr(note, "coupon", None)
    for time, close, high, low in rows:
        if time > note.dates[0]:
            lost = lost or low <= note.lower or high >= note.upper
        if time in note.dates[1:] and not lost:
            earned, paid = earned + 1, paid + (coupon or 0)
        if time in note.dates:
            lost = time < note.dates[-1] and not note.lower < close < note.upper
        if time == note.dates[-1]:
            paid += max(note.floor - earned * (coupon or 1), 0)
    return {"earned": earned, "lost": lost}, paid


def _corridor(option, rows):
    accrued = option.accrued + DAY * sum(option.lower < row[1] < option.upper for row in rows[1:])
    return {"accrued": accrued}, _payoff(option.payoff, accrued) * (rows[-1][0] == option.expiry)


def _at_expiry(contract, rows):
    time, close = rows[-1][:2]
    high, low = max(row[2] for row in rows), min(row[3] for row in rows)
    if isinstance(contract, jb.European):
        terms, paid = {}, _payoff(contract.payoff, close)
    elif isinstance(contract, jb.HighLow):
        terms = {"high": max(high, contract.high or 0), "low": min(low, contract.low or low)}
        paid = terms["high"] - terms["low"]
    elif isinstance(contract, jb.FixedLookback):
        terms = {"extreme": high if isinstance(contract.payoff, jb.Call) else low}
        paid = _payoff(contract.payoff, terms["extreme"])
    elif contract.kind == "call":
        terms, paid = {"extreme": low}, max(close - contract.fraction * low, 0)
    else:
        terms, paid = {"extreme": high}, max(contract.fraction * high - close, 0)
    return terms, paid * (time == contract.expiry)


def lived(contract, rows):
    """The `terms` and what was `paid`, if every date of the contract is among the days."""
    loops = {jb.KODI: _kodi, jb.CorridorOption: _corridor}
    loops |= dict.fromkeys([jb.CouponNote, jb.StructuredFloor], _note)
    loops |= dict.fromkeys([jb.Barrier, jb.NoTouch, jb.OneTouch, jb.ScheduledBarrier], _barrier)
    last = contract.dates[-1] if hasattr(contract, "dates") else contract.expiry
    rows = [row for row in rows if row[0] <= last]
    terms, paid = loops.get(type(contract), _at_expiry)(contract, rows)
    return SimpleNamespace(terms=terms, paid=paid)


def _scheduled(width, **terms):
    column = np.asarray(width)[..., None]
    lower = {"lower": 100 - column * [1, 2], "lower_end": 100 - column * [1, 0.2]}
    windows = jb.Windows([0.125, 0.5], [0.25, 0.875], **lower, upper=100 + 2 * column)
    fixings = jb.Fixings([0.25, 0.5, 0.75, 1], upper=100 + column * [1, np.inf, 0.5, 1])
    return jb.ScheduledBarrier(jb.Put(105), 1, windows=windows, fixings=fixings, **terms)


def _corridor_of(width):
    return {"lower": 100 - width, "upper": 100 + width}


_QUARTERS = np.arange(5) / 4
_REBATE = jb.Rebate(lower=2, upper=3, untouched=0.5)

KINDS = {
    "European": lambda w: jb.European(jb.Call(90 + w), 1),
    "knock-out": lambda w: jb.Barrier(jb.Call(90), 1, **_corridor_of(w), rebate=_REBATE),
    "knock-in": lambda w: jb.Barrier(
        jb.Put(105), 1, **_corridor_of(w), knock="in", rebate=_REBATE.replace(at="expiry")
    ),
    "NoTouch": lambda w: jb.NoTouch(0.5, lower=100 - w, amount=4),
    "OneTouch": lambda w: jb.OneTouch(1, upper=100 + w, amount=4),
    "scheduled knock-out": lambda w: _scheduled(w, rebate=_REBATE),
    "scheduled knock-in": lambda w: _scheduled(w, knock="in"),
    "KODI": lambda w: jb.KODI(_QUARTERS[1:], **_corridor_of(w), rebate=120, floor=100),
    "CouponNote": lambda w: jb.CouponNote(_QUARTERS, **_corridor_of(w), coupon=2, floor=5),
    "StructuredFloor": lambda w: jb.StructuredFloor(_QUARTERS[1:], **_corridor_of(w), floor=2),
    "CorridorOption": lambda w: jb.CorridorOption(jb.Put(0.9), 1, **_corridor_of(w)),
    "lookback call": lambda w: jb.FixedLookback(jb.Call(95 + w), 1),
    "lookback put": lambda w: jb.FixedLookback(jb.Put(105 - w), 0.5),
    "floating call": lambda w: jb.FloatingLookback("call", 1, fraction=1 + w / 200),
    "floating put": lambda w: jb.FloatingLookback("put", 0.5, fraction=1 - w / 200),
    "HighLow": lambda w: jb.HighLow(1, high=100 + w),
}
"""By name, a trade or a batch of them from the width `w` of its corridor."""
