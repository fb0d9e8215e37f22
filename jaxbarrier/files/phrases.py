"""A desk's words for a trade, such as `Down-and-Out`, `DNT` or `Sell`, as facts about it."""

from collections.abc import Iterator
from itertools import product

from jaxbarrier.files.spelling import listed, squeezed, words_of

Facts = dict[str, str]
"""By topic: `contract`, `right`, `pays`, `knock`, `direction`, `side` and `exercise`."""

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
    },
    "right": {"call": "c, calls, ce", "put": "p, puts, pe"},
    "pays": {"digital": "binary, digi, cash or nothing", "asset": "asset or nothing"},
    "knock": {"out": "ko, knock out, o", "in": "ki, knock in, i"},
    "direction": {"up": "u, upper", "down": "d, lower", "double": "", "reverse": ""},
    "side": {"buy": "b, bought, long, l", "sell": "s, sold, short, written"},
    "exercise": {"early": "american, bermudan, a"},
}
_SHORT_FORMS = {
    "dnt": "double nt",
    "dot": "double ot",
    "dko": "double ko",
    "dki": "double ki",
    "rko": "reverse ko",
    "rki": "reverse ki",
}
_FILLERS = "and, option, options, opt, single, fx, equity, eq, otc, exotic"
# A general word gives way to a more exact one, as in `Barrier` beside `One Touch`.
_MORE_EXACT = {"barrier": ("no_touch", "one_touch", "scheduled_barrier")}


def _dictionary() -> dict[str, Facts]:
    found: dict[str, Facts] = {word: {} for word in listed(_FILLERS)}
    for topic, words in _SPELLINGS.items():
        for word, others in words.items():
            found |= {spelling: {topic: word} for spelling in listed(f"{word}, {others}")}
    for short, long in _SHORT_FORMS.items():
        found[short] = {k: v for word in long.split() for k, v in found[word].items()}
    # Words that are also run together, as in `DOC`, `downandout` or `doublenotouch`.
    for parts in (
        *product(("u", "d"), ("", "a"), ("i", "o"), ("", "c", "p")),
        *product(("up", "down"), ("", "and"), ("in", "out"), ("", "call", "put")),
        *product(("double",), ("",), ("notouch", "onetouch", "knockout", "knockin", "barrier")),
        *product(("digital", "binary", "asset"), ("",), ("call", "put")),
    ):
        meant = (part for part in parts if part not in ("", "a"))
        found["".join(parts)] = {k: v for part in meant for k, v in found[part].items()}
    return found


_DICTIONARY = _dictionary()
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
    if name == "exercise" and squeezed(text) in ("european", "euro", "eu", "e"):
        return {}  # so is a barrier option's
    facts: Facts = {}
    for entry in _entries(text):
        if entry is None:
            topic = {"payoff": "right", "exercise": "contract"}.get(name, name)
            usual = ", ".join(_SPELLINGS[topic])
            raise ValueError(f"{text!r} is not one of {usual}, or a usual word for one")
        facts = joined(facts, entry, text)
    if "exercise" in facts:
        raise ValueError(f"{text!r} means early exercise, which is not priced")
    return facts
