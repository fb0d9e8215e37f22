"""The columns in which a book or a table of markets gives a `Heston` or a `VannaVolga`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from jaxbarrier._checks import InputError
from jaxbarrier.files.alike import Values
from jaxbarrier.files.delta_words import DELTA_TYPE_HEADINGS, DELTA_TYPES
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.sheets import best_header
from jaxbarrier.files.source import Sheet
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.vocabulary import Kind, Layout, Schema
from jaxbarrier.markets.heston import PARAMETERS, Heston
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.vanna_volga import VannaVolga

HESTON = PARAMETERS[:-1]  # `correlation` may as well be an exchange option's
WINGS = ("put_vol", "call_vol")
MODELS: Schema = {
    "variance": Kind.SHARE,
    "long_variance": Kind.SHARE,
    "reversion": Kind.NUMBER,
    "vol_of_vol": Kind.SHARE,
    "correlation": Kind.SHARE,
    **dict.fromkeys(WINGS, Kind.VOL),
    "delta_type": DELTA_TYPES,
}
_FORMS_OF_WING = (
    "vol 25{0}, vol 25d{0}, 25{0} vol, 25d{0} vol, 25{0}, 25d{0}, vol {1} 25, vol 25 {1}, {1} 25, "
    "vol 25d {1}, {1} vol 25, 25d {1}, 25d {1} vol, 25 delta {1}, 25 delta {1} vol, {1} 25d, "
    "{1} 25 vol, vol {1}"
)
MODEL_HEADINGS = {
    "variance": "v0, initial variance, spot variance, var0",
    "long_variance": "long run variance, long term variance, mean variance, vbar, v inf",
    "reversion": "kappa, mean reversion, reversion speed, mean reversion speed",
    "vol_of_vol": "xi, volvol, vov, volatility of variance, vol of variance, vol of var",
    "vol": "vol atm, atm",
    "put_vol": _FORMS_OF_WING.format("p", "put"),
    "call_vol": _FORMS_OF_WING.format("c", "call"),
    "delta_type": DELTA_TYPE_HEADINGS,
}
_LETTERS = {"long_variance": "theta", "correlation": "rho", "vol_of_vol": "sigma"}
_GREEKS = frozenset({"delta", "gamma", "vega"})
_HIGHEST_VARIANCE = 4.0


def with_greek_letters(sheet: Sheet, layout: Layout, options: ReadOptions) -> ReadOptions:
    """`theta`, `rho` and `sigma` mean other things too, so they are Heston's only beside his
    variance and his reversion, where nothing else has their place.
    """
    if not sheet.records:
        return options
    ignored = set(map(squeezed, [*options.ignore_column, *options.column.values()]))
    _, cells = sheet.records[(top := best_header(sheet.records, layout, options).place)]
    headings = {squeezed(x): place for place, x in enumerate(cells) if squeezed(x) not in ignored}
    places = {layout.name_of(heading): place for heading, place in headings.items()}
    given = {layout.name_of(name) for name in (*options.column, *options.set)}
    for name in {"variance", "reversion"} - given:
        rows = (row for _, row in islice(sheet.records, top + 1, None))
        if name not in places or not any(any(row[places[name] :][:1]) for row in rows):
            return options
    letters = {
        name: letter
        for name, letter in _LETTERS.items()
        if letter in headings and name not in (*places, *given)
        if letter == "sigma" or _GREEKS.isdisjoint(headings)
    }
    return replace(options, column={**options.column, **letters})


def _require(values: Values, columns: Sequence[str], model: str) -> None:
    for column in columns:
        if column not in values:
            advice = ""
            if column in _LETTERS:
                advice = (
                    f". If {_LETTERS[column]} holds it, pass --column {column}={_LETTERS[column]}"
                )
            raise CellError(column, f"is empty, but a {model} market needs it{advice}")


def is_heston(values: Values) -> bool:
    return not values.keys().isdisjoint(HESTON)


def _heston(values: Values) -> Heston:
    _require(values, PARAMETERS, "Heston")
    for column in "vol", *WINGS:
        if column in values:
            raise CellError(column, "is given beside Heston's parameters: leave one or the other")
    for column in "variance", "long_variance":
        if (values[column] >= _HIGHEST_VARIANCE).any():
            problem = "is a volatility of 200% or more: write 0.04 or 4% for one of 20%"
            raise InputError("Heston", column, problem)
    return Heston(**{name: values[name] for name in PARAMETERS})


def _vanna_volga(values: Values) -> VannaVolga:
    _require(values, (*WINGS, "vol"), "vanna-volga")
    columns = {"put": "put_vol", "atm": "vol", "call": "call_vol"}
    try:
        pillars = {field: values[column] for field, column in columns.items()}
        return VannaVolga(**pillars, convention=values.get("delta_type", "spot"))
    except InputError as error:
        column = columns.get(error.field, error.field)
        raise InputError(error.owner, column, error.problem) from None


def model_from(values: Values) -> SmileModel | None:
    """That of alike rows, if they give one. A smile's volatility at the money is their `vol`."""
    if is_heston(values):
        return _heston(values)
    return None if values.keys().isdisjoint(WINGS) else _vanna_volga(values)
