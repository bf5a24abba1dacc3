"""A file's table over time. Rows and columns are chosen first, so that only the cells in use must be sound."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Mask
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.decimals import DecimalMark, as_floats, holds_amounts, is_gap, read_numbers
from adn_dispatch.readers.tables.order import ZONE_HINT, check_even, check_unique
from adn_dispatch.readers.tables.timeline import Timeline
from adn_dispatch.readers.tables.times import usual_step


@dataclass(frozen=True, eq=False)
class Table:
    cells: Cells
    times: Timeline
    columns: list[str]  # those that do not label the rows
    decimal: DecimalMark
    warnings: list[str]
    merged: list[str]  # the columns of which `where` took several values
    gaps: dict[str, dict[Any, str]] = field(default_factory=dict)  # why a value is unknown, by column and row

    def where(self, rows: Mask) -> Self:
        return replace(self, cells=replace(self.cells, frame=self.cells.frame[rows]), times=self.times.where(rows))

    def on(self, date: dt.date | None) -> Self:
        """The rows of one day, by the table's own clock; without a date, all."""
        if date is None:
            return self
        if not self.times.is_dated:
            raise InputError(f"{self.cells.source} has no column of dates, so date has no effect. Drop the option.")
        days = self.times.labels.date
        if date not in days:
            raise InputError(f"{self.cells.source} has no row on {date}. Give a date from {min(days)} to {max(days)}.")
        day = self.where(days == date)
        if span := day.times.part_of_day(usual_step(self.times.index)):
            told = f"{self.cells.source} covers {date} only from {span}, so the profiles are shorter than a day."
            return replace(day, warnings=[*self.warnings, told])
        return day

    def column(self, name: str, option: str) -> str:
        """The column of values that the user means by `name`."""
        column = self.cells.column(name, option)
        if column not in self.columns:
            role = "is not among the values" if column in self.cells.left_out else "labels the rows"
            raise InputError(
                f"{option} names the column {name!r}, which {role} of {self.cells.source}. "
                f"Choose among {listed(map(repr, self.columns))}."
            )
        return column

    def is_empty(self, column: str) -> bool:
        return all(map(is_gap, self.cells.frame[column]))

    def is_text(self, column: str) -> bool:
        return not holds_amounts(self.cells.frame[column]) and not self.is_empty(column)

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
        explained = []
        for name in gaps.keys() & self.gaps.keys():
            is_explained = gaps[name].isin(self.gaps[name])
            explained += [self.gaps[name][row] for row in gaps[name][is_explained][:3]]
            gaps[name] = gaps[name][~is_explained]
        if self.cells.frame.shape[1] == 1:  # here an empty row cannot be told from an empty cell
            blank = pd.RangeIndex(values.index[0], values.index[-1]).difference(values.index)
            gaps = {name: rows.union(blank) for name, rows in gaps.items()}
        remedy = "Fill in a number."
        if self.times.is_dated and not self.times.is_zoned:
            empty = self.times.labels[values.isna().all(axis=1).to_numpy()]
            remedy += ZONE_HINT if len(empty) and empty.hour.isin([0, 1, 2, 3]).all() else ""
        return sorted(explained) + [
            f"{self.cells.at(name, rows)}: the value is missing. {remedy}" for name, rows in gaps.items() if len(rows)
        ]
