"""A currency pair's spot and two curves, from rates, discount factors, forwards or points."""

from collections.abc import Sequence

import numpy as np

from jaxbarrier.files.chains.carry import Tell, zero_curve
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.quoted import START_VOL
from jaxbarrier.files.smiles.tenor import Tenor
from jaxbarrier.markets.market import Market

_PLAIN_CARRY = 0.15  # a year. Points that give no more than this as prices are taken as prices.
_WILDEST_CARRY = 1.0
_OTHER_FORWARD = 5e-4  # a share of the forward
_LOW_SPOT = 5.0
_FOUR_DECIMALS = ("CNH", "CNY", "DKK", "HKD", "MXN", "NOK", "SEK", "TRY", "ZAR")


def _by_tenor(tenors: Sequence[Tenor], name: str, *, may_be_shared: bool) -> np.ndarray | None:
    """`None` if no tenor has it. If it `may_be_shared`, one number can stand for all."""
    found = [tenor.number(name) for tenor in tenors]
    if not (given := {x.value for x in found if x}):
        return None
    if may_be_shared and len(given) == 1:
        return np.full(len(tenors), given.pop())
    for tenor, own in zip(tenors, found, strict=True):
        if own is None:
            tenor.cells.report(int(tenor.rows[0]), name, "is empty, but other tenors give it")
    return np.array([x.value if x else min(given) for x in found])


def _spot(tenors: Sequence[Tenor]) -> float:
    if not (found := [spot for tenor in tenors if (spot := tenor.number("spot"))]):
        cause = "has no spot: add that column, or pass --set spot=VALUE or --market FILE"
        raise CellError(None, cause)
    for value, row in found:
        if value != found[0].value:
            cause = f"differs from the pair's first tenor, which has {found[0].value:g}"
            tenors[0].cells.report(row, "spot", cause)
    return found[0].value


def _zero_rates(tenors: Sequence[Tenor], rate: str, discount: str) -> np.ndarray | None:
    """Discount factors outrank rates, since they leave no doubt of the compounding."""
    if (factors := _by_tenor(tenors, discount, may_be_shared=False)) is None:
        return _by_tenor(tenors, rate, may_be_shared=True)
    zeros = -np.log(factors) / [tenor.life.years for tenor in tenors]
    if abs(zeros).max() > _WILDEST_CARRY:
        found = f"gives a rate of {zeros[abs(zeros).argmax()]:.0%}"
        raise CellError(discount, f"{found}: it must be what 1 paid at expiry is worth today")
    return zeros


def _pip(
    points: np.ndarray, times: np.ndarray, spot: float, domestic: str, implied: np.ndarray | None
) -> float:
    """What one point is worth. `implied` are the forwards less the spot, if rates give those."""
    if implied is not None and points[-1] * implied[-1] > 0:
        power = np.log10(implied[-1] / points[-1])
        if abs(power - round(power)) < 0.2:
            return 10.0 ** round(power)
    if np.all(abs(points) / spot / times < _PLAIN_CARRY):
        return 1.0
    if domestic == "JPY":
        return 0.01
    if spot < _LOW_SPOT or domestic in _FOUR_DECIMALS:
        return 1e-4
    raise CellError("forward_points", "could be in several units: pass --set pip=0.01, or the like")


def _forwards(
    tenors: Sequence[Tenor], spot: float, carries: np.ndarray | None, domestic: str, tell: Tell
) -> np.ndarray | None:
    """The file's own. `carries` are the differences of its rates, if it has both."""
    times = np.array([tenor.life.years for tenor in tenors])
    name, forwards = "forward", _by_tenor(tenors, "forward", may_be_shared=False)
    if forwards is None:
        name = "forward_points"
        if (points := _by_tenor(tenors, name, may_be_shared=False)) is None:
            return None
        if (pip := _by_tenor(tenors, "pip", may_be_shared=True)) is None:
            implied = None if carries is None else spot * np.expm1(carries * times)
            pip = np.array(_pip(points, times, spot, domestic, implied))
            tell(f"a forward point is taken to be {pip:g}. If it is not, pass --set pip=VALUE")
        forwards = spot + pip * points
    # A day's forward may span a weekend, and so is given more room.
    room = np.exp(_WILDEST_CARRY * np.maximum(times, 0.02))
    if (is_wild := (forwards > spot * room) | (forwards < spot / room)).any():
        found = f"gives a forward of {forwards[is_wild][0]:g} beside a spot of {spot:g}"
        advice = "If it holds points, name it forward_points" if name == "forward" else "Check pip"
        raise CellError(name, f"{found}. {advice}")
    return forwards


def market_of(tenors: Sequence[Tenor], pair: tuple[str, str] | None, tell: Tell) -> Market:
    """Of tenors in the order of time, with a placeholder for volatility.

    Forwards outrank the foreign rate, or stand in for whichever rate is missing.
    """
    spot, times = _spot(tenors), np.array([tenor.life.years for tenor in tenors])
    rates = _zero_rates(tenors, "rate", "df_domestic")
    dividends = _zero_rates(tenors, "dividend", "df_foreign")
    stated = None if rates is None or dividends is None else rates - dividends
    forwards = _forwards(tenors, spot, stated, pair[1] if pair else "", tell)
    if forwards is not None:
        carries = np.log(forwards / spot) / times
        if stated is not None and (gap := abs((carries - stated) * times).max()) > _OTHER_FORWARD:
            tell(
                f"the forwards are up to {gap:.2%} from those of the rates, and set the foreign one"
            )
        if rates is None and dividends is not None:
            rates = dividends + carries
        dividends = (0 if rates is None else rates) - carries
    if rates is None:
        tell("there is no domestic rate, so it is 0. To give one, pass --set r_dom=VALUE")
    if dividends is None:
        tell("there is no foreign rate or forward, so that rate is 0. Pass --set r_for=VALUE")
    rate, dividend = (0.0 if x is None else zero_curve(times, x) for x in (rates, dividends))
    return Market(spot=spot, vol=START_VOL, rate=rate, dividend=dividend)
