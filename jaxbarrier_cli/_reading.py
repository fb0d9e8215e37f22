"""Hands the command's options to the library's readers."""

import argparse
from pathlib import Path

from jaxbarrier._internal import BookKeywords, ChainKeywords, ReadOptions
from jaxbarrier_cli._messages import CommandError, notice


class _Keywords(BookKeywords, ChainKeywords):
    """A command may read both a book and quotes."""


def inputs_of(options: argparse.Namespace) -> list[Path | None]:
    """The files that a command on a book reads."""
    return [options.book, options.market, options.life_table, *options.history, *options.dividends]


def read_options(options: argparse.Namespace) -> ReadOptions:
    given = {name: x for name, x in vars(options).items() if name in _Keywords.__annotations__}
    try:
        return ReadOptions.of(given, _Keywords, notice)
    except ValueError as error:
        raise CommandError(str(error)) from None
