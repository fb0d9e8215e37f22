"""Hands the command's options to the library's readers."""

import argparse
from dataclasses import fields
from pathlib import Path

from jaxbarrier._internal import ReadOptions
from jaxbarrier_cli._messages import notice


def inputs_of(options: argparse.Namespace) -> list[Path | None]:
    """The files that a command on a book reads."""
    return [options.book, options.market]


def read_options(options: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in fields(ReadOptions) if field.name != "notify")
    return ReadOptions(**{name: getattr(options, name) for name in names}, notify=notice)
