"""A note's coupon for each date, from one that may be a year's, and its other shares of par."""

import math
import re

import numpy as np

from jaxbarrier.files.dated.periods import in_whole_months
from jaxbarrier.files.dated.row import Row, needs_option
from jaxbarrier.files.dated.schedule import Schedule
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.values import A_YEAR

_SAYS = {
    "year": re.compile(r"\b(p a|pa|annum|annual|annuali[sz]ed|year|yearly|yr)\b"),
    "date": re.compile(r"\b(period|periodic|observation|obs|per date)\b"),
}
_SAY_BASIS = "--set coupon_per=date|year"
_LOW_YIELD = 0.005  # a year: below it, a fraction may stand under a heading in percent
_HIGH_YIELD = 0.3  # a year: above it, a coupon that is said to be for each date may be a year's
# From these sizes on, a bare number is more likely a percentage, or cash, than a share of par.
_SUSPECT = {
    "coupon": 1.0,
    "call_coupon": 1.0,
    "owed": 1.0,
    "redemption": 5.0,
    "unharmed": 5.0,
    "floor": 5.0,
    "gearing": 20.0,
}


def check_shares(row: Row) -> None:
    for name, suspect in _SUSPECT.items():
        if not row.is_percent(name) and any(abs(x) >= suspect for x in row.numbers(name)):
            cause = f"{row.text(name)!r} is too large for a share of par. If it is in percent"
            raise needs_option(name, cause, f"--percent {name}")
    for name in "redemption", "unharmed":
        if any(share < 0.5 for share in row.numbers(name)):
            row.tell(f"{name} is under half of par, but is read as all that is paid back")


def stated_basis(row: Row, name: str) -> str:
    """`date`, `year` or `""`, by the cell, its heading, and for a coupon the column for that."""
    heading = " ".join(row.heading_words(name))
    said = {basis for basis, pattern in _SAYS.items() if pattern.search(heading)}
    said |= {"year"} if A_YEAR.search(row.text(name)) else set()
    if name == "coupon" or not row.number("coupon") > 0:
        said |= {row.word("coupon_per")} - {""}
    if len(said) > 1:
        raise CellError(name, "is said to be both a year's and that of each date: keep one")
    return said.pop() if said else ""


def call_coupon(row: Row) -> float:
    if not (rate := row.number("call_coupon")) or math.isnan(rate):
        return 0.0
    if (basis := stated_basis(row, "call_coupon")) == "date":
        raise CellError("call_coupon", "must be a year's. List amounts by date as redemption")
    if not basis and row.heading("call_coupon") != "call_coupon":
        row.tell(
            f"{row.heading('call_coupon')} is read as a year's, which accrues until it is paid"
        )
    return rate


def _usual_period(schedule: Schedule) -> float:
    """In years, or NaN if there is no telling."""
    dates, start = schedule.dates, schedule.start
    if schedule.period:
        return schedule.period.years
    if dates[1:]:
        return float(np.median(np.diff(dates)))
    return dates[0] - start.years if start and not schedule.is_assumed else math.nan


def _accruals(row: Row, schedule: Schedule) -> np.ndarray:
    """The years for which each date pays. A quarter is 0.25, however many days it has."""
    dates, start = schedule.dates, schedule.start
    if schedule.period:
        others = [schedule.period.years] * (len(dates) - 1)
        return np.array([schedule.stub or schedule.period.years, *others])
    lengths = np.diff(dates, prepend=start.years if start else math.nan)
    if not schedule.is_made and (not start or schedule.is_assumed):
        if len(dates) == 1:
            raise needs_option(
                "start", "is empty, but a year's coupon accrues from it", row.start_option()
            )
        if not abs(lengths[0] - lengths[1]) < 1e-9:
            row.tell("there is no start, so the first coupon is for as long as the second")
        lengths[0] = lengths[1]
    elif dates[1:] and not 0 < lengths[0] < 1.75 * lengths[1:].max():
        cause = "is not one period before the first date, so the first coupon is unsure"
        raise needs_option("start", cause, "--set frequency=VALUE")
    if (rounded := in_whole_months(lengths)) is None:
        row.tell("the periods are not whole months, so a year's coupon is shared by their lengths")
    return lengths if rounded is None else rounded


def basis_of(row: Row, schedule: Schedule, coupons: tuple[float, ...]) -> str:
    """`date` or `year`. Only our own heading `coupon` may leave that unsaid."""
    basis, period = stated_basis(row, "coupon"), _usual_period(schedule)
    yearly = float(np.median(coupons)) / period if period > 0 else math.nan
    if basis == "date" and yearly >= 1 and not row.is_percent("coupon"):
        cause = f"would come to {yearly:.0%} a year. If it is in percent"
        raise CellError("coupon", f"{cause}, pass --percent coupon; if not, write it with a % sign")
    is_tiny = 0 < (max(coupons) if basis == "year" else yearly) < _LOW_YIELD
    if is_tiny and row.is_percent("coupon") and "%" not in row.text("coupon"):
        cause = f"is under {_LOW_YIELD:.1%} a year if it is in percent: write 8 or 8% for 8%"
        raise CellError("coupon", cause)
    if basis:
        return basis
    if abs(period - 1) < 0.01 and not schedule.stub and (schedule.period or schedule.dates[1:]):
        return "date"  # or a year: it is the same
    if row.heading("coupon") != "coupon" or yearly > _HIGH_YIELD:
        raise needs_option("coupon", "could be paid on each date, or be a year's", _SAY_BASIS)
    row.tell("a note's coupon is paid on each date. If it is a year's, pass --set coupon_per=year")
    return "date"


def coupons_by_date(row: Row, schedule: Schedule, coupons: tuple[float, ...]) -> tuple[float, ...]:
    if basis_of(row, schedule, coupons) == "date":
        return coupons
    found = tuple((np.array(coupons) * _accruals(row, schedule)).tolist())
    return found[:1] if len(set(found)) == 1 else found
