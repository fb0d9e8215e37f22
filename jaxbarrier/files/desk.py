"""Puts a desk's way of writing a trade into the columns that name a contract's arguments."""

from collections.abc import Sequence

import numpy as np

from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.exercise import is_named_american, settle_exercise
from jaxbarrier.files.phrases import ByTopic, Facts, facts_of, joined
from jaxbarrier.files.spelling import says_none
from jaxbarrier.files.values import check_computed
from jaxbarrier.files.vocabulary import Kind

_TOPICS = ("contract", "right", "pays", "knock", "direction", "side", "exercise")
_SIDES = ("lower", "upper")
_BARRIERS = ("barrier", "barrier_2", "out_level", "in_level")
_LONGEST_DELIVERY = 7.5 / 365
_LARGEST_REBATE = 10.0  # times the levels
_FAR_FROM_INITIAL = 4.0


def _is(words: np.ndarray, *wanted: str) -> np.ndarray:
    return np.logical_or.reduce([words == word for word in wanted])


def read_words(cells: Cells) -> ByTopic:
    """Any column of words may tell of any topic. Each distinct mix of words is read once."""
    schema = cells.table.layout.schema
    columns = {key: x for key, x in cells.table.columns.items() if schema[x.name] is Kind.WORDS}
    blank = [""] * len(cells.lines)
    mixes, indices = factorised(zip(*(x.texts for x in columns.values()), blank, strict=True))
    found: list[Facts] = []
    faults: dict[int, tuple[str, str]] = {}
    for number, texts in enumerate(mixes):
        facts: Facts = {}
        for (key, column), text in zip(columns.items(), texts, strict=False):
            try:
                check_computed(text)
                if text and not says_none(text):
                    facts = joined(facts, facts_of(text, column.name), text)
            except ValueError as error:
                faults.setdefault(number, (key, str(error)))
        found.append(facts)
    for row in np.flatnonzero(np.isin(indices, list(faults))).tolist():
        cells.report(row, *faults[indices[row]])
    return {
        topic: np.array([facts.get(topic, "") for facts in found], object)[indices]
        for topic in _TOPICS
    }


def _settle_percentages(cells: Cells, words: ByTopic) -> None:
    """A level with a percent sign is a share of the `initial` price."""
    initial, schema = cells.numbers("initial"), cells.table.layout.schema
    cells.refuse(initial <= 0, "initial", "must be positive")
    bare, is_near = dict[str, np.ndarray](), np.zeros(len(initial), bool)
    for name in [name for name in cells.values if schema.get(name) is Kind.LEVEL]:
        values, marked = cells.values[name], cells.percentages.get(name, np.zeros_like(is_near))
        if marked.any():
            is_price = words["contract"] == "kodi" if name == "floor" else np.True_
            is_price &= name != "strike" or words["contract"] != "corridor_option"
            cause = "is a percentage, but is no price in this contract: give a plain number"
            cells.refuse(marked & ~is_price, name, cause)
            for row in np.flatnonzero(marked & np.isnan(initial) & ~cells.bad).tolist():
                text = cells.table.columns[name].texts[row]
                cause = f"{text!r} is a percentage: give the price it is of, in a column initial"
                cells.report(row, name, cause)
            cause = "is after the valuation date, so levels in percent are not yet known"
            cells.refuse(marked & (cells.numbers("start") > 0), "start", cause)
            # Rounded, or 115% of 100 would just miss a price of 115.
            values[marked] = [float(f"{x:.15g}") for x in (values * initial)[marked]]
        if name in ("strike", *_BARRIERS, *_SIDES) and "initial" in cells.values:
            bare[name] = ~marked & (values > 0) & (values < np.inf) & (initial > 0)
            is_near |= (
                bare[name]
                & (values < initial * _FAR_FROM_INITIAL)
                & (values * _FAR_FROM_INITIAL > initial)
            )
    if names := [name for name in bare if bare[name].any()]:
        option = f"--percent {','.join(names)}"
        rows = np.logical_or.reduce(list(bare.values())) & (words["contract"] != "corridor_option")
        cause = f"is far from the row's levels. If those are in percent, pass {option}"
        cells.refuse(rows & ~is_near, "initial", cause, option)
        cells.tell(rows, f"levels with no % sign are prices. If they are in percent, pass {option}")


def _settle_named_levels(cells: Cells, words: ByTopic) -> None:
    """A `KO Level` or a `KI Level` is a barrier, and says its knock."""
    for knock in "out", "in":
        if (given := cells.has(name := f"{knock}_level")).any():
            cells.refuse(
                given & cells.has("barrier"),
                name,
                "stands beside another barrier, and a row takes one kind",
            )
            cells.refuse(
                given & ~_is(words["knock"], "", knock), name, "contradicts the row's words"
            )
            cells.values["barrier"] = np.where(given, cells.values[name], cells.numbers("barrier"))
            cells.titles.setdefault("barrier", cells.titles[name])
            words["knock"][given] = knock


def _check_delivery(cells: Cells) -> None:
    """The usual days to delivery are left out, as in every price here, but a long wait is not."""
    wait = cells.numbers("delivery") - cells.numbers("expiry")
    cells.refuse(
        wait > _LONGEST_DELIVERY,
        "delivery",
        "is over a week after expiry, but a delay is not priced",
    )
    cells.tell(wait > 0, "valued as if it paid at expiry, and not on the later date of delivery")


def _settle_kinds(cells: Cells, words: ByTopic) -> None:
    """A row that names no contract is a barrier option if it has a barrier, and else plain."""
    contract, knock, right, pays = (words[x] for x in ("contract", "knock", "right", "pays"))
    has_level = cells.has("barrier") | cells.has("lower") | cells.has("upper")
    contract[is_named_american(cells) & (contract == "") & has_level] = "barrier"
    is_unnamed = contract == ""
    is_barrier = is_unnamed & (has_level | (knock != "") | (words["direction"] != ""))
    cause = "is not said to be a knock-in, a knock-out or a touch: add that to the row's words"
    cells.refuse(is_barrier & (knock == ""), "barrier", cause)
    contract[is_unnamed & ((right != "") | cells.has("implied_vol"))] = "european"
    contract[is_barrier] = "barrier"
    contract[is_barrier & (cells.has("fixings") | cells.has("window_starts"))] = "scheduled_barrier"
    is_touch = _is(contract, "one_touch", "no_touch")
    settle_exercise(cells, words)
    cells.refuse(is_touch & (pays == "asset"), "payoff", "must be cash for a touch")
    payoff = right.copy()
    named = np.flatnonzero((pays != "") & (right != ""))
    payoff[named] = pays[named] + "_" + right[named]
    cells.values |= {"contract": contract, "payoff": payoff, "knock": knock}


def _guessed_sides(
    cells: Cells, rows: np.ndarray, level: np.ndarray, spots: np.ndarray
) -> np.ndarray:
    """By row, 1 for up, -1 for down, or 0 if nothing tells: the spot alone may have crossed."""
    initial, strike = cells.numbers("initial"), cells.numbers("strike")
    is_untouched = _is(cells.texts("touched"), "", "no")
    by_spot = np.where(((level - spots) * (level - strike) > 0) & is_untouched, level - spots, 0)
    sides = np.sign(np.where(np.isnan(initial), by_spot, level - initial))
    cause = "is not said to be up or down, and the row does not show it: add that to its words"
    cells.refuse(rows & ~(abs(sides) == 1), "barrier", cause)
    cells.tell(rows, "no word says up or down, so a barrier's side is taken from where it lies")
    return np.where(rows, sides, 0)


def _settle_barriers(cells: Cells, words: ByTopic, spots: np.ndarray) -> None:
    """A level in a column `barrier` goes to its side. Words must agree with the sides."""
    direction = words["direction"]
    if (is_reverse := direction == "reverse").any():  # the barrier is where the option pays
        direction[is_reverse] = np.where(words["right"][is_reverse] == "put", "down", "up")
    is_up, is_down, is_double = (direction == word for word in ("up", "down", "double"))
    first, second = cells.numbers("barrier"), cells.numbers("barrier_2")
    if (given := cells.has("barrier") | cells.has("barrier_2")).any():
        cause = "stands beside lower or upper: keep one way of giving levels"
        cells.refuse(given & (cells.has("lower") | cells.has("upper")), "barrier", cause)
        cells.refuse(
            given & (words["contract"] == "european"),
            "barrier",
            "does not apply to a european: leave it empty",
        )
        low, high, is_pair = (
            np.fmin(first, second),
            np.fmax(first, second),
            ~np.isnan(first + second),
        )
        sides = _guessed_sides(cells, given & ~is_pair & (direction == ""), low, spots)
        cells.values["lower"] = np.where(
            given & (is_pair | is_down | (sides < 0)), low, cells.numbers("lower")
        )
        cells.values["upper"] = np.where(
            given & (is_pair | is_up | (sides > 0)), high, cells.numbers("upper")
        )
        for side in _SIDES:
            cells.titles.setdefault(side, cells.titles.get("barrier", "barrier"))
    has_lower, has_upper = cells.numbers("lower") > 0, cells.numbers("upper") < np.inf
    cause = "does not fit the row's words: up needs an upper level alone, down a lower one alone"
    cells.refuse(
        (is_up & (has_lower | ~has_upper)) | (is_down & (has_upper | ~has_lower)), "barrier", cause
    )
    cells.refuse(
        is_double & ~(has_lower & has_upper), "barrier", "needs two levels, as the row says double"
    )
    if "touched" in cells.values:
        touched = cells.values["touched"]
        is_yes = touched == "yes"
        cells.refuse(
            is_yes & (has_lower == has_upper), "touched", "must name the side: lower or upper"
        )
        touched[is_yes] = np.where(has_lower[is_yes], "lower", "upper")
        touched[touched == "no"] = ""


def _settle_rebate(cells: Cells, words: ByTopic) -> None:
    """The textbook's: a knock-out pays it on the touch, and a knock-in if it is never touched."""
    if not (given := cells.has("rebate")).any():
        return
    rebate, is_in = cells.values["rebate"], words["knock"] == "in"
    takes_one = _is(words["contract"], "barrier", "scheduled_barrier", "kodi")
    cells.refuse(given & ~takes_one, "rebate", "does not apply to this contract: leave it empty")
    cause = "of a knock-in is paid at expiry, if it is never touched, but the row says at the hit"
    cells.refuse(given & is_in & (cells.texts("rebate_at") == "hit"), "rebate", cause)
    highest = np.fmax.reduce([cells.numbers(name) for name in ("strike", "barrier", *_SIDES)])
    cause = "is far above the row's levels, but is paid for each unit: divide it by the size"
    cells.refuse(rebate > _LARGEST_REBATE * highest, "rebate", cause)
    paid_on = {
        "rebate_lower": ~is_in & (cells.numbers("lower") > 0) & (words["contract"] != "kodi"),
        "rebate_upper": ~is_in & (cells.numbers("upper") < np.inf),
        "rebate_untouched": is_in,
    }
    for name, rows in paid_on.items():
        own = cells.numbers(name)
        cells.refuse(given & (abs(own) > 0), "rebate", f"stands beside {name}: keep one")
        cells.values[name] = np.where(given & rows, rebate, own)


def _drop(cells: Cells, names: Sequence[str]) -> None:
    for name in names:
        cells.values.pop(name, None)


def settle_terms(cells: Cells, words: ByTopic, spots: np.ndarray) -> None:
    for name in *_BARRIERS, "rebate":  # systems write 0 for none
        if name in cells.values:
            cells.values[name][cells.values[name] == 0] = np.nan
    _settle_percentages(cells, words)
    _settle_named_levels(cells, words)
    _settle_kinds(cells, words)
    _check_delivery(cells)
    _settle_barriers(cells, words, spots)
    _settle_rebate(cells, words)
    cause = "must be continuous, unless the row has fixings"
    is_discrete = cells.texts("monitoring") == "discrete"
    cells.refuse(
        is_discrete
        & (words["contract"] != "european")
        & ~cells.has("fixings")
        & ~cells.has("dates"),
        "monitoring",
        cause,
    )
    _drop(cells, (*_BARRIERS, "rebate", "delivery", "monitoring", "status"))
