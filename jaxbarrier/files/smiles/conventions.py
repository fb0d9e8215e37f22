"""The conventions of a tenor: those of its cells, else of the options, else the defaults."""

from typing import NamedTuple, cast

from jaxbarrier.contracts.smile_quote import AtTheMoney, Strangle
from jaxbarrier.files.chains.carry import Tell
from jaxbarrier.files.delta_words import point_of
from jaxbarrier.files.smiles.tenor import Points, Tenor
from jaxbarrier.files.times import is_tenor, nominal_years
from jaxbarrier.markets.vanna_volga import Convention

_AT_THE_FORWARD = ("atmf", "atmfwd", "atmforward")
_A_FEW_DAYS = 4 / 365
_LONG_LIFE = 1.1  # years


class Conventions(NamedTuple):
    """`defaults` names those of the others that nothing stated."""

    convention: Convention
    strangle: Strangle
    at_the_money: AtTheMoney
    defaults: frozenset[str]


def _by_option(tenor: Tenor) -> str:
    """`--delta` may change from a tenor on. A tenor counts as written, whatever its date."""
    label, years = tenor.life.label, tenor.life.years
    life = nominal_years(label) + 1e-9 if is_tenor(label) else years + _A_FEW_DAYS
    started = [name for start, name in tenor.cells.options.delta if start <= life]
    return started[-1] if started else ""


def _convention(tenor: Tenor) -> str:
    """Empty if nothing says it."""
    stated, adjusted = tenor.word("delta_type"), tenor.word("premium_adjusted")
    if adjusted == "no" and stated.endswith("_premium"):
        tenor.cells.report(int(tenor.rows[0]), "premium_adjusted", f"is no, beside {stated}")
    if not (found := stated or _by_option(tenor)) or not adjusted:
        return found
    return found.removesuffix("_premium") + "_premium" * (adjusted == "yes")


def _at_the_money(tenor: Tenor) -> str:
    """A heading such as `ATMF` says it too."""
    columns = (x for name, x in tenor.cells.table.columns.items() if name.startswith("atm"))
    spellings = {point.spelling for column in columns if (point := point_of(column.heading))}
    said = "forward" if spellings.intersection(_AT_THE_FORWARD) else ""
    return tenor.word("atm_type") or said


def conventions_of(tenor: Tenor, points: Points) -> Conventions:
    strangle = tenor.word("butterfly_type") or tenor.cells.options.strangle
    stated = {
        "convention": _convention(tenor),
        "strangle": "smile" if points.are_derived else strangle,
        "at_the_money": _at_the_money(tenor),
    }
    adjusted = "_premium" * (tenor.word("premium_adjusted") == "yes")
    return Conventions(
        convention=cast(Convention, stated["convention"] or f"spot{adjusted}"),
        strangle=cast(Strangle, stated["strangle"] or "market"),
        at_the_money=cast(AtTheMoney, stated["at_the_money"] or "straddle"),
        defaults=frozenset(name for name, word in stated.items() if not word),
    )


def tell_of_conventions(
    used: list[tuple[Tenor, Points, Conventions]], pair: tuple[str, str] | None, tell: Tell
) -> None:
    """Of defaults that matter, and of options that the file overrules."""
    options = used[0][0].cells.options
    if unsaid := [(tenor, own) for tenor, _, own in used if "convention" in own.defaults]:
        text = f"deltas are taken as {unsaid[0][1].convention}, by default: --delta gives others"
        if pair and pair[1] != "USD" and unsaid[0][1].convention == "spot":
            text += f". Those of {''.join(pair)} are usually spot_premium"
        if any(tenor.life.years > _LONG_LIFE for tenor, _ in unsaid):
            text += (
                ". Beyond a year they are usually forward ones, as with --delta spot,18M:forward"
            )
        tell(text)
    winged = [own for _, points, own in used if len(points.quotes) > 1]
    if any("strangle" in own.defaults for own in winged):
        tell("butterflies are taken as market strangles, by default. If not, pass --strangle smile")
    if any(_by_option(tenor) not in ("", own.convention) for tenor, _, own in used):
        tell("--delta holds only where the file gives no convention of its own")
    if any(options.strangle not in (None, own.strangle) for own in winged):
        tell("--strangle holds only for butterflies of which the file does not say")
