"""A file's table over time. Rows and columns are chosen first, so that only the cells in use must be sound."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Mask
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells, cell_text, column_name, read_cells
from adn_dispatch.readers.tables.decimals import DecimalMark, as_floats, decimal_mark, is_gap, read_numbers
from adn_dispatch.readers.tables.order import ZONE_HINT, check_even, check_unique, counter_index
from adn_dispatch.readers.tables.time_columns import find_labels, starts
from adn_dispatch.readers.tables.timeline import Timeline, timeline
from adn_dispatch.readers.tables.zones import check_timezone

# A number, perhaps with a currency or a unit: a column with one is not mere text, whatever else is wrong with it.
AMOUNT = re.compile(r"(?:[A-Z]{3}|\W){0,4}\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+|\s\S+|[kMG]?Wh?|\W*)|[-+]?inf")


@dataclass(frozen=True, eq=False)
class Table:
    cells: Cells
    times: Timeline
    columns: list[str]  # those that do not label the rows
    decimal: DecimalMark
    warnings: list[str]

    def where(self, rows: Mask) -> Self:
        return replace(self, cells=replace(self.cells, frame=self.cells.frame[rows]), times=self.times.where(rows))

    def on(self, date: dt.date) -> Self:
        """The rows of one day, by the table's own clock."""
        if not self.times.is_dated:
            raise InputError(f"{self.cells.source} has no column of dates, so date has no effect. Drop the option.")
        days = self.times.labels.date
        if date not in days:
            raise InputError(f"{self.cells.source} has no row on {date}. Give a date from {min(days)} to {max(days)}.")
        return self.where(days == date)

    def column(self, name: str, option: str) -> str:
        """The column of values that the user means by `name`."""
        column = self.cells.column(name, option)
        if column not in self.columns:
            raise InputError(
                f"{option} names the column {name!r}, which labels the rows of {self.cells.source}. "
                f"Choose among {listed(map(repr, self.columns))}."
            )
        return column

    def is_empty(self, column: str) -> bool:
        return all(map(is_gap, self.cells.frame[column]))

    def is_text(self, column: str) -> bool:
        has_amount = any(AMOUNT.fullmatch(str(cell)[:50]) for cell in self.cells.frame[column])
        return not has_amount and not self.is_empty(column)

    def is_sound(self, column: str, allow_gaps: bool) -> bool:
        findings = Findings()
        with findings.collecting():
            values = read_numbers(self.cells, [column], self.decimal, findings)[column]
        if findings.problems or column in self.cells.faults:
            return False
        exists = slice(None) if self.times.instants is None else self.times.instants.notna()
        return allow_gaps or not values[exists].hasnans

    def peak(self, column: str) -> float:
        """The largest magnitude among the cells that are numbers."""
        values = np.abs(as_floats(self.cells.frame[column], self.decimal.mark))
        return float(values[np.isfinite(values)].max(initial=0))

    def in_zone(self, columns: Sequence[str]) -> Self:
        """With instants as labels, and without the rows that exports leave empty for the hour that is skipped."""
        instants = self.times.instants
        assert instants is not None
        skipped = self.cells.frame.loc[instants.isna(), list(columns)]
        if len(filled := skipped.index[~skipped.map(is_gap).all(axis=1)]):
            raise InputError(
                f"{self.cells.source}, row {listed(filled, 5)}: the time is skipped by the clocks in {instants.tz}, "
                "but has a value. Correct it or the option timezone."
            )
        if instants.isna().all():
            raise InputError(f"{self.cells.source} has only times that the clocks skip. Correct the option timezone.")
        doubts = [self.times.doubt] if self.times.doubt else []
        return replace(self, times=self.times.zoned(), warnings=self.warnings + doubts).where(instants.notna())

    def labelled(self, columns: Sequence[str], allow_gaps: bool) -> Self:
        """In its zone where that is given, or where the clocks change. Else local times stay as they are."""
        if self.times.is_zoned:
            return self.in_zone(columns)
        if not self.times.needs_zone(allow_gaps):
            return self
        skipped = self.cells.frame.loc[self.times.instants.isna(), list(columns)]  # type: ignore[union-attr]
        return self.in_zone(columns) if skipped.map(is_gap).all(axis=None) else self

    def numbers(self, columns: Sequence[str], allow_gaps: bool = False, uneven: bool = False) -> pd.DataFrame:
        """The columns as floats, in the order of their labels."""
        findings = Findings([self.cells.faults[name] for name in columns if name in self.cells.faults])
        with findings.collecting():
            values = read_numbers(self.cells, columns, self.decimal, findings)
            if not allow_gaps:
                findings.problems += self._missing(values)
        with findings.collecting():
            check_unique(self.cells, self.times.index)
            if not (allow_gaps or uneven):
                check_even(self.cells, self.times.index)
        findings.raise_problems()
        return values.set_axis(self.times.index).sort_index()

    def _missing(self, values: pd.DataFrame) -> list[str]:
        gaps = {name: values.index[column.isna()] for name, column in values.items()}
        if self.cells.frame.shape[1] == 1:  # here an empty row cannot be told from an empty cell
            blank = pd.RangeIndex(values.index[0], values.index[-1]).difference(values.index)
            gaps = {name: rows.union(blank) for name, rows in gaps.items()}
        remedy = "Fill in a number."
        if self.times.is_dated and not self.times.is_zoned:
            empty = self.times.labels[values.isna().all(axis=1).to_numpy()]
            remedy += ZONE_HINT if len(empty) and empty.hour.isin([0, 1, 2, 3]).all() else ""
        return [
            f"{self.cells.at(name, rows)}: the value is missing. {remedy}" for name, rows in gaps.items() if len(rows)
        ]


def open_table(
    path: Path,
    *,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    dayfirst: bool | None,
    timezone: str | None,
    where: Mapping[str, Any] | None,
    time_column: str | None,
    stamps: str | None,
) -> Table:
    """The options are those of `read_profiles`."""
    if timezone is not None:
        check_timezone(timezone)
    cells = read_cells(path, names.TIME_NAMES + names.COUNTER_NAMES, sheet, encoding, over_time=True)
    keys = {cells.column(name, "where"): value for name, value in (where or {}).items()}
    for key, value in keys.items():
        cells = _rows_with(cells, key, value)
    labels = find_labels(cells)
    columns = [name for name in cells.frame if name not in labels and name not in keys]
    mark = decimal_mark(cells, columns, decimal)
    warnings = []
    if cells.totals:
        warnings.append(f"{cells.source}: row {listed(cells.totals)} has numbers but no time, and is left out.")
    if found := starts(cells, labels, time_column, dayfirst):
        times = timeline(found, timezone, stamps, warnings)
    elif stamps is not None:
        raise InputError(f"{cells.source} has no column of times, so stamps has no effect. Drop the option.")
    else:
        times = Timeline(counter_index(cells, labels.counters, decimal))
    if timezone is not None and not times.is_dated:
        raise InputError(f"{cells.source} has no column of dates, so timezone has no effect. Drop the option.")
    return Table(cells, times, columns, mark, warnings)


def _rows_with(cells: Cells, column: str, value: Any) -> Cells:
    texts = cells.frame[column].map(cell_text)
    wanted = column_name(value if isinstance(value, str) else float(value))
    if not (rows := texts.str.lower() == wanted).any():
        hint = did_you_mean(wanted, texts.unique()[:5000])
        raise InputError(f"{cells.source} has no row with {column} = {value!r}, which where asks for. {hint}")
    return replace(cells, frame=cells.frame[rows])
