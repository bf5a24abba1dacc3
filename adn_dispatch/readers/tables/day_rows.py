"""A table with a row a day and a column an interval, turned into one with a row an interval."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.decimals import is_gap
from adn_dispatch.readers.tables.stamps import DAY, HOUR, PERIODS_AN_HOUR, read_stamps
from adn_dispatch.readers.tables.time_columns import Labels, day_choice
from adn_dispatch.readers.tables.times import CLOCK, FEWEST_INTERVALS, interval, read_clock, usual_step
from adn_dispatch.readers.tables.zones import local_zone
from adn_dispatch.time_zones import localized

VALUE = "value"
CLOCK_COLUMN = "time of day"
AROUND_CLOCK = re.compile(r"^\D+|[(\[].*")  # as in "kWh 00:15" and "00:15 [kWh]"
NUMBERED = re.compile(r"(?P<prefix>\D*?) ?0*(?P<number>\d{1,3})(?: ?[abx*])?(?P<suffix>\D*)")


@dataclass(frozen=True)
class Intervals:
    """The columns of a day, in the order of time."""

    columns: list[str]
    starts: list[pd.Timedelta]  # since midnight
    is_spare: list[bool]  # only a day of 25 hours fills it
    length: pd.Timedelta
    marks: str | None = None  # which end of its interval each title shows, where the titles are single times
    doubt: str | None = None


def day_intervals(cells: Cells, labels: Labels, day_per_row: bool | None) -> Intervals | None:
    """The columns that divide each row's day; None for a table of another shape."""
    if day_per_row is False:
        return None
    values = [name for name in cells.frame if name not in labels]
    has_days = bool(labels.dates or labels.parts) and not labels.clocks
    found = (_by_clock(cells, values) or _by_number(cells, values)) if has_days else None
    if found is None:
        if day_per_row:
            raise InputError(
                f"{cells.source} has no column of dates beside columns for a whole day, such as 00:15 to 24:00 or "
                "1 to 48. Rename the columns, or drop the option day_per_row."
            )
        return None
    # A day of 25 hours may run on beyond the header.
    unnamed = [name for name in values[values.index(found.columns[-1]) :] if name in cells.faults]
    unnamed = unnamed if len(unnamed) == HOUR // found.length and not any(found.is_spare) else []
    return replace(
        found,
        columns=found.columns + unnamed,
        starts=found.starts + [DAY] * len(unnamed),
        is_spare=found.is_spare + [True] * len(unnamed),
        doubt=None if day_per_row else found.doubt,
    )


def unfolded(
    cells: Cells, labels: Labels, intervals: Intervals, dayfirst: bool | None, timezone: str | None, warnings: list[str]
) -> Cells:
    """With the start of each interval in a column of its own, and the values in another."""
    if intervals.doubt:
        warnings.append(intervals.doubt)
    stamps = read_stamps(cells, day_choice(cells, labels), dayfirst)
    zone = None if stamps.has_offsets else local_zone(stamps.zones, timezone, stamps.place)
    values = cells.frame[intervals.columns].to_numpy()
    is_filled = ~np.frompyfunc(is_gap, 1, 1)(values).astype(bool)
    picks = []
    for row, day in enumerate(stamps.wall):
        picks += [(row, column, start) for column, start in _day(intervals, is_filled[row], day, zone)]
    rows, columns, starts = (list(part) for part in zip(*picks, strict=True))
    if zone is None and not stamps.has_offsets:
        warnings += _short_day_warnings(cells, intervals, is_filled)
    clock = {start: f"{pd.Timestamp(0) + start:%H:%M:%S}" for start in set(starts)}
    kept = cells.frame.drop(columns=[*intervals.columns, *labels.counters]).iloc[rows]
    frame = kept.assign(**{CLOCK_COLUMN: [clock[start] for start in starts], VALUE: values[rows, columns]})
    titles = [cells.titles[name] or name for name in intervals.columns]
    frame.index = [f"{row} (under {titles[column]})" for row, column in zip(kept.index, columns, strict=True)]
    unit = names.POWER_UNIT.search(cells.heading(intervals.columns[0]))
    return replace(
        cells,
        frame=frame,
        titles=cells.titles | {CLOCK_COLUMN: "start", VALUE: VALUE},
        units=cells.units | {CLOCK_COLUMN: "", VALUE: unit[0] if unit else ""},
        made_up={VALUE: ""},
    )


def _day(
    intervals: Intervals, is_filled: np.ndarray, day: pd.Timestamp, zone: str | None
) -> list[tuple[int, pd.Timedelta]]:
    """The columns of one row, each with its start on the clock."""
    filled = np.flatnonzero(is_filled)
    if zone is not None and abs(len(filled) * intervals.length - DAY) == HOUR:
        first, last = localized(pd.DatetimeIndex([day, day + DAY]), zone, True, skipped="shift_forward")
        times = pd.date_range(first, last, freq=intervals.length, inclusive="left")
        if len(times) == len(filled):  # wherever the file leaves its empty cells
            return list(zip(filled, times.tz_localize(None) - day, strict=True))
    # A filled spare column repeats a time here, which is an error only if the day is read.
    return [
        (column, min(start, DAY - intervals.length))
        for column, start in enumerate(intervals.starts)
        if is_filled[column] or not intervals.is_spare[column]
    ]


def _short_day_warnings(cells: Cells, intervals: Intervals, is_filled: np.ndarray) -> list[str]:
    is_early = np.array([start < DAY - HOUR for start in intervals.starts]) & ~np.array(intervals.is_spare)
    if intervals.length > HOUR or not len(short := cells.frame.index[(is_filled == is_early).all(axis=1)]):
        return []
    return [
        f"{cells.source}, row {listed(short, 5)}, ends after 23 hours. "
        "If the clocks change on that day, name their zone with the option timezone."
    ]


def _by_clock(cells: Cells, values: list[str]) -> Intervals | None:
    """Titles such as 00:15 or 00:00-01:00."""
    spans = {name: interval(AROUND_CLOCK.sub("", cells.titles[name])) for name in values}
    columns = [name for name in values if CLOCK.fullmatch(spans[name][0])]
    if len(columns) < FEWEST_INTERVALS:
        return None
    clock = read_clock(pd.Series([spans[name][0] for name in columns]), cells.source)[0]
    length = usual_step(clock) or DAY
    is_span = bool(spans[columns[0]][1])
    marks = "end" if clock[0] == length and not is_span else "start"
    starts = (clock - length if marks == "end" else clock) % DAY
    if DAY % length or sorted(set(starts)) != list(pd.timedelta_range(0, DAY - length, freq=length)) or starts[0]:
        raise InputError(
            f"{cells.source} has a row a day, but its columns from {columns[0]!r} to {columns[-1]!r} do not divide "
            "one day from midnight to midnight. Complete them, or set the option day_per_row to false."
        )
    return _in_order(columns, list(starts), length, marks=None if is_span else marks)


def _by_number(cells: Cells, values: list[str]) -> Intervals | None:
    """Titles such as 1 to 48, or H01 to H24."""
    parts = {name: part for name in values if (part := NUMBERED.fullmatch(cells.titles[name].lower()))}
    spellings = Counter(part.group("prefix", "suffix") for part in parts.values())
    spelling = max(spellings, key=spellings.__getitem__, default=("", ""))
    numbers = {name: int(part["number"]) for name, part in parts.items() if part.group("prefix", "suffix") == spelling}
    distinct = sorted(set(numbers.values()))
    per_hour = next((count for count in PERIODS_AN_HOUR if len(distinct) in (23 * count, 24 * count, 25 * count)), 0)
    if not per_hour or distinct[-1] - distinct[0] != len(distinct) - 1:
        return None
    columns = list(numbers)
    if distinct[0] > 1 and columns[0] not in cells.made_up:  # without a header, the numbers are places
        return None
    length = HOUR / per_hour
    doubt = None
    if not (names.counts(names.HOUR, spelling[0]) or names.counts(names.PERIOD, spelling[0])):
        doubt = (
            f"{cells.source}: the columns {columns[0]!r} to {columns[-1]!r} are taken as the intervals of each row's "
            "day. Confirm that with the option day_per_row, or set it to false."
        )
    return _in_order(columns, [(number - distinct[0]) * length for number in numbers.values()], length, doubt=doubt)


def _in_order(
    columns: list[str],
    starts: list[pd.Timedelta],
    length: pd.Timedelta,
    marks: str | None = None,
    doubt: str | None = None,
) -> Intervals:
    """The second pass of a repeated hour follows the first, wherever its columns stand."""
    table = pd.DataFrame({"column": columns, "start": starts})
    table = table.assign(hour=table.start // HOUR, is_second=table.start.duplicated())
    table = table.sort_values(["hour", "is_second", "start"])
    is_spare = table.is_second | (table.start >= DAY)
    return Intervals(table.column.tolist(), table.start.tolist(), is_spare.tolist(), length, marks, doubt)
