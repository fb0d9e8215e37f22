"""Warnings about inputs that are valid, but likely not what was meant."""

import inspect
import warnings
from types import FrameType

_OURS = ("jaxbarrier", "greeks", "calibration", "jaxbarrier_cli")
_CONSTRUCTORS = (__name__, "jaxbarrier._terms", "jaxbarrier.markets.", "jaxbarrier.contracts.")
_VERBATIM = "jaxbarrier.files.json_format"  # it hands the user's numbers on as they stand


class InputWarning(UserWarning):
    """An input is valid, but likely not what was meant; or a reader has something to tell."""


def _module_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")


def _is_ours(frame: FrameType) -> bool:
    return _module_of(frame).split(".")[0] in _OURS


def is_built_by_user() -> bool:
    """In a constructor: whether its caller is the user, not a search, a fit or a table's reader."""
    frame = inspect.currentframe()
    while frame and _module_of(frame).startswith(_CONSTRUCTORS):
        frame = frame.f_back
    return frame is None or not _is_ours(frame) or _module_of(frame) == _VERBATIM


def warn(text: str) -> None:
    """From the user's own line, so that Python shows it once for each such line."""
    frame, level = inspect.currentframe(), 1
    # A context manager that decorates a function of ours leaves a frame of contextlib's.
    while frame and frame.f_back and (_is_ours(frame) or _module_of(frame) == "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, InputWarning, stacklevel=level)
