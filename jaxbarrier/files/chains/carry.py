"""A chain's spot, rates and dividends: those that are given, and else those that it implies."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.chains.parity import Pairs, forward_of, slope_of, zero_rates
from jaxbarrier.files.problems import CellError
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import Market

ByExpiry = Mapping[float, float]

_SAME_RATE = 1e-9
_CARRY_SPAN = 0.25  # years of forwards that show the carry before the first expiry
_STALE_GAP, _STALE_CARRY = 0.0015, 0.1  # a share of the spot, and a further share a year
_WILDEST_CARRY = 0.8
_WRONG_SPOT = 0.1


class Given(NamedTuple):
    """What the file or the options say. `rates` and `dividends` are zero rates."""

    spot: float | None
    forwards: ByExpiry
    rates: ByExpiry
    dividends: ByExpiry


def integral(rate: Curve | float | np.ndarray, times: np.ndarray) -> np.ndarray:
    """From 0 to each of the `times`."""
    if not isinstance(rate, Curve):
        return np.asarray(rate) * times
    ends = np.append(np.maximum(np.asarray(rate.times)[:-1], 0), np.inf)
    spans = np.diff(np.minimum(ends, times[:, None]), prepend=0)
    return spans @ np.broadcast_to(rate.values, ends.shape)


def forwards_in(market: Market, times: np.ndarray) -> np.ndarray:
    growth = integral(market.rate, times) - integral(market.dividend, times)
    return float(market.spot) * np.exp(growth)


def discounts_in(market: Market, times: np.ndarray) -> np.ndarray:
    return np.exp(-integral(market.rate, times))


def _arrays(values: ByExpiry) -> tuple[np.ndarray, np.ndarray]:
    times = sorted(values)
    return np.array(times), np.array([values[time] for time in times])


def _curve(times: np.ndarray, zeros: np.ndarray) -> Curve | float:
    """One number, or else the curve through these zero rates."""
    if not len(times) or np.ptp(zeros) < _SAME_RATE:
        return float(zeros[0]) if len(times) else 0.0
    return Curve.from_zero_rates(times, zeros)


def _rate_by_parity(pairs: Mapping[float, Pairs]) -> Curve | float | None:
    slopes = {time: slope for time in sorted(pairs) if (slope := slope_of(pairs[time]))}
    times = np.array(list(slopes))
    zeros = zero_rates(times, list(slopes.values())) if slopes else None
    return None if zeros is None else _curve(times, zeros)


def _implied_spot(times: np.ndarray, forwards: np.ndarray, carry: float) -> float:
    """The first forward, taken back to today at the carry of those that follow, or at `carry`."""
    if times[-1] > 1.5 * times[0]:
        later = min(np.searchsorted(times, times[0] + _CARRY_SPAN), len(times) - 1)
        carry = np.log(forwards[later] / forwards[0]) / (times[later] - times[0])
    return float(forwards[0] * np.exp(-carry * times[0]))


def _spot(given: float | None, implied: float, first: float, tell: Callable[[str], None]) -> float:
    """The `given` one stands, unless no dividend up to the `first` expiry could explain it."""
    if given is None:
        tell(f"there is no spot, so it is {implied:.7g}, as the forwards imply")
        return implied
    gap = abs(np.log(given / implied))
    if gap <= _STALE_GAP + _STALE_CARRY * first:
        return given
    found = f"is {given:.7g}, but the forwards imply {implied:.7g}"
    if gap > _WRONG_SPOT + _STALE_CARRY * first:
        raise CellError("spot", f"{found}: correct it, or leave it out")
    if gap > _WILDEST_CARRY * first:
        tell(f"the spot {found}. It seems stale, so the implied one is taken")
        return implied
    tell(
        f"the spot {found}. It may be stale. It is kept, and the first dividend rate spans the gap"
    )
    return given


def market_of(
    given: Given, pairs: Mapping[float, Pairs], tell: Callable[[str], None], *, is_in_coin: bool
) -> Market:
    """With a placeholder for volatility. A coin earns nothing, unless a dividend says so."""
    rate, dividend = _curve(*_arrays(given.rates)), _curve(*_arrays(given.dividends))
    if given.spot and given.rates and given.dividends and not given.forwards:
        return Market(spot=given.spot, vol=1, rate=rate, dividend=dividend)
    is_rate_free = not given.rates and (is_in_coin or bool(given.dividends))
    is_rate_known = bool(given.rates)
    if not given.rates and (by_parity := _rate_by_parity(pairs)) is not None:
        rate, is_rate_known = by_parity, True
    forwards = {
        time: forward_of(own, float(np.exp(-integral(rate, np.array([time]))[0])))
        for time, own in pairs.items()
    }
    forwards = {time: x for time, x in forwards.items() if x > 0} | dict(given.forwards)
    if not is_rate_known and not (is_rate_free and forwards):
        reason = "the quotes do not determine one" if pairs else "there is none"
        tell(f"the rate is 0, as {reason}. To give one, pass --set rate=VALUE")
    if not forwards:
        if given.spot is None:
            cause = "is not given, and no call has a put to imply it: pass --set spot=VALUE"
            raise CellError("spot", f"{cause}, or --market FILE")
        return Market(spot=given.spot, vol=1, rate=rate, dividend=dividend)
    times, levels = _arrays(forwards)
    carry = (integral(rate, times) - integral(dividend, times))[0] / times[0]
    implied = _implied_spot(times, levels, carry)
    spot = _spot(given.spot, implied, times[0], tell)
    source = "the file's forwards" if given.forwards else "put-call parity"
    if is_rate_free:
        # A stale spot must not bend the discounting, so then the dividend still spans the gap.
        base = implied if is_in_coin else spot
        rate = _curve(times, (np.log(levels / base) + integral(dividend, times)) / times)
        tell(f"the rate comes from {source}")
    elif is_rate_known and not given.rates:
        tell(
            "the rate and the dividend come from put-call parity"
            + f", and {source}" * bool(given.forwards)
        )
    elif given.spot or len(times) > 1:
        tell(f"the dividend comes from {source}" + ", and not its column" * bool(given.dividends))
    dividend = _curve(times, (integral(rate, times) - np.log(levels / spot)) / times)
    return Market(spot=spot, vol=1, rate=rate, dividend=dividend)
