"""A chain's spot, rates and dividends: those that are given, and else those that it implies."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.chains.parity import Pairs, forward_of, slope_of, zero_rates
from jaxbarrier.files.problems import CellError
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.forwards import forwards_in, growth_in, integral, paid_in

ByExpiry = Mapping[float, float]
Tell = Callable[[str], None]
"""Gives the user a notice."""

_SAME_RATE = 1e-9
_CARRY_SPAN = 0.25  # years of forwards that show the carry before the first expiry
_STALE_GAP, _STALE_CARRY = 0.0015, 0.1  # a share of the spot, and a further share a year
_WILDEST_CARRY = 0.8
_WRONG_SPOT = 0.1
_ROUNDS_FOR_CASH = 8
_ANY_SPOT = 1e100  # until one is implied: no dividend is vast beside it


class Given(NamedTuple):
    """What the file or the options say. `rates` and `dividends` are zero rates."""

    spot: float | None
    forwards: ByExpiry
    rates: ByExpiry
    dividends: ByExpiry
    cash: Dividends | None = None

    @property
    def is_complete(self) -> bool:
        return bool(self.spot and self.rates and self.dividends and not self.forwards)


def _arrays(values: ByExpiry) -> tuple[np.ndarray, np.ndarray]:
    times = sorted(values)
    return np.array(times), np.array([values[time] for time in times])


def zero_curve(times: np.ndarray, zeros: np.ndarray) -> Curve | float:
    """One number, or else the curve through these zero rates."""
    if not len(times) or np.ptp(zeros) < _SAME_RATE:
        return float(zeros[0]) if len(times) else 0.0
    return Curve.from_zero_rates(times, zeros)


def _rate_by_parity(pairs: Mapping[float, Pairs]) -> Curve | float | None:
    slopes = {time: slope for time in sorted(pairs) if (slope := slope_of(pairs[time]))}
    times = np.array(list(slopes))
    zeros = zero_rates(times, list(slopes.values())) if slopes else None
    return None if zeros is None else zero_curve(times, zeros)


def _implied_spot(times: np.ndarray, forwards: np.ndarray, carry: float) -> float:
    """The first forward, taken back to today at the carry of those that follow, or at `carry`."""
    if times[-1] > 1.5 * times[0]:
        within_span = np.searchsorted(times, times[0] + _CARRY_SPAN) - 1
        later = max(within_span, np.searchsorted(times, 1.5 * times[0]))
        carry = np.log(forwards[later] / forwards[0]) / (times[later] - times[0])
    return float(forwards[0] * np.exp(-carry * times[0]))


def _is_stale(spot: float, implied: float, first: float) -> bool:
    return abs(np.log(spot / implied)) > _STALE_GAP + _STALE_CARRY * first


def _spot(given: float | None, implied: float, first: float, tell: Tell) -> float:
    """The `given` one stands, unless no dividend up to the `first` expiry could explain it."""
    if given is None:
        tell(f"there is no spot, so it is {implied:.7g}, as the forwards imply")
        return implied
    if not _is_stale(given, implied, first):
        return given
    gap = abs(np.log(given / implied))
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


def _forwards_by_parity(pairs: Mapping[float, Pairs], rate: Curve | float) -> dict[float, float]:
    discounts = np.exp(-integral(rate, 0.0, np.array(list(pairs))))
    found = zip(pairs, map(forward_of, pairs.values(), discounts), strict=True)
    return {time: forward for time, forward in found if forward > 0}


def tell_of_other_forwards(market: Market, pairs: Mapping[float, Pairs], tell: Tell) -> None:
    """Under wrong forwards, a smile has a step where its puts meet its calls."""
    times, levels = _arrays(_forwards_by_parity(pairs, market.rate))
    if (gap := np.max(abs(forwards_in(market, times) / levels - 1), initial=0)) > _STALE_GAP:
        tell(
            f"the forwards at the given spot and rates are up to {gap:.2%} from those of put-call "
            "parity. To use those, give no dividend and no --market"
        )


def _market(given: Given, rate: Curve | float, dividend: Curve | float) -> Market:
    spot = given.spot or _ANY_SPOT
    return Market(spot=spot, vol=1, rate=rate, dividend=dividend, cash_dividends=given.cash)


def _through_forwards(
    given: Given,
    forwards: ByExpiry,
    rate: Curve | float,
    dividend: Curve | float,
    so_far: Market,
    tell: Tell,
    *,
    is_rate_by_forwards: bool,
) -> Market:
    """The cash dividends are first put back into the `forwards`, so that none counts twice."""
    times, levels = _arrays(forwards)
    levels = levels + growth_in(so_far, times) * paid_in(so_far, times)
    carry = (integral(rate, 0.0, times) - integral(dividend, 0.0, times))[0] / times[0]
    implied = _implied_spot(times, levels, carry)
    spot = _spot(given.spot, implied, times[0], tell)
    if is_rate_by_forwards:
        # A stale spot must not bend the discounting, so then a dividend still spans the gap.
        base = implied if _is_stale(spot, implied, times[0]) else spot
        rate = zero_curve(times, (np.log(levels / base) + integral(dividend, 0.0, times)) / times)
    dividend = zero_curve(times, (integral(rate, 0.0, times) - np.log(levels / spot)) / times)
    return _market(given._replace(spot=spot), rate, dividend)


def market_of(
    given: Given, pairs: Mapping[float, Pairs], tell: Tell, *, is_in_coin: bool
) -> Market:
    """With a placeholder for volatility. A coin earns nothing, unless a dividend says so."""
    rate, dividend = zero_curve(*_arrays(given.rates)), zero_curve(*_arrays(given.dividends))
    if given.is_complete:
        market = _market(given, rate, dividend)
        tell_of_other_forwards(market, pairs, tell)
        return market
    by_parity = None if given.rates else _rate_by_parity(pairs)
    rate = rate if by_parity is None else by_parity
    forwards = _forwards_by_parity(pairs, rate) | dict(given.forwards)
    if not (forwards or given.spot):
        cause = "is not given, and no call has a put to imply it: pass --set spot=VALUE"
        raise CellError("spot", f"{cause}, or --market FILE")
    is_rate_by_forwards = bool(forwards and not given.rates and (is_in_coin or given.dividends))
    if not given.rates and by_parity is None and not is_rate_by_forwards:
        reason = "the quotes do not determine one" if pairs else "there is none"
        tell(f"the rate is 0, as {reason}. To give one, pass --set rate=VALUE")
    if given.spot and not forwards:
        return _market(given, rate, dividend)
    source = "the file's forwards" if given.forwards else "put-call parity"
    through = partial(_through_forwards, given, forwards, is_rate_by_forwards=is_rate_by_forwards)
    # What the cash is worth at an expiry depends a little on the rates that are being found.
    so_far = _market(given, rate, dividend)
    for _ in range(_ROUNDS_FOR_CASH if given.cash else 0):
        so_far = through(rate, dividend, so_far, lambda _: None)
    market = through(rate, dividend, so_far, tell)
    subject = "the yield beyond the cash dividends" if given.cash else "the dividend"
    if is_rate_by_forwards:
        tell(f"the rate comes from {source}")
    elif by_parity is not None:
        tell(
            f"the rate and {subject} come from put-call parity"
            + f" and {source}" * bool(given.forwards)
        )
    elif given.spot or len(forwards) > 1:
        tell(f"{subject} comes from {source}" + ", and not its column" * bool(given.dividends))
    return market
