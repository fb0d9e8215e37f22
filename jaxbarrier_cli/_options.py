"""The command line's options. Help and the version need no import of JAX."""

import argparse
import math
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

MOST_POINTS = 5_000_000
_DAY_COUNTS = ("act/365", "act/360", "30/360")
_AXES = ("spot", "vol", "rate", "dividend", "time")

_BOOK_HELP = """\
A book is CSV, xlsx or JSON. The columns of a table, where a row has a use for them:
  id, quantity                any text; negative if sold, and 1 by default
  contract                    european, american, barrier, no_touch, one_touch (a touch pays 1),
                              scheduled_barrier, autocallable, kodi, coupon_note, structured_floor,
                              corridor_option, fixed_lookback, floating_lookback, high_low, exchange
  payoff, strike              call, put, digital_call, digital_put, asset_call or asset_put
  expiry                      years from now, or a date; or else days
  lower, upper, knock         barrier levels; out (default) or in
  exercise                    european (default) or american, for a call or a put
  rebate_lower, rebate_upper  paid for the side touched first
  rebate_at                   hit (default) or expiry; also when a one_touch pays
  fixings, dates              lists, such as 0.5;1 or 2027-06-30;2027-12-31
  frequency, observations     make those dates from start and expiry: 4, 3M or quarterly; a count
  window_starts, window_ends  when a barrier or a lookback watches, if not always or on fixings
  age                         today's: the trade pays at death, by --life-table, if before expiry
  call_level, coupon_level    of an autocallable: prices, or 70% of initial; one, or a list by date
  coupon, coupon_per          its share of par; paid on each date, or a year's: date or year
  memory, watched             yes or no; lower is watched at expiry (default), always or daily
  spot, vol, rate, dividend   the market, as 0.2 or 20%; rates are continuous and 0 by default
  ex_date, cash_dividend      lists of dividends in cash; or pass --dividends. dividend is a yield
  variance, long_variance,    Heston's model in place of vol, with correlation
  reversion, vol_of_vol
  put_vol, call_vol           at 25 delta: with vol at the money, the vanna-volga rule
  underlying                  a name, for totals and for --market
A desk's own headings and words, such as Maturity, Buy/Sell, Down-and-Out, 6M or 10k, are read too.
The manual, docs/files.md, lists them all.

The price is per unit. The value and the Greeks are times quantity: vega and rho per 1.00,
theta per year."""
_SWEEP_HELP = """\
An axis is FROM:TO:COUNT or a list with commas:
  jaxbarrier sweep book.csv --spot=-20%:20%:41 --vol=-5%:5%:11 --output grid.csv --plot grid.png
Spot shocks are relative: -20% takes 150 to 120. The others are in points: -5% takes a volatility
of 20% to 15%. Every underlying gets the same shock."""
_QUOTES_HELP = """\
A row has the contract's columns, as in a book, and one of: price; implied_vol; bid and ask.
It may have a weight. spot, rate and dividend give the market, unless --market does; rates that
differ by expiry are zero rates. Each underlying is fitted on its own.

A chain is read as it was downloaded: calls beside puts, option symbols, a spot and a date in the
title, or a matrix of strikes by expiries. Forwards come from put-call parity. Give what it lacks:
  jaxbarrier calibrate chain.csv --model local --valuation-date 2027-01-04 --set spot=100
Options on a stock are American, and its dividends are cash:
  jaxbarrier calibrate chain.csv --model local --exercise american --dividends dividends.csv
The manual, docs/chains.md, has the rules.

A currency smile has a row a tenor: tenor, atm, rr25, bf25, and perhaps rr10 and bf10; spot; and
r_dom and r_for, df_domestic and df_foreign, or a forward. Columns delta_type and butterfly_type
give a row's conventions, or else the options do:
  jaxbarrier calibrate eurusd.csv --delta spot,2Y:forward --strangle market --output market.json
The manual, docs/currencies.md, has the rules."""


def _shocks(field: str, text: str) -> list[float]:
    def number(part: str) -> Fraction:
        part = part.strip()
        unit = part[-1:] if part[-1:] in ("%", "d") else ""
        if not math.isfinite(value := float(part.removesuffix(unit))):
            raise ValueError
        if unit not in (("d", "") if field == "time" else ("%",)) and value:
            how = (
                "years or days, such as 0.5 or 30d"
                if field == "time"
                else "percentages, such as -5%"
            )
            raise argparse.ArgumentTypeError(f"{part!r} is not clear: write {how}")
        return Fraction(repr(value)) / {"%": 100, "d": 365, "": 1}[unit]

    try:
        if ":" not in text:
            return [float(number(part)) for part in text.split(",")]
        first, last, count = text.split(":")
        low, high, steps = number(first), number(last), int(count) - 1
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not FROM:TO:COUNT, or a list with commas"
        ) from None
    if not (0 < steps < MOST_POINTS or (steps == 0 and low == high)):
        raise argparse.ArgumentTypeError(
            f"the count is {count}, but must be from 2 to {MOST_POINTS:,}"
        )
    if not steps:
        return [float(low)]
    # In whole numbers, so that the middle of a symmetric axis is exactly 0.
    start, end = low.numerator * high.denominator, high.numerator * low.denominator
    denominator = low.denominator * high.denominator * steps
    return [(start * (steps - i) + end * i) / denominator for i in range(steps + 1)]


class _Axis(argparse.Action):
    """Keeps the axes in the order given."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        values: Any,
        flag: str | None = None,
    ) -> None:
        if self.dest in options.axes:
            parser.error(f"{flag} is given twice")
        options.axes = options.axes | {self.dest: values}


def _moment(text: str) -> datetime:
    from jaxbarrier._internal import moment_of

    try:
        return moment_of(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _listed(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def list_with_commas(text: str) -> list[Any]:
        return [kind(part.strip()) for part in text.split(",")]

    return list_with_commas


def _smoothness(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (value := float(text)) < math.inf:
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading files").add_argument
    add("--market", type=Path, metavar="FILE", help="markets by underlying: CSV, xlsx or JSON")
    add(
        "--valuation-date",
        type=_moment,
        metavar="YYYY-MM-DD",
        help="today, for dates and tenors; it may have a time of day",
    )
    add(
        "--day-count",
        type=str.lower,
        choices=_DAY_COUNTS,
        default="act/365",
        help="default: act/365",
    )
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 03/04/2027")
    several = partial(add, action="append", default=[])
    several("--dividends", type=Path, metavar="FILE", help="cash dividends: ex-dates and amounts")
    several("--column", metavar="NAME=HEADING", help="read a column of your own as that name")
    several("--set", metavar="NAME=VALUE", help="supply what the file lacks, such as spot=1.17")
    several("--percent", metavar="vol,rate", help="columns whose numbers are in percent")
    several("--ignore-column", metavar="NAME,NAME", help="skip columns of your own")
    several("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", help="of a file in a code page other than cp1252")


def _add_book(command: argparse.ArgumentParser, greeks: str) -> None:
    add = command.add_argument
    add("book", type=Path, metavar="BOOK", help="a header, then a row a trade")
    add("--output", type=Path, metavar="OUT.csv", help="write the results in full, as CSV or xlsx")
    add("--greeks", type=_listed(str), metavar="delta,gamma", help=f"by default, {greeks}")
    add(
        "--accuracy",
        choices=("fast", "standard", "fine"),
        default="standard",
        help="of trades with dates or curves",
    )
    add(
        "--history",
        type=Path,
        action="append",
        default=[],
        metavar="PRICES.csv",
        help="past prices, to apply from each trade's start",
    )
    add("--life-table", type=Path, metavar="FILE", help="for rows with an age, which pay at death")
    add("--keep-going", action="store_true", help="price the good rows, and mark totals as partial")
    add("--scheduler", metavar="ADDRESS", help="compute on this Dask cluster")
    _add_reading(command)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxbarrier", description="Prices and exact Greeks of barrier options."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('jaxbarrier')}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, epilog: str) -> argparse.ArgumentParser:
        layout = argparse.RawDescriptionHelpFormatter
        return commands.add_parser(
            name, help=text, description=text, epilog=epilog, formatter_class=layout
        )

    risk = command("risk", "print the prices and Greeks of a book", _BOOK_HELP)
    _add_book(risk, "the usual seven")
    _add_vega(risk)
    sweep = command("sweep", "print a book's profit and loss on a grid of scenarios", _SWEEP_HELP)
    sweep.set_defaults(axes={})
    meanings = {"spot": "relative shocks", "time": "years ahead, or days as 30d"}
    for field in _AXES:
        meaning = meanings.get(field, "shocks in points")
        sweep.add_argument(
            f"--{field}", action=_Axis, type=partial(_shocks, field), metavar="AXIS", help=meaning
        )
    sweep.add_argument("--plot", type=Path, metavar="GRID.png", help="draw one or two axes")
    _add_book(sweep, "none")
    _add_calibrate(command("calibrate", "fit volatility to quotes", _QUOTES_HELP))
    return parser


def _add_conventions(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("currency smiles").add_argument
    add(
        "--delta",
        metavar="CONVENTION",
        help="spot (default), forward, spot_premium or forward_premium; or as spot,2Y:forward",
    )
    add(
        "--strangle",
        type=str.lower,
        choices=("market", "smile"),
        help="a butterfly is the brokers' strangle (default), or the mean of the wings",
    )


def _add_exercise(add: Callable[..., object]) -> None:
    add(
        "--exercise",
        type=str.lower,
        choices=("european", "american"),
        help="of the quoted calls and puts; by default, european",
    )


def _add_vega(risk: argparse.ArgumentParser) -> None:
    risk.set_defaults(fit=["vol"])
    add = risk.add_argument_group("vega by quote").add_argument
    add("--quotes", type=Path, metavar="FILE", help="price on a market fitted to these")
    add("--model", choices=("local", "heston"), help="of that market; by default, local")
    add("--vega", type=Path, metavar="VEGA.csv", help="write the risk to every quote")
    add("--plot", type=Path, metavar="VEGA.png", help="draw it")
    add("--smoothness", type=_smoothness, help="of the surface; by default it follows the quotes")
    _add_exercise(add)
    _add_conventions(risk)


def _add_calibrate(calibrate: argparse.ArgumentParser) -> None:
    add, shape = calibrate.add_argument, calibrate.add_mutually_exclusive_group().add_argument
    add("quotes", type=Path, metavar="QUOTES", help="a list, chain, matrix or currency smile")
    add(
        "--model",
        choices=("curve", "local", "heston"),
        help="by time (default), local (default for a currency smile), or Heston's",
    )
    add("--output", type=Path, metavar="MARKET.json", help="write the market, for risk --market")
    add("--plot", type=Path, metavar="FIT.png", help="draw the fit against the quotes")
    add("--residuals", type=Path, metavar="OUT.csv", help="write each quote's miss, as CSV or xlsx")
    add("--chain", action="store_true", help="read a plain list as a chain, as --model local does")
    _add_exercise(add)
    shape("--knots", type=_listed(float), metavar="0.5,1", help="in years; by default each expiry")
    shape("--flat", action="store_true", help="fit one volatility")
    add("--fit", type=_listed(str), default=["vol"], metavar="vol,rate", help="by default, vol")
    add(
        "--smoothness",
        type=_smoothness,
        help="the weight of roughness; by default 0 for a curve, and chosen for a surface",
    )
    _add_conventions(calibrate)
    _add_reading(calibrate)


def _joined(arguments: Sequence[str]) -> list[str]:
    """An axis that starts with a minus joins its flag, or argparse would take it for an option."""
    joined: list[str] = []
    for word in arguments:
        if joined and joined[-1] in [f"--{axis}" for axis in _AXES] and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    if options.command == "sweep":
        if not options.axes:
            parser.error("sweep needs an axis, such as --spot=-20%:20%:41")
        if (points := math.prod(map(len, options.axes.values()))) > MOST_POINTS:
            parser.error(f"the grid has {points:,} points, but the limit is {MOST_POINTS:,}")
        if options.plot and len(options.axes) > 2:
            parser.error("--plot draws one or two axes")
    if options.command == "risk" and not options.quotes:
        for name in "vega", "plot", "smoothness", "model", "delta", "strangle", "exercise":
            if getattr(options, name) is not None:
                parser.error(f"--{name} needs --quotes FILE")
    is_local = options.command == "calibrate" and options.model == "local"
    if is_local and (options.knots or options.flat or options.fit != ["vol"]):
        parser.error(
            "--knots, --flat and --fit are for a curve: --model local chooses its own knots"
        )
    if getattr(options, "model", None) == "heston":
        for name in "knots", "flat", "smoothness":
            if getattr(options, name, None):
                parser.error(f"--{name} is not for --model heston, which has five numbers")
        if options.exercise == "american" or options.dividends:
            parser.error("--model heston takes no --exercise american and no --dividends")
    if options.command == "risk":
        options.model = options.model or "local"
    return options
