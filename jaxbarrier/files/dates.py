"""Calendar dates as people write them, and the years between two of them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from jaxbarrier.files.problems import NeedsOptionError
from jaxbarrier.files.spelling import narrow

DAY_COUNTS = ("act/365", "act/360", "30/360")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_CLOCK = re.compile(
    r"(t|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)(\.\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|(?P<east>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d))?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|((?:19|2\d)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY, _GAP = r"(?P<day>\d\d?)(st|nd|rd|th)?", r"[-/., ]*"
_NAMED = [
    re.compile(
        pattern.format(
            day=_DAY, month="(?P<month>[a-z]{3,9})", year=r"(?P<year>\d{4}|\d\d)", gap=_GAP
        )
    )
    for pattern in (
        "{day}{gap}{month}{gap}{year}",
        "{month}{gap}{day}[-/., ]+{year}",
        r"(?P<year>\d{{4}}){gap}{month}{gap}{day}",
    )
]


def _tidy(text: str) -> str:
    return " ".join(narrow(text[:200]).lower().split())[:60]


def readings(text: str) -> dict[str, date] | None:
    """By order of day and month, the date that `text` could be. `None` if it looks like none."""
    text = _WEEKDAY.sub("", _CLOCK.sub("", _tidy(text)))
    options: dict[str, tuple[str | int, ...]] = {}
    if found := _YEAR_FIRST.fullmatch(text):
        options[""] = found.group(1, 3, 4) if found[1] else found.group(5, 6, 7)
    elif found := _YEAR_LAST.fullmatch(text):
        options["" if found[2] == "." else "dmy"] = found.group(4, 3, 1)
        options |= {} if found[2] == "." else {"mdy": found.group(4, 1, 3)}
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        month = next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(found["month"])), 0)
        options[""] = found["year"], month, found["day"]
    else:
        return None
    dates = {}
    for order, parts in options.items():
        year, month, day = map(int, parts)
        with suppress(ValueError):
            dates[order] = date(year + 2000 * (year < 100), month, day)
    return dates


def _clock(text: str) -> time:
    """The time of day after a date: midnight if there is none."""
    if not (found := _CLOCK.search(_tidy(text))):
        return time()
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    offset = timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
    try:
        zone = timezone(-offset if found["east"] == "-" else offset) if found["zone"] else None
        return time(hour, minute, second, tzinfo=zone)
    except ValueError:
        raise ValueError(f"{text!r} has no time of day that a clock shows") from None


class DateReader:
    """Reads the dates of one file. One such as 25/03/2027 settles those like 03/04/2027."""

    def __init__(self, texts: Iterable[str], order: str | None) -> None:
        found = (readings(text) or {} for text in texts)
        self._given = order
        self._orders = {order} if order else {o for f in found if len(f) == 1 for o in f if o}

    def __call__(self, text: str) -> datetime | None:
        day = self._day(text)
        return None if day is None else datetime.combine(day, _clock(text))

    def _day(self, text: str) -> date | None:
        if (found := readings(text)) is None:
            return None
        if not found:
            raise ValueError(f"{text!r} is not a day of the calendar")
        if "" in found or (len(set(found.values())) == 1 and (len(found) == 2 or not self._given)):
            return next(iter(found.values()))
        if len(self._orders) == 1:
            if (order := next(iter(self._orders))) not in found:
                raise ValueError(f"{text!r} is not a date in the order {order}")
            return found[order]
        raise NeedsOptionError(
            f"{text!r} could be {found['dmy']} or {found['mdy']}, and the file's other dates do "
            "not settle it: pass --date-order dmy or mdy, or write it as YYYY-MM-DD",
            "--date-order dmy|mdy",
        )


def moment_of(text: str) -> datetime:
    """A date, perhaps with a time of day, that stands alone."""
    with suppress(ValueError):
        if (moment := DateReader([], None)(text)) is not None:
            return moment
    raise ValueError(f"{text!r} is not a clear date: write YYYY-MM-DD")


def years_between(start: date, end: date, day_count: str) -> float:
    """30/360 is the bond basis."""
    if day_count != "30/360":
        return (end - start).days / int(day_count.removeprefix("act/"))
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return end.year - start.year + (end.month - start.month) / 12 + (last - first) / 360
