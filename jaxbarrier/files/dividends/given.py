"""Puts the dividends of `--dividends` into the markets of their underlyings."""

from collections.abc import Collection, Iterator

import numpy as np
from jax import Array

from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.dividends.table import Listed, read_dividend_table
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.owners import by_underlying, owner_of
from jaxbarrier.files.problems import CellError, FileError
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.pair import Setting

_HIGH_SHARE = 0.2  # of the spot, in one dividend
_LATE = 1.25  # usual gaps after the last dividend, by which another would have come
_MOST_NAMED = 5


def _labelled(options: ReadOptions, underlyings: Collection[str]) -> Iterator[tuple[str, Listed]]:
    for given, source in options.dividends:
        owners = underlyings if given is None else [given]
        if isinstance(source, Dividends):
            if shape_of(source):
                raise FileError("the dividends", "are a batch: give one row of dates and amounts")
            found = [("", Listed("the dividends", source if np.size(source.times) else None))]
        else:
            found = list(read_dividend_table(source, options))
        if given is not None and len(found) > 1:
            raise FileError(found[0][1].origin, f"has several underlyings, but is given as {given}")
        for label, listed in found:
            yield given or label or owner_of(source, listed.origin, owners), listed


def _has_yield(market: Market) -> bool:
    rate = market.dividend
    return bool(np.any(rate.values if isinstance(rate, Curve) else rate))


class GivenDividends:
    """Those of `options.dividends`, for the `underlyings` of a book or of a file of quotes."""

    def __init__(self, options: ReadOptions, underlyings: Collection[str]) -> None:
        self._options, self._told, labelled = options, set[str](), dict[str, Listed]()
        for label, listed in _labelled(options, underlyings):
            if labelled.setdefault(label, listed) is not listed:
                raise FileError(listed.origin, f"is a second list of dividends of {label!r}")
        self._by_name = by_underlying(labelled, underlyings)
        used = [id(listed) for listed in self._by_name.values()]
        if not (spare := [label for label, listed in labelled.items() if id(listed) not in used]):
            return
        origin, named = labelled[spare[0]].origin, ", ".join(map(repr, spare[:_MOST_NAMED]))
        lacking = ", ".join(repr(name) for name in underlyings if name not in self._by_name)
        if not used:
            cause = f"has dividends of {named}, but none of {lacking}: name the underlyings alike"
            raise FileError(origin, cause)
        text = f"{origin}: has dividends of {named}, which are unused"
        options.notify(text + f", but none of {lacking}" * bool(lacking))

    def _tell(self, name: str, text: str) -> None:
        text = f"{self._by_name[name].origin}: {f'{name}: ' * bool(name)}{text}"
        if text not in self._told:
            self._told.add(text)
            self._options.notify(text)

    def of(self, name: str) -> Dividends | None:
        """Those that are to come."""
        if name not in self._by_name:
            return None
        if (dividends := self._by_name[name].dividends) is None:
            self._tell(name, "no dividend is to come, so none is priced. Add the expected ones")
        return dividends

    def check(self, name: str, spot: Array | float, last_date: float, currency: str) -> None:
        """Against the `spot` and the `currency` of trades that run until `last_date`."""
        if (dividends := self.of(name)) is None:
            return
        listed, largest = self._by_name[name], np.max(dividends.amounts)
        if currency and listed.currency and key_of(currency) != key_of(listed.currency):
            cause = f"the dividends in {listed.origin} are in {listed.currency}, not in {currency}"
            raise CellError(None, f"{cause}: convert them")
        advice = "give amounts for one share, in the spot's unit: not cents for dollars"
        if largest >= np.min(spot):
            cause = f"the dividend of {largest:g} in {listed.origin} is not below the spot"
            raise CellError(None, f"{cause}: {advice}")
        if largest > _HIGH_SHARE * np.min(spot):
            self._tell(name, f"{largest:g} is over {_HIGH_SHARE:.0%} of the spot. If not, {advice}")
        if last_date > np.max(dividends.times) + _LATE * listed.usual_gap:
            text = "the dividends end long before the last expiry, and none is assumed after them"
            self._tell(name, f"{text}. Add the expected ones")

    def added_to(self, market: Setting, name: str, last_date: float, currency: str) -> Setting:
        """To a market whose yield was given, and not implied beside these dividends."""
        if (dividends := self.of(name)) is None:
            return market
        if not isinstance(market, Market):
            raise CellError(None, "an exchange has no method under cash dividends")
        if np.any(market.time):
            raise CellError(None, "--dividends counts from now, so the market must have time 0")
        self.check(name, market.spot, last_date, currency)
        if market.cash_dividends is not None:
            self._tell(name, "these take the place of the market's own cash dividends")
        elif _has_yield(market) and (fitted := self._options.market_valuation):
            raise CellError(
                None,
                f"{fitted.origin} was fitted with no cash dividends, so its yield stands for them, "
                "and they would count twice: pass --dividends to `jaxbarrier calibrate` instead",
            )
        elif _has_yield(market):
            self.tell_of_yield(name)
        return market.replace(cash_dividends=dividends)

    def tell_of_yield(self, name: str) -> None:
        text = "these come on top of the dividend yield. If that stands for them, make it 0"
        self._tell(name, text)
