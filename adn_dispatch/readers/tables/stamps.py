"""The times that a set of columns shows, before any time zone is applied."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.rows import cell_text
from adn_dispatch.readers.tables.times import CLOCK, HHMM, interval, read_clock, read_dates, refuse, split_stamps
from adn_dispatch.readers.tables.zone_names import (
    OFFSET,
    PASS_MARKS,
    is_zone,
    offset_minutes,
    plain_offsets,
    unknown_zones_in,
    zones_in,
)

DAY, HOUR, MINUTE = pd.Timedelta(days=1), pd.Timedelta(hours=1), pd.Timedelta(minutes=1)
PERIODS_AN_HOUR = (1, 2, 4, 6, 12)
SPEAKS_OF_UTC = re.compile(r"\b(?:time\w*|zeit\w*|heures?|horas?)\b\D{0,24}?\b((?:UTC|GMT)\b(?:[+-]\d\d:\d\d)?)", re.I)


@dataclass(frozen=True)
class TimeColumns:
    heading: str  # their names and units, as the file spells them
    date: str | None  # may hold the time of day too
    clock: str | None
    counters: tuple[str, ...]  # the hour or period of the day, and perhaps a period within the hour
    zone: str | None
    date_parts: list[str]  # where year, month and day are three columns


@dataclass(frozen=True, eq=False)
class Stamps:
    heading: str
    place: str  # for messages
    wall: pd.Index  # dates with times, or times since midnight
    marks: pd.Series  # the zone or the pass of a repeated hour that each row names, or ""; by the file's row numbers
    offsets: Floats  # [row] minutes ahead of UTC; NaN where the file gives none
    zones: list[str]  # the names of a local clock, such as CET and CEST
    unknown_zones: list[str]  # what the heading or a column of zones names in their place
    is_interval: bool = False  # the cells give a start and an end
    reaches_24: bool = False  # the days run to 24:00, and not from 0:00
    period: pd.Timedelta | None = None  # where a counter numbers each day's rows from 1, the length of one
    days: pd.DatetimeIndex | None = None  # the dates as written
    is_counted: bool = False  # the time of day comes from a counter
    has_ends: bool = False  # in another column

    @property
    def has_offsets(self) -> bool:
        return bool(np.isfinite(self.offsets).all())

    @property
    def utc(self) -> pd.Index:
        return self.wall - pd.to_timedelta(self.offsets, unit="min")

    def in_utc(self) -> Self:
        return replace(self, offsets=np.zeros(len(self.wall)))

    def shown_as(self, wall: pd.DatetimeIndex) -> Self:
        """The same instants on another clock."""
        return replace(self, wall=wall, offsets=np.asarray((wall - self.utc) / MINUTE))


def read_stamps(cells: Cells, columns: TimeColumns, dayfirst: bool | None) -> Stamps:
    own = columns.date if columns.clock is None else columns.clock
    assert own is not None
    place = f"{cells.source}, column {own!r}"
    texts, ends = _starts_and_ends(cells.frame[own])
    days = None
    if columns.date is not None:
        date_place = f"{cells.source}, column {columns.date!r}"
        dates, clocks = split_stamps(_date_texts(cells, columns) if _is_spread(columns) else texts, date_place)
        days = read_dates(dates, date_place, dayfirst)
        texts = clocks if columns.clock is None else texts.str.replace(HHMM, r"\1:\2", regex=True)
    clock, marks = read_clock(texts, place)
    period = None
    if columns.counters:
        clock, period = _counted_clock(cells, columns)
    is_interval = bool((ends != "").any())
    if _marks_are_ends(clock, marks):
        marks, is_interval = pd.Series("", marks.index), True
    unknown_zones = unknown_zones_in(columns.heading)
    if columns.zone is not None:
        named = cells.frame[columns.zone].map(cell_text)
        known = {name: plain_offsets(name) for name in named.unique() if is_zone(name)}
        if known:
            marks = marks.where(marks != "", named.map(known).fillna(named))
        else:
            unknown_zones = [name for name in named.unique() if name]
    offsets, zones = _zones(marks, f"{columns.heading} {_zone_after(ends)}", texts, place)
    if not zones and np.isnan(offsets).all():
        # A note's offset may be only that of winter, so it just checks the option timezone.
        zones = _offsets_in_notes(cells, columns)
        if 0 in map(offset_minutes, zones):
            offsets = np.zeros(len(marks))
            zones = []
    if days is not None and not is_interval and not names.says(names.START, columns.heading):
        clock = _with_ends_of_days(days, clock)
    reaches_24 = clock.max() == DAY and clock.min() > pd.Timedelta(0)
    wall = _past_midnights(clock, place) if days is None else days + clock
    return Stamps(
        columns.heading,
        place,
        wall,
        marks,
        offsets,
        zones,
        unknown_zones,
        is_interval,
        reaches_24,
        period,
        days,
        bool(columns.counters),
    )


def _starts_and_ends(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    starts, ends = np.array([interval(cell_text(cell)) for cell in distinct.tolist()], dtype=object)[codes].T
    return pd.Series(starts, column.index), pd.Series(ends, column.index)


def _is_spread(columns: TimeColumns) -> bool:
    return bool(columns.date_parts) or columns.clock is not None or bool(columns.counters)


def _date_texts(cells: Cells, columns: TimeColumns) -> pd.Series:
    if columns.date_parts:
        year, month, day = (cells.frame[part].map(cell_text) for part in columns.date_parts)
        return year + "-" + month + "-" + day
    dates = _starts_and_ends(cells.frame[columns.date])[0]
    # Some exports give the date only in each day's first row.
    return dates.iloc[np.maximum.accumulate(np.arange(len(dates)) * (dates != "").to_numpy())].set_axis(dates.index)


def _counted_clock(cells: Cells, columns: TimeColumns) -> tuple[pd.TimedeltaIndex, pd.Timedelta | None]:
    """The time of day from numbered hours or periods. Where the numbers are ends, so are the times."""
    hours = [name for name in columns.counters if _counts_hours(cells.titles[name])]
    periods = [name for name in columns.counters if names.says(names.PERIOD, cells.titles[name])]
    if not hours and not periods:
        return pd.to_timedelta(np.zeros(len(cells.frame))), None
    numbers = _numbers(cells, (hours or periods)[0])
    if hours:
        may_be_ends = numbers.min() >= 1 and not names.says(names.START, cells.titles[hours[0]])
        is_from_one = may_be_ends and (numbers.max() >= 23 or names.names_ends(cells.titles[hours[0]]))
        clock = pd.to_timedelta(numbers, unit="h")
        if "minute" in columns.counters:
            return clock - HOUR * int(is_from_one) + pd.to_timedelta(_numbers(cells, "minute"), unit="min"), None
        within = _numbers(cells, periods[0]) if periods else np.zeros(1)
        if within.min() == 1 and within.max() in PERIODS_AN_HOUR[1:]:
            length = HOUR / within.max()
            return (clock - HOUR + within * length, length) if is_from_one else (clock + (within - 1) * length, None)
        return clock, HOUR if is_from_one else None
    per_hour = [count for count in PERIODS_AN_HOUR if numbers.max() in (23 * count, 24 * count, 25 * count)]
    if numbers.min() != 1 or not per_hour:
        if cells.frame[columns.date].is_unique:
            return pd.to_timedelta(np.zeros(len(numbers))), None
        raise InputError(
            f"{cells.source}, column {periods[0]!r}, runs from {numbers.min():g} to {numbers.max():g}, which does not "
            "show how long a period is. Give whole days, numbered from 1, or a column of times."
        )
    return pd.to_timedelta(numbers * 60 / per_hour[0], unit="min"), HOUR / per_hour[0]


def _counts_hours(title: str) -> bool:
    is_bound = names.says(names.START, title) or names.names_ends(title)
    return names.says(names.HOUR, title) or (is_bound and not names.says(names.PERIOD, title))


def _numbers(cells: Cells, name: str) -> Floats:
    texts = cells.frame[name].map(cell_text)
    numbers = texts.str.extract(r"^([0-9]{1,3}(?:[.,][0-9]+)?) ?[ABX*]?$")[0].str.replace(",", ".")
    refuse(texts[numbers.isna()], f"{cells.source}, column {name!r}", "is not a number of the day. Write it like 13")
    return numbers.to_numpy(float)


def _marks_are_ends(clock: pd.TimedeltaIndex, marks: pd.Series) -> bool:
    """In "2024-01-31 05:00-06:00" the end looks like a UTC offset, but it moves with the start."""
    if marks.nunique() < min(max(len(marks), 2), 3) or not marks.str.startswith("-").all():
        return False
    lengths = (-marks.map(offset_minutes) - np.asarray(clock / MINUTE)) % (24 * 60)
    return bool(lengths.value_counts(normalize=True).max() > 0.6)


def _zone_after(ends: pd.Series) -> str:
    """The zones named after the intervals' ends, as in "00:00 - 01:00 (UTC)", where every row has one."""
    found = set()
    for end in ends.unique():
        clock = CLOCK.search(end)
        if clock is None or not clock["zone"]:
            return ""
        found.add(clock["zone"])
    return " ".join(sorted(found))


def _zones(marks: pd.Series, heading: str, texts: pd.Series, place: str) -> tuple[Floats, list[str]]:
    """Each row's offset, or else the names of the local clock. What the cells say goes before the heading."""
    named = [mark for mark in marks.unique() if mark and mark not in PASS_MARKS]
    in_cells = [part for mark in named for part in (mark.split("/") if mark.isupper() else [mark])]
    spoken = in_cells or zones_in(heading)
    local = [name for name in spoken if not OFFSET.fullmatch(name)]
    if local and (len(local) == len(spoken) or "BST" in local or not in_cells):
        return np.full(len(marks), np.nan), list(dict.fromkeys(local + zones_in(heading)))
    if not in_cells and len(spoken) == 1:
        return np.full(len(marks), offset_minutes(spoken[0])), []
    if not in_cells:  # no offset, or those of winter and summer
        return np.full(len(marks), np.nan), spoken
    offsets = marks.map({mark: offset_minutes(mark) for mark in named}).to_numpy(float)
    refuse(texts[np.isnan(offsets)], place, "has no UTC offset, though other rows do. Give all or none")
    return offsets, []


def _offsets_in_notes(cells: Cells, columns: TimeColumns) -> list[str]:
    """As in "All times are in UTC", and not in "Time of export: 12:00 UTC"."""
    if names.says(names.LOCAL, columns.heading):
        return []
    return sorted({name.upper() for note in cells.notes for name in SPEAKS_OF_UTC.findall(plain_offsets(note))})


def _with_ends_of_days(days: pd.DatetimeIndex, clock: pd.TimedeltaIndex) -> pd.TimedeltaIndex:
    """A spreadsheet shows 24:00 as 00:00, and saves it so. It then follows 23:00 under the same date."""
    rises = np.diff(clock.asi8, prepend=0)
    is_same_day = np.r_[False, days[1:] == days[:-1]]
    continues = is_same_day & np.roll(is_same_day, 1) & (rises + DAY.value == np.roll(rises, 1))
    return clock.where(~(continues & (clock.asi8 == 0)), DAY)


def _past_midnights(clock: pd.TimedeltaIndex, place: str) -> pd.TimedeltaIndex:
    """A fall of more than half a day is the passing of midnight."""
    days = np.cumsum(np.r_[False, np.diff(clock) < -DAY / 2])
    if days[-1] > 36_500:
        raise InputError(f"{place} passes midnight {days[-1]:,} times. Add a column of dates.")
    return clock + pd.to_timedelta(days, unit="D")
