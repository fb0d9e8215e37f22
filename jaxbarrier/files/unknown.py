"""One message for the columns that are not known, with the options that would name them."""

import difflib
import shlex

from jaxbarrier.files.dates import readings
from jaxbarrier.files.header import Column, Header
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.phrases import has_trade_word, says_sold
from jaxbarrier.files.problems import Problem
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.vocabulary import Kind, Layout, sounds_like_a_term

_CLOSE = 0.85  # `rte` is close to `rate`, but `ticker` is not to `strike`
_MOST_LISTED = 8
_FLAGS = ("y", "n", "yes", "no", "true", "false", "+", "-")


def guess(column: Column, header: Header, layout: Layout) -> str | None:
    """The name that its heading is close to, or that its words call for."""
    if column.content == "words" and "contract" in layout.schema:
        return "side" if any(map(says_sold, column.sample())) else "contract"
    free = {
        heading: meaning.name
        for heading, meaning in layout.headings.items()
        if layout.schema[meaning.name] is not Kind.WORDS and meaning.name not in header.columns
    }
    close = difflib.get_close_matches(squeezed(column.heading[:100]), free, 1, _CLOSE)
    return free[close[0]] if close else None


def _is_free_text(column: Column) -> bool:
    def may_be_a_term(text: str) -> bool:
        return (
            is_number(text)
            or bool(readings(text))
            or has_trade_word(text)
            or text.lower() in _FLAGS
        )

    return not sounds_like_a_term(column.heading) and not any(map(may_be_a_term, column.sample()))


def _opening(guesses: dict[str, str | None]) -> str:
    if len(guesses) == 1:
        (name,) = guesses.values()
        return f"is unknown. Is it {name}?" if name else "is unknown."
    listed, more = ", ".join(map(repr, list(guesses)[:_MOST_LISTED])), len(guesses) - _MOST_LISTED
    return f"{listed} are unknown columns{f', as are {more} more' if more > 0 else ''}."


def refusal(header: Header, guesses: dict[str, str | None], layout: Layout) -> Problem:
    """With `guesses` by heading. Only free text is offered for skipping."""
    texts = [x.heading for x in header.unknown if not guesses[x.heading] and _is_free_text(x)]
    named = [(heading, name) for heading, name in guesses.items() if heading not in texts]
    options = [f"--column {name or 'NAME'}={shlex.quote(x)}" for x, name in named[:_MOST_LISTED]]
    sentences = [_opening(guesses)]
    lacking = [name for name in layout.usual if name not in (*header.columns, *guesses.values())]
    if lacking and not all(name for _, name in named):
        sentences.append(f"The file has no {', '.join(lacking)}, if it needs one.")
    if options:
        sentences.append(f"Pass {' '.join(options)}{'.' if texts else ''}")
    if texts:
        options.append(f"--ignore-column {shlex.quote(','.join(texts))}")
        sentences.append(f"If text has no bearing on value, pass {options[-1]}")
    column = next(iter(guesses)) if len(guesses) == 1 else None
    return Problem(" ".join(sentences), column=column, option=" ".join(options))
