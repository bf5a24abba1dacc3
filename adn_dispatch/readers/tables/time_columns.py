"""Which columns label a table's rows, and which of them give the start of each interval."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

import numpy as np
import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.decimals import is_gap
from adn_dispatch.readers.tables.rows import cell_text
from adn_dispatch.readers.tables.serials import SERIAL_DAYS
from adn_dispatch.readers.tables.stamps import Stamps, TimeColumns, read_stamps
from adn_dispatch.readers.tables.times import HHMM, interval, kind_of_time, usual_step
from adn_dispatch.readers.tables.zone_names import is_zone

Item = TypeVar("Item")

DATE_PARTS = (names.YEAR_NAMES, names.MONTH_NAMES, names.DAY_NAMES)
SAMPLE_ROWS = 24
FIRST_UNIX_SECOND = 10**8  # more than three years in seconds, so no horizon's counter
LARGEST_OFFSET = pd.Timedelta(hours=14)


@dataclass(frozen=True)
class Labels:
    """The columns that hold no values, by what they hold, each list in the file's order."""

    stamps: list[str]  # a date with a time of day
    dates: list[str]
    clocks: list[str]
    zones: list[str]
    counters: list[str]
    parts: list[str]  # year, month and day

    def __contains__(self, column: str) -> bool:
        return any(column in group for group in vars(self).values())


def find_labels(cells: Cells) -> Labels:
    kinds = {name: _kind(cells, name) for name in cells.frame}
    if "date" in kinds.values():
        kinds |= {name: "clock" for name in kinds if kinds[name] is None and _holds_hhmm(cells, name)}
    stamps, dates, clocks, zones = ([n for n in kinds if kinds[n] == k] for k in ("stamp", "date", "clock", "zone"))
    parts = [name for part in DATE_PARTS for name in [name for name in part if name in kinds][:1]]
    if stamps + dates or len(parts) < len(DATE_PARTS):
        parts = []
    # Beside bare dates, "von" and "Settlement Period" count the rows of a day. Elsewhere they may be values.
    patterns = [names.HOUR]
    if (dates or parts) and not stamps + clocks:
        patterns += [names.PERIOD, names.START, names.END]
    counters = [
        name
        for name, kind in kinds.items()
        if kind is None and (name in names.COUNTER_NAMES + names.TIME_NAMES or _counts_rows(cells, name, patterns))
    ]
    if stamps + dates + clocks + parts:
        counters += [name for name in ("minute", "") if name in kinds and kinds[name] is None]
        return Labels(stamps, dates, clocks, zones, counters, parts)
    for name in kinds:
        _refuse_unread_times(cells, name)
    return Labels([], [], [], [], counters[:1] + [""] * ("" in kinds), [])


def starts(cells: Cells, labels: Labels, time_column: str | None, dayfirst: bool | None) -> Stamps | None:
    """The times of the one column that marks the intervals, or None for a table without times."""
    choices = _choices(cells, labels)
    if time_column is not None:
        wanted = cells.column(time_column, "time_column")
        choices = [choice for choice in choices if wanted in (choice.date, choice.clock, *choice.counters)]
        if not choices:
            raise InputError(f"{cells.source}: the time_column {time_column!r} holds no times. Name another.")
    if not choices:
        return None
    if len(choices) > 1:
        choices = _preferring(choices, lambda choice: not names.says(names.ISSUE, choice.heading))
        choices = _preferring(choices, lambda choice: not names.names_ends(choice.heading))
    found = [read_stamps(cells, choice, dayfirst) for choice in choices]
    most = max(stamps.wall.nunique() for stamps in found)
    found = _preferring(found, lambda stamps: stamps.wall.nunique() > most / 2)  # not the time of issue
    has_ends = any(names.names_ends(cells.titles[name]) for name in labels.stamps + labels.clocks + labels.counters)
    return replace(found[0] if len(found) == 1 else _reconciled(found, cells.source), has_ends=has_ends)


def day_choice(cells: Cells, labels: Labels) -> TimeColumns:
    """The dates of a table with a row a day."""
    choices = _choices(cells, replace(labels, stamps=[], counters=[]))
    return _preferring(choices, lambda choice: not names.names_ends(choice.heading))[0]


def _kind(cells: Cells, name: str) -> str | None:
    filled = (cell for cell in cells.frame[name].head(50 * SAMPLE_ROWS) if not is_gap(cell))
    texts, title = [cell_text(cell) for cell in islice(filled, SAMPLE_ROWS)], cells.titles[name]
    if not names.names_times(title):  # there 20240131 is a number
        texts = ["0" if text.isdigit() else text for text in texts]
    kinds = Counter(map(kind_of_time, texts))
    if texts and kinds[None] <= len(texts) / 2:
        if kinds["stamp"] and not _all_midnight(cells.frame[name]):
            return "stamp"
        return "clock" if kinds["clock"] > len(texts) / 2 else "date"
    is_numeric = any(text.startswith(("+", "-")) for text in texts) and not names.says(names.ZONE, title)
    is_named_zone = names.says(names.TIME_ZONE, title) and all(text[0].isalpha() for text in texts if text)
    if texts and (is_named_zone or (all(map(is_zone, texts)) and not is_numeric)):
        return "zone"
    return "date" if name in names.DATE_NAMES else None


def _holds_hhmm(cells: Cells, name: str) -> bool:
    if not (names.names_times(cells.titles[name]) or names.names_ends(cells.titles[name])):
        return False
    texts = cells.frame[name].head(SAMPLE_ROWS).map(cell_text)
    return bool(texts.str.fullmatch(HHMM).all() and texts.str.startswith("0").any())


def _refuse_unread_times(cells: Cells, name: str) -> None:
    """Left out, or read as a counter, they would let rows be matched by their place and not by their time."""
    title = cells.titles[name]
    if not (names.names_times(title) or names.counts(names.START, title)):
        return
    texts = cells.frame[name].head(SAMPLE_ROWS).map(cell_text)
    values = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    if values.between(*SERIAL_DAYS).all() and (values % 1).any() and values.diff().abs().max() <= 1:
        meaning = "a spreadsheet's serial date with too few decimals"
    elif (values >= FIRST_UNIX_SECOND).all():
        meaning = "a Unix time or a date without separators"
    elif values.isna().all() and texts.str.contains(r"\d\d\D+\d\d").all():
        meaning = "a time in a spelling that is not known"
    else:
        return
    raise InputError(
        f"{cells.at(name, texts.index[:1])}: {texts.iloc[0]:.60} looks like {meaning}. "
        "Format the column as date and time, like 2024-01-31 13:15."
    )


def _all_midnight(column: pd.Series) -> bool:
    """As a workbook stores bare dates."""
    return all(not cell or re.search(r"[T ]00?:00(:00)?$", interval(cell_text(cell))[0]) for cell in column)


def _counts_rows(cells: Cells, name: str, patterns: list[re.Pattern[str]]) -> bool:
    if not any(names.counts(pattern, cells.titles[name]) for pattern in patterns):
        return False
    texts = cells.frame[name].head(SAMPLE_ROWS).map(cell_text)
    is_count = texts.str.fullmatch(r"\d{1,3} ?[ABX*]?")
    return bool((is_count | (texts == "")).all() and is_count.mean() > 0.5)  # a row of totals has no number


def _choices(cells: Cells, labels: Labels) -> list[TimeColumns]:
    """Each way to put a time together: a stamp; a time of day with the nearest date; or a date with counters."""
    order = {name: place for place, name in enumerate(cells.frame)}

    def choice(date: str | None, clock: str | None = None, counters: tuple[str, ...] = ()) -> TimeColumns:
        used = [name for name in (date, clock, *counters) if name is not None]
        after = [zone for zone in labels.zones if order[zone] > max(order.get(name, 0) for name in used)]
        heading = " ".join(cells.heading(name) for name in used)
        return TimeColumns(heading, date, clock, counters, next(iter(after or labels.zones), None), labels.parts)

    days = _preferring(labels.dates, lambda name: not names.says(names.ISSUE, cells.titles[name]))
    days = days or labels.parts[-1:]
    choices = [choice(name) for name in labels.stamps]
    for clock in labels.clocks if days or not choices else ():
        nearest_first = [name for name in days if order[name] < order[clock]][::-1] or days
        choices.append(choice(_date_for(cells, clock, nearest_first), clock))
    if labels.clocks:
        return choices
    counters = [name for name in labels.counters if name]
    counters = _preferring(counters, lambda name: not names.names_ends(cells.titles[name]))
    rivals = [name for name in labels.stamps if not names.says(names.ISSUE, cells.titles[name])]
    for day in days:
        if counters:  # a stamp that moves within the day says more than a counter
            is_outdone = any(cells.frame[name].nunique() > cells.frame[day].nunique() for name in rivals)
        else:
            is_start = names.says(names.START, cells.titles[day])
            is_outdone = any(not (is_start and names.names_ends(cells.titles[name])) for name in rivals)
        if not is_outdone:
            choices.append(choice(day, None, tuple(counters)))
    return choices


def _date_for(cells: Cells, clock: str, dates: list[str]) -> str | None:
    """The first of the dates that is of the same end of the interval as the time of day."""
    is_end = names.names_ends(cells.titles[clock])
    return next(iter(_preferring(dates, lambda name: names.names_ends(cells.titles[name]) == is_end)), None)


def _preferring(items: list[Item], is_preferred: Callable[[Item], bool]) -> list[Item]:
    return [item for item in items if is_preferred(item)] or items


def _reconciled(found: list[Stamps], source: str) -> Stamps:
    """Of several times a row: the start before the end, and UTC with the clock that the local time shows."""
    absolute = _earliest([stamps for stamps in found if stamps.has_offsets], source)
    others = [stamps for stamps in found if not stamps.has_offsets]
    local = [stamps for stamps in others if stamps.zones or names.says(names.LOCAL, stamps.heading)]
    if absolute is None and local and len(local) < len(others):
        plain = _earliest([stamps for stamps in others if stamps not in local], source)
        absolute = plain and plain.in_utc()
    clock = _earliest(local or others, source)
    if absolute is None or clock is None:
        return absolute or clock or found[0]
    if isinstance(clock.wall, pd.TimedeltaIndex) or isinstance(absolute.wall, pd.TimedeltaIndex):
        raise _several(found, source)
    offsets = clock.wall - absolute.utc
    is_offset = (abs(offsets) <= LARGEST_OFFSET) & (offsets % pd.Timedelta(minutes=15) == pd.Timedelta(0))
    if not is_offset.all() or offsets.nunique() > 2:
        raise _several(found, source)
    return absolute.shown_as(clock.wall)


def _earliest(found: list[Stamps], source: str) -> Stamps | None:
    """The start, where the other times are the same or one step later."""
    if len(found) < 2:
        return next(iter(found), None)
    for first in found:
        own = first.utc if first.has_offsets else first.wall
        if all(_follows(own, other.utc if other.has_offsets else other.wall) for other in found):
            is_same = [other for other in found if other.has_offsets and other.utc.equals(own)]
            return max(is_same, key=lambda other: np.abs(other.offsets).max(), default=first)
    valid = [stamps for stamps in found if names.says(names.VALID, stamps.heading)]
    if len(valid) == 1:
        return valid[0]
    raise _several(found, source)


def _follows(starts: pd.Index, ends: pd.Index) -> bool:
    if type(starts) is not type(ends):
        return False
    if starts.equals(ends):
        return True
    # Not in every row: the clocks change, and the last interval of a day ends at 00:00.
    return bool((ends - starts == usual_step(starts)).mean() >= 0.5)


def _several(found: list[Stamps], source: str) -> InputError:
    return InputError(
        f"{source} has different times in {listed(repr(stamps.heading) for stamps in found)}. "
        "Name the column with the start of each interval with the option time_column."
    )
