"""The market of one underlying of a chain, and its options in that market's terms."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.chains import notices, signs
from jaxbarrier.files.chains.american import european_pairs
from jaxbarrier.files.chains.carry import (
    Tell,
    market_of,
    tell_of_other_forwards,
)
from jaxbarrier.files.chains.given import (
    given_for,
    has_relative_strikes,
    with_strikes_as_prices,
)
from jaxbarrier.files.chains.listed import Options
from jaxbarrier.files.chains.parity import pairs_by_expiry
from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.dividends.given import GivenDividends
from jaxbarrier.files.markets import Markets, currency_for
from jaxbarrier.files.problems import CellError, FileError
from jaxbarrier.files.quoted import START_VOL
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.forwards import discounts_in, forwards_in

_LISTED = 10


def refuse_bad_cells(cells: Cells) -> None:
    """Each once, though both sides share it. A chain is long, so a column's first few suffice."""
    by_column = defaultdict(list)
    for problem in dict.fromkeys(cells.problems):
        by_column[problem.column, problem.option].append(problem)
    problems = []
    for (_, option), own in by_column.items():
        if option is None and len(own) > _LISTED:
            last = own[_LISTED - 1]
            cause = f"{last.cause} (and {len(own) - _LISTED:,} more bad cells in this column)"
            own[_LISTED - 1 :] = [last._replace(cause=cause)]
        problems += own
    if problems:
        raise FileError(cells.origin, problems)


def _is_in_coin(cells: Cells, name: str, options: Options, market: Market | None) -> bool:
    levels = np.full(len(options), np.median(options.strikes) if market is None else market.spot)
    for column in "spot", "underlying_price", "forward":
        own = cells.numbers(column)[options.rows]
        levels = np.where(np.isnan(own), levels, own)
    currencies = {key_of(x) for x in cells.texts("currency")[options.rows].tolist() if x}
    is_said = key_of(name) in currencies or (not currencies and key_of(name) in ("btc", "eth"))
    return not has_relative_strikes(cells) and signs.is_in_coin(options, levels, is_said=is_said)


def is_american(cells: Cells) -> bool:
    return cells.options.exercise == "american"


def _implied_market(
    cells: Cells, options: Options, cash: Dividends | None, tell: Tell, *, is_in_coin: bool
) -> Market:
    has_pairs = not (is_in_coin or has_relative_strikes(cells))
    pairs = pairs_by_expiry(options) if has_pairs else {}
    given = given_for(cells, options, has_parity=bool(pairs))._replace(cash=cash)
    if is_in_coin:
        given = given._replace(forwards=signs.coin_forwards(options) | dict(given.forwards))
    refuse_bad_cells(cells)
    if is_american(cells) and pairs:
        assert cells.options.premiums is not None
        quietly = partial(market_of, given, tell=lambda _: None, is_in_coin=False)
        pairs = (
            {} if given.is_complete else european_pairs(options, quietly, cells.options.premiums)
        )
    if is_american(cells) and pairs:
        tell("put-call parity is taken on prices less their premiums for early exercise")
    return market_of(given, pairs, tell, is_in_coin=is_in_coin).replace(vol=START_VOL)


def _market(
    cells: Cells,
    name: str,
    options: Options,
    given: Market | None,
    dividends: GivenDividends,
    currency: str,
    tell: Tell,
    *,
    is_in_coin: bool,
) -> Market:
    """That of `--market` if it is `given`, and else the chain's own; with the dividends."""
    last, has_prices = options.expiries.max(), not has_relative_strikes(cells)
    if given is not None:
        market = dividends.added_to(given, name, last, currency)
        if has_prices and not (is_in_coin or is_american(cells)):
            tell_of_other_forwards(market, pairs_by_expiry(options), tell)
        return market
    # The spot may be implied, and an amount in the wrong unit would only confuse that.
    dividends.check(name, np.median(options.strikes) if has_prices else np.inf, last, currency)
    if (cash := dividends.of(name)) and np.any(cells.numbers("dividend")[options.rows] > 0):
        dividends.tell_of_yield(name)
    return _implied_market(cells, options, cash, tell, is_in_coin=is_in_coin)


def in_their_market(
    cells: Cells,
    name: str,
    options: Options,
    markets: Markets | None,
    dividends: GivenDividends,
    tell: Tell,
) -> tuple[Options, Market]:
    """With strikes and quotes as prices, and each on a side."""
    given = markets.single(name) if markets else None
    is_in_coin = _is_in_coin(cells, name, options, given)
    if is_in_coin and (is_american(cells) or dividends.of(name)):
        raise CellError(None, "is in coin, so it takes no --dividends and no --exercise american")
    currency = currency_for(name, cells, options.rows, markets)
    market = _market(cells, name, options, given, dividends, currency, tell, is_in_coin=is_in_coin)
    if np.any(forwards_in(market, options.expiries) <= 0):
        raise CellError(None, "has dividends that add up to more than the spot: check their unit")
    options = with_strikes_as_prices(cells, options, market)
    if is_american(cells):  # a volatility with no side is that of the option out of the money
        is_low = options.strikes < forwards_in(market, options.expiries)
        has_side = cells.values["right"][options.rows] != ""
        options = replace(options, is_call=np.where(has_side, options.is_call, ~is_low))
    if is_in_coin:
        tell("prices are in units of the underlying, and are converted by its discounted forward")
        coins = forwards_in(market, options.expiries) * discounts_in(market, options.expiries)
        options = signs.in_money(options, coins)
    else:
        notices.tell_of_exercise(cells, options, market, tell)
    return options, market
