"""Reads life tables as statistical offices and actuarial societies publish them."""

import re
from dataclasses import replace
from itertools import takewhile
from typing import Literal, NamedTuple, Unpack

import numpy as np

from jaxbarrier._checks import Numbers, as_numbers, choose
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import FormatKeywords, ReadOptions, Source, refuse_unused
from jaxbarrier.files.problems import FileError, Origin
from jaxbarrier.files.sheets import opened_table
from jaxbarrier.files.source import Sheet
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.table import Table, read_table
from jaxbarrier.files.vocabulary import Kind, Layout, choices
from jaxbarrier.markets.mortality import LifeTable

_SEXES = choices(male="m, males, men", female="f, females, women", total="both, all, unisex")
_BY_SEX = {
    f"qx_{sex}": ", ".join(
        f"{form}, {form} qx, qx {form}, {form} death probability"
        for form, word in _SEXES.items()
        if word == sex
    )
    for sex in ("male", "female")
}
_DURATIONS = [f"year {number}" for number in range(1, 131)]
_LAYOUT = Layout(
    {
        **dict.fromkeys(("age", "year", "lx", "per_thousand"), Kind.NUMBER),
        **dict.fromkeys(("qx", *_BY_SEX, *_DURATIONS), Kind.SHARE),
        "sex": _SEXES,
    },
    also={**_BY_SEX, "per_thousand": "1000 qx, qx per 1000, qx per thousand", "year": "period"},
    usual=("age", "qx"),
    skips_others=True,
    delimiters=",;\t| ",
)
_AGE = re.compile(r"(\d+)\s*(\+|and over|and older|[-\u2013]\s*\d+)", re.IGNORECASE)


class _Rates(NamedTuple):
    """From the `first_age` on, by age; or by age at issue and then by year, padded with NaN."""

    first_age: int
    qx: np.ndarray


def _cells(sheet: Sheet, options: ReadOptions) -> Cells:
    table = read_table(sheet, _LAYOUT, options)
    if "age" not in table.columns:
        raise FileError(sheet.origin, "has no column age: pass column={'age': HEADING}")
    ages = table.columns["age"]
    texts = [found[1] if (found := _AGE.fullmatch(text)) else text for text in ages.texts]
    table.columns["age"] = ages._replace(texts=texts)
    cells = Cells(_without_footnotes(table), options)
    cells.require()
    return cells


def _without_footnotes(table: Table) -> Table:
    """Lines of text may follow the last age."""
    has_age = list(map(is_number, table.columns["age"].texts))
    if not any(has_age):
        raise FileError(table.sheet.origin, "has no ages")
    last = max(line for line, is_age in zip(table.lines, has_age, strict=True) if is_age)
    flawed = [
        (cells, x) for cells, x in table.flawed if (x.line or 0) < last or cells[0][:1].isdigit()
    ]
    return table.only([line <= last for line in table.lines])._replace(flawed=flawed)


def _rows_of(cells: Cells, name: str, wanted: object) -> np.ndarray:
    """Those of one year or sex, in a table that may stack several."""
    column = cells.values.get(name)
    if column is None:
        return np.ones(len(cells.lines), bool)
    found = [f"{x:g}" if isinstance(x, float) else x for x in dict.fromkeys(column.tolist())]
    listed = ", ".join(found) if len(found) < 8 else f"{found[0]} to {found[-1]}"
    if wanted is None and len(found) > 1:
        raise FileError(cells.origin, f"has a table for each {name}, {listed}: pass {name}=")
    if wanted is not None and not (column == wanted).any():
        raise FileError(cells.origin, f"has no {name} {wanted}, but only {listed}")
    return column == (column[0] if wanted is None else wanted)


def _death_rates(cells: Cells, rows: np.ndarray, sex: str | None) -> np.ndarray:
    values, sexes = cells.values, [x.removeprefix("qx_") for x in _BY_SEX if x in cells.values]
    if sex in sexes or (sex is None and len(sexes) == 1 and "qx" not in values):
        return values[f"qx_{sex or sexes[0]}"][rows]
    if sexes and "qx" not in values:
        raise FileError(
            cells.origin, f"has rates for {' and '.join(sexes)} lives: pass sex= with one"
        )
    if sex is not None and "sex" not in values:
        raise FileError(cells.origin, "has a single table, and no choice of sex: leave that out")
    if "qx" in values or "per_thousand" in values:
        return (values["qx"] if "qx" in values else values["per_thousand"] / 1000)[rows]
    if "lx" not in values:
        raise FileError(cells.origin, "has no column qx or lx: pass column={'qx': HEADING}")
    alive = values["lx"][rows]
    return 1 - np.append(alive[1:], 0) / np.where(alive == 0, 1, alive)


def _in_order(cells: Cells, rows: np.ndarray) -> np.ndarray:
    """The indices of the marked `rows` by age, which must rise by one."""
    ages = cells.values["age"]
    order = np.flatnonzero(rows)[np.argsort(ages[rows], kind="stable")]
    is_next = np.diff(ages[order], prepend=np.floor(ages[order[0]]) - 1) == 1
    for row in order[~is_next & ~cells.bad[order]][:1].tolist():
        cells.report(
            row, "age", "does not follow the age before: a table needs each whole age once"
        )
    if cells.problems:
        raise FileError(cells.origin, cells.problems)
    return order


def _by_age(sheet: Sheet, options: ReadOptions, year: int | None, sex: str | None) -> _Rates:
    cells = _cells(sheet, options)
    if year is not None and "year" not in cells.values:
        raise FileError(cells.origin, "has no column year, so there is none to choose")
    order = _in_order(cells, _rows_of(cells, "year", year) & _rows_of(cells, "sex", sex))
    qx = _death_rates(cells, order, sex)
    for row, rate in zip(order.tolist(), qx.tolist(), strict=True):
        if not 0 <= rate <= 1:
            cells.report(row, None, f"has a death rate of {rate:g}, but needs one from 0 to 1")
    if cells.problems:
        raise FileError(cells.origin, cells.problems)
    ends = np.flatnonzero(qx == 1)
    return _Rates(int(cells.values["age"][order[0]]), qx[: ends[0] + 1] if len(ends) else qx)


def _select(sheet: Sheet, options: ReadOptions) -> _Rates:
    cells = _cells(sheet, options)
    order = _in_order(cells, np.ones(len(cells.lines), bool))
    by_year = [cells.values[name][order] for name in _DURATIONS if name in cells.values]
    return _Rates(int(cells.values["age"][order[0]]), np.stack(by_year, axis=1))


def _blocks(sheet: Sheet) -> dict[str, Sheet]:
    """The `select` and `ultimate` tables of a file that heads each with `Row\\Column`."""
    blocks: dict[str, Sheet] = {}
    for top, (line, cells) in enumerate(sheet.records):
        label = squeezed(cells[0])
        if label == "scalingfactor" and cells[1:2] != ["0"]:
            raise FileError(sheet.origin, "has a scaling factor: save it with plain rates")
        if label == "rowcolumn":
            count = sum(map(bool, cells[1:]))
            kind, names = ("select", _DURATIONS[:count]) if count > 1 else ("ultimate", ["qx"])
            body = takewhile(lambda record: is_number(record[1][0]), sheet.records[top + 1 :])
            rows = [(at, (row + [""] * count)[: count + 1]) for at, row in body]
            if kind in blocks:
                raise FileError(sheet.origin, f"has several {kind} tables: keep one")
            blocks[kind] = sheet._replace(records=[(line, ["age", *names]), *rows])
    return blocks


def _with_select_years(
    origin: Origin, select: _Rates, ultimate: _Rates, issue_age: np.ndarray
) -> _Rates:
    """For each age at issue: its select rates, and then the ultimate ones. Earlier ages get 0."""
    rows = np.floor(issue_age) - select.first_age
    if not np.all((rows >= 0) & (rows < len(select.qx))):
        last = select.first_age + len(select.qx) - 1
        raise FileError(
            origin, f"has select rates for issue ages {select.first_age} to {last} only"
        )
    first_age, count = int(issue_age.min()), select.qx.shape[1]
    ages = np.arange(first_age, ultimate.first_age + len(ultimate.qx))
    years = ages - np.floor(issue_age).astype(int)[..., None]
    early = select.qx[rows.astype(int)[..., None], years.clip(0, count - 1)]
    late = np.append(np.nan, ultimate.qx)[(ages - ultimate.first_age + 1).clip(0)]
    qx = np.where(years < 0, 0.0, np.where((years < count) & ~np.isnan(early), early, late))
    if np.isnan(qx).any():
        raise FileError(origin, "has ages with neither a select nor an ultimate rate")
    return _Rates(first_age, qx)


def read_life_table(
    source: Source,
    age: Numbers,
    *,
    term: Numbers | None = None,
    year: int | None = None,
    sex: str | None = None,
    rates: Literal["select", "ultimate"] | None = None,
    issue_age: Numbers | None = None,
    **options: Unpack[FormatKeywords],
) -> LifeTable:
    """The `LifeTable` of a life of that `age`, from a file or a data frame.

    `year` and `sex` choose among a file's tables. `rates` chooses between a select and an ultimate
    one; select rates are those of a policy issued at `issue_age`, by default `age`.
    """
    choose("read_life_table", "rates", rates, (None, "select", "ultimate"))
    if sex is not None:
        choose(
            "read_life_table",
            "sex",
            sex := _SEXES.get(squeezed(sex), sex),
            tuple(dict.fromkeys(_SEXES.values())),
        )
    if issue_age is not None and rates != "select":
        raise ValueError("read_life_table: issue_age goes with rates='select'")
    reading = ReadOptions.of(options, FormatKeywords)
    # No name is read, so any code page will do.
    sheet = opened_table(source, _LAYOUT, replace(reading, notify=lambda _: None), "a life table")
    blocks = _blocks(sheet) or {"ultimate": sheet}
    if missing := {"ultimate", rates or "ultimate"} - blocks.keys():
        raise FileError(sheet.origin, f"has no {missing.pop()} rates")
    found = _by_age(blocks["ultimate"], reading, None if year is None else int(year), sex)
    if rates == "select":
        issued = np.asarray(
            as_numbers("read_life_table", "age", age if issue_age is None else issue_age)
        )
        if np.any(issued > np.asarray(age)):
            raise ValueError("read_life_table: issue_age must not exceed age")
        found = _with_select_years(sheet.origin, _select(blocks["select"], reading), found, issued)
    elif rates is None and "select" in blocks:
        reading.notify(
            f"{sheet.origin}: its ultimate rates are used. Pass rates='ultimate' or 'select'"
        )
    refuse_unused(sheet.origin, reading)
    return LifeTable(found.qx, age, term=term, first_age=found.first_age)
