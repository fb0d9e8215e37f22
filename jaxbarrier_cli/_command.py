"""Parses the command line. JAX is imported only once there is work for it."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from jaxbarrier_cli._problems import FileError

_BOOK_HELP = """\
columns (those that a row does not use may be empty or absent):
  id                          any text; by default the line number
  contract                    european, barrier, no_touch or one_touch (a touch pays 1)
  payoff, strike              call, put, digital_call, digital_put, asset_call or asset_put
  expiry                      years from now
  lower, upper                barrier levels
  knock                       out (default) or in
  rebate_lower, rebate_upper  paid for the side touched first
  rebate_at                   hit (default) or expiry; also when a one_touch pays
  rebate_untouched            paid at expiry if no barrier was touched
  touched                     lower or upper, if that barrier was touched earlier
  quantity                    negative if sold; 1 by default
  spot, vol, rate, dividend   the market, as 0.2 or 20%; rates are continuous and 0 by default

The price is per unit. The value and the Greeks are times quantity: vega and rho per 1.00,
theta per year."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxbarrier", description="Prices and exact Greeks of barrier options."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('jaxbarrier')}")
    commands = parser.add_subparsers(dest="command", required=True)
    risk = commands.add_parser(
        "risk",
        help="print the prices and Greeks of a book",
        description="Print the prices and Greeks of a book of trades, with totals.",
        epilog=_BOOK_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    risk.add_argument("book", type=Path, metavar="BOOK.csv", help="a header, then a row a trade")
    risk.add_argument(
        "--output", type=Path, metavar="OUT.csv", help="also write the results in full precision"
    )
    risk.add_argument(
        "--ignore-column",
        action="append",
        default=[],
        metavar="NAME",
        help="skip a column of your own; may be repeated",
    )
    risk.add_argument("--encoding", help="for a book in neither UTF-8 nor UTF-16, such as cp1252")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id that the terminal cannot show
    from jaxbarrier_cli import _risk

    try:
        _risk.run(options)
        sys.stdout.flush()
    except FileError as error:
        print(error, file=sys.stderr)
        return 1
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
