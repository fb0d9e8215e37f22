"""Runs the fit of one underlying that the options ask for."""

import argparse
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import calibration
import jaxbarrier as jb
from calibration._internal import heston_start, roughly_plain
from jaxbarrier._internal import HESTON_STAND_IN, START_VOL, FileError, Quotes, takes_curves
from jaxbarrier_cli._smiles import Smiles, smiles_of

_MOST_KNOTS = 40


@dataclass(frozen=True)
class Fitted:
    """The market of the underlying of that `name`."""

    name: str
    quotes: Quotes
    fit: calibration.Fit

    @cached_property
    def smiles(self) -> Smiles:
        """Unless its quotes are by delta."""
        return smiles_of(self.quotes, self.fit.market, self.fit.residuals)


def _knots(found: Quotes) -> np.ndarray:
    """The expiries. Of a chain that has too many, an even choice."""
    times = np.unique(found.expiries)
    if found.is_chain and len(times) > _MOST_KNOTS:
        return times[np.linspace(0, len(times) - 1, _MOST_KNOTS).round().astype(int)]
    return times


def _without_model(found: Quotes) -> jb.Market:
    """Of a --market with such a smile, only the spot and the rates are wanted."""
    has_model = isinstance(found.market.vol, jb.Heston | jb.VannaVolga)
    return found.market.replace(vol=START_VOL) if has_model else found.market


def _start(found: Quotes, options: argparse.Namespace) -> jb.Market:
    """With a knot at each expiry, unless the options or the given market say otherwise."""
    market, knots = _without_model(found), options.knots or _knots(found)
    if isinstance(market.vol, jb.LocalVol):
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


def _heston_start(found: Quotes) -> jb.Market:
    """That of --market, or else one that the quotes suggest."""
    if isinstance(found.market.vol, jb.Heston) and found.market.vol is not HESTON_STAND_IN:
        return found.market
    return heston_start(roughly_plain(found.to_fit, found.market), found.market)


def fitted(found: Quotes, options: argparse.Namespace) -> calibration.Fit:
    """By `--model`."""
    quotes, smoothness = found.to_fit, options.smoothness
    try:
        if options.model == "local":
            return calibration.fit_surface(quotes, found.market, smoothness=smoothness)
        start = _heston_start(found) if options.model == "heston" else _start(found, options)
        return calibration.fit(quotes, start, parameters=options.fit, smoothness=smoothness or 0.0)
    except FileError:
        raise
    except ValueError as error:
        raise FileError(options.quotes, str(error)) from None
