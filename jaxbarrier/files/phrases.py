"""A desk's words for a trade, such as `Down-and-Out`, `DNT` or `Sell`, as facts about it."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from jaxbarrier.files.spelling import listed, squeezed, words_of

Facts = dict[str, str]
"""By topic: `contract`, `right`, `pays`, `knock`, `direction`, `side` and `exercise`.

An autocallable's may also tell of its kind of `note`, and of `memory`.
"""

ByTopic = dict[str, np.ndarray]
"""For each topic of a desk's words, what each row says, or `""`."""

EUROPEAN = ("european", "euro", "eu", "e")
LOOKBACKS = ("fixed_lookback", "floating_lookback", "high_low")

_SPELLINGS = {
    "contract": {
        "european": "vanilla, plain vanilla, plain",
        "barrier": "",
        "no_touch": "nt",
        "one_touch": "ot, touch",
        "scheduled_barrier": "discrete barrier, window barrier",
        "kodi": "",
        "coupon_note": "",
        "structured_floor": "",
        "corridor_option": "",
        "fixed_lookback": "fixed strike lookback, lookback fixed",
        "floating_lookback": "floating strike lookback, lookback floating",
        "high_low": "",
        "exchange": "margrabe",
        "autocallable": "",
    },
    "right": {"call": "c, calls, ce", "put": "p, puts, pe"},
    "pays": {"digital": "binary, digi, cash or nothing", "asset": "asset or nothing"},
    "knock": {"out": "ko, knock out, kick out, o", "in": "ki, knock in, kick in, i"},
    "direction": {"up": "u, upper", "down": "d, lower", "double": "dbl", "reverse": ""},
    "side": {
        "buy": "b, bought, bot, long, l, purchase, bto, buy to open, buy to close",
        "sell": "s, sold, sld, short, sale, write, written, sto, stc, sell to open, sell to close",
    },
    "exercise": {"early": "american, amer, a", "bermudan": ""},
}
_SHORT_FORMS = {
    "dnt": "double nt",
    "dot": "double ot",
    "dko": "double ko",
    "dki": "double ki",
    "rko": "reverse ko",
    "rki": "reverse ki",
}
# What each says beyond the contract. Any may be followed by one of the `_NOTE_ENDINGS`.
_NOTE_WORDS: dict[str, Facts] = {
    "autocallable, autocall, auto callable, step down autocall, step down autocallable": {},
    "phoenix, contingent income, contingent coupon, contingent interest": {"note": "phoenix"},
    "phoenix memory, memory phoenix, phoenix with memory": {"note": "phoenix", "memory": "yes"},
    "memory autocall, memory autocallable, autocall memory, autocallable memory": {"memory": "yes"},
    "athena": {"note": "athena"},
    "snowball": {"note": "snowball"},
    "reverse convertible": {"note": "convertible"},
    "barrier reverse convertible, brc": {"note": "convertible", "knock": "in"},
}
_NOTE_ENDINGS = ("", "s", "note", "notes", "certificate", "securities")
_FILLERS = (
    "and, option, options, opt, single, fx, equity, eq, otc, exotic, stock, index, fxo, regular"
)
# A general word gives way to a more exact one, as in `Barrier` beside `One Touch`.
_MORE_EXACT = {"barrier": ("no_touch", "one_touch", "scheduled_barrier", "autocallable")}


def _dictionary() -> dict[str, Facts]:
    found: dict[str, Facts] = {word: {} for word in listed(_FILLERS)}
    for topic, words in _SPELLINGS.items():
        for word, others in words.items():
            found |= {spelling: {topic: word} for spelling in listed(f"{word}, {others}")}
    for spellings, facts in _NOTE_WORDS.items():
        for parts in product(listed(spellings), _NOTE_ENDINGS):
            found["".join(parts)] = {"contract": "autocallable"} | facts
    for short, long in _SHORT_FORMS.items():
        found[short] = {k: v for word in long.split() for k, v in found[word].items()}
    # Words that are also run together, as in `DOC`, `downandout` or `doublenotouch`.
    for pieces in (
        *product(("u", "d"), ("", "a"), ("i", "o"), ("", "c", "p")),
        *product(("c", "p"), ("u", "d"), ("i", "o")),
        *product(("up", "down"), ("", "and"), ("in", "out"), ("", "call", "put")),
        *product(("double",), ("",), ("notouch", "onetouch", "knockout", "knockin", "barrier")),
        *product(("digital", "binary", "asset"), ("",), ("call", "put")),
    ):
        meant = (part for part in pieces if part not in ("", "a"))
        found["".join(pieces)] = {k: v for part in meant for k, v in found[part].items()}
    return found


_DICTIONARY = _dictionary()
_COMMON = ("in", "up", "do", "out")  # in any sentence
_LONGEST = 4  # words in one entry


def _entries(text: str) -> Iterator[Facts | None]:
    """The longest entries first. `None` stands for a word that is in none."""
    if (whole := squeezed(text)) in _DICTIONARY or not whole:
        yield _DICTIONARY.get(whole)
        return
    words = words_of(text)
    while words:
        counts = range(min(_LONGEST, len(words)), 0, -1)
        count = next((n for n in counts if "".join(words[:n]) in _DICTIONARY), 1)
        yield _DICTIONARY.get("".join(words[:count]))
        words = words[count:]


def is_phrase(text: str) -> bool:
    return None not in _entries(text[:200])


def has_trade_word(text: str) -> bool:
    return any(
        len(word) > 1 and _DICTIONARY.get(word)
        for word in words_of(text[:200])
        if word not in _COMMON
    )


def says_sold(text: str) -> bool:
    """Whether it is a phrase such as `Sell` or `Short Call`. One letter may be anything."""
    entries = list(_entries(text[:200])) if len(text) > 1 else []
    return None not in entries and {"side": "sell"} in entries


def says_autocallable(text: str) -> bool:
    return any(entry and entry.get("contract") == "autocallable" for entry in _entries(text[:200]))


def joined(known: Facts, more: Facts, text: str) -> Facts:
    """Both together, or an error about the `text` that says `more`."""
    facts = dict(known)
    for topic, word in more.items():
        other = facts.setdefault(topic, word)
        if word in _MORE_EXACT.get(other, ()):
            facts[topic] = word
        elif other != word and other not in _MORE_EXACT.get(word, ()):
            raise ValueError(f"{text!r} says {word}, but the row also says {other}: keep one")
    return facts


def facts_of(text: str, name: str) -> Facts:
    """Those of one cell in a column of that `name`."""
    if name == "exercise" and squeezed(text) in EUROPEAN:
        return {}  # so is a barrier option's
    facts: Facts = {}
    for entry in _entries(text):
        if entry is None:
            usual = ", ".join(_SPELLINGS["right" if name == "payoff" else name])
            usual = {"exercise": "european, american", "contract": f"{usual}, american"}.get(
                name, usual
            )
            raise ValueError(f"{text!r} is not one of {usual}, or a usual word for one")
        facts = joined(facts, entry, text)
    if "european" in words_of(text) and facts.keys() - {"side"} == {"contract", "right"}:
        del facts["contract"]  # a `European Call` may have its barrier in another column
    return facts
