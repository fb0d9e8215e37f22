"""The columns of a table of currency smiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from jaxbarrier.files.dates import readings
from jaxbarrier.files.delta_words import DELTA_TYPE_HEADINGS, DELTA_TYPES, point_of
from jaxbarrier.files.header import parsed_heading
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.times import is_tenor
from jaxbarrier.files.vocabulary import Kind, Layout, Meaning, choices

DELTAS = (25, 10)
QUOTED = ("atm", *(f"{kind}{delta}" for delta in DELTAS for kind in ("rr", "bf", "call", "put")))
QUOTE_COLUMNS = tuple(name + side for name in QUOTED for side in ("", "_bid", "_ask"))
RATES = ("rate", "dividend")
DISCOUNTS = ("df_domestic", "df_foreign")
_OF_MARKET = (*RATES, *DISCOUNTS, "spot", "forward", "forward_points", "pip")
OTHER_TENORS = {"sw": "1W", "overnight": "ON"}
"""By squeezed spelling."""

_FORMS_OF_RATE = "r {0}, {0} r, rate {0}, {0} rate, {0} depo, depo {0}, {0} yield, {0} zero rate"
_FORMS_OF_RATE += ", {0} interest rate, {0} depo rate, {0} deposit rate, {0} ir, ir {0}"
_FORMS_OF_DISCOUNT = "df {0}, {0} df, discount {0}, {0} discount, {0} discount factor"
_FORMS_OF_DISCOUNT += ", discount factor {0}"
_DOMESTIC = ("domestic", "dom", "d", "ccy2", "quote", "term", "quote ccy", "term ccy")
_FOREIGN = ("foreign", "for", "f", "fgn", "ccy1", "base", "base ccy")


def _spelt(forms: str, currencies: Sequence[str]) -> str:
    return ",".join(forms.format(currency) for currency in currencies)


@dataclass(frozen=True)
class SmileLayout(Layout):
    """`own` has the names of one file's headings, which outrank the usual ones."""

    own: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def headings(self) -> dict[str, Meaning]:
        usual = Layout(self.schema, self.usual, self.also).headings
        return usual | {heading: Meaning(name, 0, False) for heading, name in self.own.items()}


SMILES = SmileLayout(
    {
        "underlying": Kind.NAME,
        "source": Kind.NAME,
        "as_of": Kind.TIME,
        # Each pair may have a date of its own, so these are read with the rest of their rows.
        **dict.fromkeys(("years", "expiry", "tenor"), Kind.SPAN),
        **dict.fromkeys(("days", "weight", "forward_points", "pip", *DISCOUNTS), Kind.NUMBER),
        **dict.fromkeys(("spot", "forward"), Kind.MONEY),
        **dict.fromkeys(RATES, Kind.RATE),
        **dict.fromkeys(QUOTE_COLUMNS, Kind.SHARE),
        "delta_type": DELTA_TYPES,
        "premium_adjusted": choices(yes="y, true, 1, included", no="n, false, 0, excluded"),
        "butterfly_type": choices(
            market="broker, brokers, market strangle, broker fly, ms, 1 vol, one vol, single vol",
            smile="smile strangle, smile fly, ss, 2 vol, two vol",
        ),
        "atm_type": choices(
            straddle="dns, delta neutral, delta neutral straddle, atm dns, atm delta neutral, zds",
            forward="fwd, atmf, atm fwd, atm forward",
        ),
    },
    also={
        "underlying": "| currency, ccy, currencies, name",
        "source": "data source, provider, contributor, broker, case, scenario",
        "as_of": "| date, data date, trade date, snapshot date, horizon, horizon date",
        "years": "year fraction, year frac, t years, time",
        "tenor": "tenors, period, pillar, bucket",
        "spot": "spot mid, spot reference, spot fx",
        "forward": "fwd, outright, forward rate, fwd rate, forward price, forward outright, f",
        "forward_points": """fwd points, fwd pts, forward pts, points, pts, swap points, swap pts,
            fwd pips, forward pips, pips""",
        "pip": "pip size",
        "rate": _spelt(_FORMS_OF_RATE, _DOMESTIC),
        "dividend": _spelt(_FORMS_OF_RATE, _FOREIGN),
        "df_domestic": _spelt(_FORMS_OF_DISCOUNT, _DOMESTIC) + "| df, discount, discount factor",
        "df_foreign": _spelt(_FORMS_OF_DISCOUNT, _FOREIGN),
        "delta_type": DELTA_TYPE_HEADINGS + ", delta",
        "premium_adjusted": "premium included, prem adj, pa, premium adjustment",
        "butterfly_type": """bf type, fly type, strangle type, bf convention, fly convention,
            butterfly convention, strangle convention, butterfly style, bf style, strangle""",
        "atm_type": "atm convention, atm conv, atm style, atm definition, at the money",
    },
    idle="id, time, delivery, delivery date, settlement date, settle date, spot date, value date",
    index="tenor",
    usual=("tenor", "atm", "rr25", "bf25"),
    ignores_clocks=True,
    optional=(*QUOTE_COLUMNS, *_OF_MARKET),
)


def says_tenor(text: str) -> bool:
    return is_tenor(text) or squeezed(text) in OTHER_TENORS


def _name_of_times(texts: Sequence[str]) -> str:
    """Desks head tenors, dates and years with the same few words."""
    if any(map(says_tenor, texts)):
        return "tenor"
    return "expiry" if any(map(readings, texts)) else "years"


def _by_currency(pair: tuple[str, str]) -> dict[str, str]:
    """For headings such as `USD Depo`."""
    foreign, domestic = pair
    forms = {
        "rate": _FORMS_OF_RATE.format(domestic),
        "dividend": _FORMS_OF_RATE.format(foreign),
        "df_domestic": _FORMS_OF_DISCOUNT.format(domestic),
        "df_foreign": _FORMS_OF_DISCOUNT.format(foreign),
    }
    return {squeezed(heading): name for name, text in forms.items() for heading in text.split(",")}


def layout_for(columns: Mapping[str, Sequence[str]], pair: tuple[str, str] | None) -> SmileLayout:
    """For a file with those filled cells by heading. `pair` is its only one, if it has just one."""
    own = _by_currency(pair) if pair else {}
    for heading, texts in columns.items():
        known, _ = parsed_heading(heading, SMILES) or ("", None)
        name = SMILES.name_of(known)
        # `Strangle` may head butterflies, or the words for their convention.
        if (point := point_of(heading)) and (name is None or any(map(is_number, texts))):
            if point.kind in ("rr", "bf") and not point.delta:
                point = point._replace(delta=DELTAS[0])
            if point.name in QUOTE_COLUMNS:
                own[point.words] = point.name
        elif squeezed(heading) == "time" and any(":" in text for text in texts):
            own["time"] = ""  # of day, which is skipped
        elif name in ("years", "expiry", "tenor") and texts:
            own[squeezed(known)] = _name_of_times(texts)
    return replace(SMILES, own=own)
