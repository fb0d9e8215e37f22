"""Settles the columns of a table of smiles: their names, and what its title adds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

from jaxbarrier.files.chains.title import title_facts
from jaxbarrier.files.currencies import CURRENCIES, pair_of
from jaxbarrier.files.delta_words import point_of
from jaxbarrier.files.header import Column, parsed_heading
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.smiles.layout import (
    DELTAS,
    DISCOUNTS,
    QUOTE_COLUMNS,
    QUOTED,
    RATES,
    SMILES,
    SmileLayout,
    layout_for,
)
from jaxbarrier.files.smiles.shapes import Shape
from jaxbarrier.files.smiles.widening import widened
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.table import Table
from jaxbarrier.files.values import SERIALS

_PAIR = re.compile(r"\b([a-z]{3})[/ -]?([a-z]{3})\b")
_LABELLED = re.compile(r"([^:=,;#]+)[:=]\s*([^:=;]+?)\s*(?:$|;|,\s)")
_IN_A_TITLE = ("spot", *RATES, "delta_type", "butterfly_type", "atm_type")
_LONGEST = 500  # letters of a title's cell that are looked at


def _pairs_in(title: Sequence[Record]) -> set[str]:
    cells = (cell[:_LONGEST].lower() for _, row in title for cell in row)
    found = (match.groups() for cell in cells for match in _PAIR.finditer(cell))
    return {"".join(codes).upper() for codes in found if CURRENCIES.issuperset(codes)}


def _facts_in(title: Sequence[Record], layout: SmileLayout, delimiter: str) -> dict[str, Column]:
    """By name, columns of one cell for what it says, as in `USD rate: 4.3%` or `Spot,1.085`."""
    usual = title_facts(title, delimiter)
    facts: dict[str, Column] = {
        x: Column(x, x, [text]) for x, text in usual.items() if x in {"spot", "as_of"}
    }
    if len(pairs := _pairs_in(title)) == 1:
        facts["underlying"] = Column("pair", "underlying", [*pairs])
    for _, cells in title:
        labelled = [x for cell in cells for x in _LABELLED.findall(cell[:_LONGEST])]
        for label, text in (*labelled, *pairwise(cells)):
            known, unit = parsed_heading(label, layout) or ("", None)
            name = layout.name_of(known) or ""
            is_value = text and (is_number(text) or name.endswith("_type"))
            if name in _IN_A_TITLE and is_value and unit is not None:
                facts[name] = Column(label.strip(), name, [text], unit)
    return facts


def _filled_by_heading(records: Sequence[Record]) -> dict[str, list[str]]:
    (_, headings), *rows = records
    return {
        heading: [cells[place] for _, cells in rows if any(cells[1:]) and any(cells[place:][:1])]
        for place, heading in enumerate(headings)
        if heading
    }


def _only_pair(
    columns: dict[str, list[str]], title: Sequence[Record], options: ReadOptions
) -> tuple[str, str] | None:
    given = columns | {name: [text] for name, text in options.set.items()}
    names = {x for key, own in given.items() if SMILES.name_of(key) == "underlying" for x in own}
    pairs = set(map(pair_of, names or _pairs_in(title)))
    return pairs.pop() if len(pairs) == 1 else None


def _without_unfitted(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    """Says which points are left out, and which get their delta by default."""
    mapped = set(map(squeezed, [*options.column.values(), *options.ignore_column]))
    columns = _filled_by_heading(sheet.records)
    points = {
        heading: point
        for heading, texts in columns.items()
        if (point := point_of(heading)) and squeezed(heading) not in mapped
        if any(map(is_number, texts)) or point.delta
    }
    unfitted = [x for x, y in points.items() if y.delta not in (0, *DELTAS) or y.side == "spread"]
    if unfitted:
        text = (
            f"only mids at the money and at 25 and 10 delta are fitted, not {', '.join(unfitted)}"
        )
        options.notify(f"{sheet.origin}: {text}")
    if bare := [x for x, y in points.items() if y.kind in ("rr", "bf") and not y.delta]:
        options.notify(f"{sheet.origin}: taken to be at 25 delta: {', '.join(bare)}")
    return replace(options, ignore_column=[*options.ignore_column, *unfitted])


def _split_two_way(table: Table) -> None:
    """A cell such as `7.5/7.7` is a bid and an ask."""
    for name in QUOTED:
        column = table.columns.get(name)
        if column is None or f"{name}_bid" in table.columns:
            continue
        parts = [[x.strip() for x in text.split("/")] for text in column.texts]
        is_two_way = [len(own) == 2 and all(map(is_number, own)) for own in parts]
        if not any(is_two_way):
            continue
        for place, side in enumerate(("_bid", "_ask")):
            texts = [x[place] if flag else "" for x, flag in zip(parts, is_two_way, strict=True)]
            table.columns[name + side] = column._replace(name=name + side, texts=texts)
        mids = ["" if flag else x for x, flag in zip(column.texts, is_two_way, strict=True)]
        table.columns[name] = column._replace(texts=mids)


def _as_day(text: str, table: Table) -> str:
    """A spreadsheet may have saved a date as its count of days."""
    if text.isdecimal() and int(text[:9]) in SERIALS:
        return (table.sheet.epoch + timedelta(int(text))).date().isoformat()
    return text


def _tidy_cells(table: Table) -> None:
    """A data frame may have saved a missing quote as `NaN`."""
    for name, column in table.columns.items():
        if name in QUOTE_COLUMNS:
            texts = ["" if text.lower() == "nan" else text for text in column.texts]
            table.columns[name] = column._replace(texts=texts)
        elif name == "as_of":
            table.columns[name] = column._replace(texts=[_as_day(x, table) for x in column.texts])


def _settle_dates(table: Table) -> None:
    """A plain `Date` that is another for each tenor is its expiry, not the day of the quotes."""
    dates, tenors = table.columns.get("as_of"), table.columns.get("tenor")
    if dates is None or squeezed(dates.heading) != "date" or "expiry" in table.columns:
        return
    pairs = set(zip(dates.texts, (tenors or dates).texts, strict=True))
    is_one_each = len(pairs) == len(set(dates.texts)) == len(set((tenors or dates).texts)) > 1
    if is_one_each and table.columns.keys().isdisjoint(("years", "days")):
        table.columns["expiry"] = table.columns.pop("as_of")._replace(name="expiry")


def smile_table(sheet: Sheet, shape: Shape, options: ReadOptions) -> Table:
    """A column or an option outranks the title."""
    title, sheet = sheet.records[: shape.first], widened(sheet, shape, options)
    columns = _filled_by_heading(sheet.records)
    layout = layout_for(columns, _only_pair(columns, title, options))
    table = read_table(sheet, layout, _without_unfitted(sheet, options))
    stand_ins = dict(zip(RATES, DISCOUNTS, strict=True))
    for name, fact in _facts_in(title, layout, sheet.delimiter).items():
        is_overruled = options.market is not None and name in ("spot", *RATES)
        if not (is_overruled or name in table.columns or stand_ins.get(name) in table.columns):
            table.columns[name] = fact._replace(texts=[*fact.texts] * len(table.lines))
    _tidy_cells(table)
    _split_two_way(table)
    _settle_dates(table)
    return table
