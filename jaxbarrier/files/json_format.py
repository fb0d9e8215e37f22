"""Contracts and markets as versioned JSON."""

import inspect
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, time
from typing import Any

import jax
import numpy as np

from jaxbarrier._terms import Terms
from jaxbarrier.contracts.barrier import Rebate
from jaxbarrier.contracts.choices import EachTrade
from jaxbarrier.contracts.payoffs import Call, Cash, Custom, Digital, Put
from jaxbarrier.contracts.schedule import Fixings, Windows
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import LifeTable, Lifetime
from jaxbarrier.markets.pair import PairMarket
from jaxbarrier.markets.vanna_volga import VannaVolga
from jaxbarrier.pricers.methods import CONTRACTS

_VERSION = 1
_INFINITIES = {"inf": math.inf, "-inf": -math.inf}
_MARKETS = Market, PairMarket, Curve, Dividends, LocalVol, Heston, VannaVolga, Lifetime, LifeTable
_PARTS = Call, Put, Cash, Digital, Rebate, Windows, Fixings, EachTrade
_KINDS: dict[str, type[Terms]] = {kind.__name__: kind for kind in (*_MARKETS, *_PARTS, *CONTRACTS)}


def _plain(value: Any) -> Any:
    if isinstance(value, Terms):
        if (name := type(value).__name__) not in _KINDS:
            cause = "it is no contract or market"
            if isinstance(value, Custom):
                cause = "it holds code: use built-in payoffs"
            raise ValueError(f"a {name} cannot be stored, as {cause}")
        given = {field: x for field, x in value._arguments().items() if x is not None}
        return {"type": name} | _plain(given)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def to_json(value: Any) -> str:
    """A contract or a market, or lists and dictionaries of them, with every digit kept.

    >>> import jaxbarrier as jb
    >>> from_json(to_json({"put": jb.European(jb.Put(0.1 + 0.2), 1)}))
    {'put': European(payoff=Put(strike=0.30000000000000004), expiry=1.0)}
    """
    return _document(value)


def _document(value: object, **notes: str) -> str:
    document = {"format": "jaxbarrier", "version": _VERSION, **notes, "data": _plain(value)}
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def dated_json(markets: object, today: datetime, day_count: str) -> str:
    """That of markets whose times count from `today`. `from_json` passes over the date."""
    day = today.date() if today.time() == time() else today
    return _document(markets, valuation_date=day.isoformat(), day_count=day_count)


def date_of_json(text: str) -> tuple[datetime, str] | None:
    """The date and the day count, if `dated_json` wrote it."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        document = json.loads(text)
        return datetime.fromisoformat(document["valuation_date"]), str(document["day_count"])
    return None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice in one object: keep one")
        found[key] = value
    return found


class WrittenNumber(float):
    """It keeps its `text`, since an id may have more digits than a float."""

    def __init__(self, text: str) -> None:
        self.text = text


def document_data(text: str) -> Any:
    """What a document holds, not yet built into terms."""
    try:
        document = json.loads(
            text, object_pairs_hook=_unique, parse_int=WrittenNumber, parse_float=WrittenNumber
        )
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    if (
        not isinstance(document, dict)
        or document.get("format") != "jaxbarrier"
        or "data" not in document
    ):
        raise ValueError('the JSON must be {"format": "jaxbarrier", "version": 1, "data": ...}')
    if (version := document.get("version")) != _VERSION:
        shown = f"{version:g}" if isinstance(version, float) else repr(version)
        raise ValueError(
            f"the JSON has version {shown}, but this jaxbarrier reads version {_VERSION}"
        )
    return document["data"]


def built(data: Any, numeric: bool = False, depth: int = 0) -> Any:
    """`data` with terms in place of the objects that name a `type`."""
    if depth > 32:
        raise ValueError("the JSON is nested too deeply")
    if isinstance(data, list):
        return [built(item, numeric, depth + 1) for item in data]
    if isinstance(data, WrittenNumber):
        return float(data)
    if not isinstance(data, dict):
        return _INFINITIES.get(data, data) if numeric else data
    if not isinstance(name := data.get("type"), str):
        return {key: built(item, False, depth + 1) for key, item in data.items()}
    if name not in _KINDS:
        raise ValueError(f"the type {name!r} is not one of {', '.join(_KINDS)}")
    arguments = {key: built(item, True, depth + 1) for key, item in data.items() if key != "type"}
    signature = inspect.signature(_KINDS[name])
    if unknown := arguments.keys() - signature.parameters.keys():
        raise ValueError(
            f"a {name} has no {min(unknown)!r}: it takes {', '.join(signature.parameters)}"
        )
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise ValueError(f"{name}: {error}") from None
    return _KINDS[name](**arguments)


def from_json(text: str) -> Any:
    """What `to_json` wrote. Every contract and market is checked as if it were built anew."""
    return built(document_data(text))
