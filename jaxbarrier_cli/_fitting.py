"""Runs the fit of one underlying that the options ask for."""

import argparse

import numpy as np

import calibration
import jaxbarrier as jb
from jaxbarrier._internal import FileError, Quotes, takes_curves

_MOST_KNOTS = 40


def _knots(found: Quotes) -> np.ndarray:
    """The expiries. Of a chain that has too many, an even choice."""
    times = np.unique(found.expiries)
    if found.is_chain and len(times) > _MOST_KNOTS:
        return times[np.linspace(0, len(times) - 1, _MOST_KNOTS).round().astype(int)]
    return times


def _start(found: Quotes, options: argparse.Namespace) -> jb.Market:
    """With a knot at each expiry, unless the options or the given market say otherwise."""
    market, knots = found.market, options.knots or _knots(found)
    if isinstance(market.vol, jb.LocalVol):  # that of --market, whose spot and rates are wanted
        market = market.replace(vol=market.vol.at(found.expiries.max(), market.spot))
    curved = isinstance(market.vol, jb.Curve)
    level = np.mean(market.vol.values) if curved else market.vol
    if options.flat or not (options.knots or all(takes_curves(q.contract) for q in found.quotes)):
        return market.replace(vol=level)
    if not options.knots and (curved or len(knots) == 1):
        return market
    if len(knots) > _MOST_KNOTS:
        cause = (
            f"would need {len(knots)} knots, but the limit is {_MOST_KNOTS}: pass --knots or --flat"
        )
        raise FileError(options.quotes, cause)
    return market.replace(vol=jb.Curve(knots, np.full(len(knots), level)))


def fitted_curve(found: Quotes, options: argparse.Namespace) -> calibration.Fit:
    start, smoothness = _start(found, options), options.smoothness or 0.0
    try:
        return calibration.fit(found.quotes, start, parameters=options.fit, smoothness=smoothness)
    except ValueError as error:
        raise FileError(options.quotes, str(error)) from None


def fitted_surface(found: Quotes, options: argparse.Namespace) -> calibration.Fit:
    try:
        return calibration.fit_surface(found.quotes, found.market, smoothness=options.smoothness)
    except ValueError as error:
        raise FileError(options.quotes, str(error)) from None
