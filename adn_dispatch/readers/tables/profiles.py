"""A CSV or Excel file as a table of profiles."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.checks import Findings, require_choice
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.readers.tables.cells import Cells, read_cells
from adn_dispatch.readers.tables.decimals import is_gap, read_numbers
from adn_dispatch.readers.tables.times import CLOCK, check_timezone, interval_start, is_date, read_clock, read_times

HOUR_NAMES = ("hour", "hours", "hr", "h", "stunde")
COUNTER_NAMES = (*HOUR_NAMES, "step", "time_step", "timestep", "time step", "period", "interval", "index", "t")
DATE_NAMES = ("date", "datum", "datetime", "date_time")
TIME_NAMES = ("time", "timestamp", "zeit", "uhrzeit", *DATE_NAMES)
DATE_PARTS = ["year", "month", "day"]
SERIAL_DAYS = (25_569, 73_051)  # 1970 to 2100, as spreadsheets count days
FIRST_UNIX_SECOND = 10**8  # more than three years in seconds, so no horizon's counter
REMARK = re.compile(r"(?![A-Z]{3} ?[-\d]|inf$)[^\W\d]")  # starts with a letter, and is no amount such as EUR 55


def read_profiles(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    allow_gaps: bool = False,
) -> pd.DataFrame:
    """A CSV or Excel (.xlsx) file as a `profiles` table: one row a step and one column of floats a profile.

    Column names are trimmed and put in lower case. A column of times, or a counter such as `hour` or `step`, becomes
    the index. The separator, a marked encoding, the decimal mark and the order of day and month are read from the
    file. Where it leaves one open, the InputError names the option that settles it: `sheet`, `encoding` (such as
    "cp1252"), `decimal` ("." or ","), `dayfirst` or `timezone` (such as "Europe/Berlin").

    Empty cells and missing rows are errors unless `allow_gaps`, which is for the history of `HistoricalErrors`.
    """
    _check_options(path, encoding, decimal, dayfirst, timezone)
    cells = read_cells(Path(path), TIME_NAMES + COUNTER_NAMES, sheet, encoding)
    findings = Findings()
    _check_rows_of_text(cells)
    labels = _label_columns(cells)
    columns = [name for name in cells.frame if name not in labels and not _is_remark(cells, name, findings)]
    if not columns:
        raise InputError(f"{cells.source} has no column of numbers. Add one for each profile.")
    with findings.collecting():
        profiles = read_numbers(cells, columns, decimal, findings)
        if not allow_gaps:
            findings.problems += _empty_cells(cells, profiles, has_labels=bool(labels))
    with findings.collecting():
        index = _index(cells, labels, decimal, dayfirst, timezone)
        _check_order(cells, index, allow_gaps)
    findings.raise_problems()
    for message in findings.warnings:
        warnings.warn(message, AdnWarning, stacklevel=2)
    return profiles.set_axis(index).sort_index()


def _check_options(path: Any, encoding: Any, decimal: Any, dayfirst: Any, timezone: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the path of a CSV or Excel file.")
    if not isinstance(encoding, str | None):
        raise InputError(f"encoding is {encoding!r}. Give a name such as 'cp1252'.")
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    if not isinstance(dayfirst, bool | None):
        raise InputError(f"dayfirst is {dayfirst!r}. Give True or False.")
    if timezone is not None:
        check_timezone(timezone)


def _has_digit(cell: Any) -> bool:
    return isinstance(cell, float) or re.search(r"\d", cell) is not None


def _check_rows_of_text(cells: Cells) -> None:
    """Units below the names may say kW where factors are meant, so they are not passed over."""
    first = cells.frame.iloc[0]
    if len(first) > 1 and not any(map(_has_digit, first)) and not all(map(is_gap, first)):
        raise InputError(
            f"{cells.source}, row {first.name}, holds units or a second row of names. Keep one row of column names, "
            "with the values right below it."
        )


def _is_remark(cells: Cells, name: str, findings: Findings) -> bool:
    column = cells.frame[name]
    remark = all(is_gap(cell) or REMARK.match(str(cell)) for cell in column) and not all(map(is_gap, column))
    if remark:
        findings.warnings.append(f"{cells.source}: the column {name!r} holds only text and is left out.")
    return remark


def _texts(cells: Cells, name: str) -> pd.Series:
    return cells.frame[name].map(lambda cell: f"{cell:.15g}" if isinstance(cell, float) else interval_start(cell))


def _label_columns(cells: Cells) -> dict[str, str]:
    """The columns that label the rows, each with what it holds: "date", "clock", "part" or "counter"."""
    found: dict[str, str] = {}
    for name, column in cells.frame.head(5).items():
        texts = [interval_start(cell) for cell in column if isinstance(cell, str)]
        if name in DATE_NAMES or any(is_date(text) for text in texts if name in TIME_NAMES or not text.isdigit()):
            found.setdefault("date", name)
        elif any(CLOCK.fullmatch(text) for text in texts):
            found.setdefault("clock", name)
        elif not name or name in COUNTER_NAMES + TIME_NAMES:
            found["counter"] = found.get("counter") or name
    labels = {name: holds for holds, name in found.items()}
    if "date" not in found and set(DATE_PARTS) <= set(cells.frame):
        labels |= {name: "part" for name in [*DATE_PARTS, "minute"] if name in cells.frame}
    if "" in cells.frame:
        labels.setdefault("", "row number")
    return labels


def _index(
    cells: Cells, labels: dict[str, str], decimal: str | None, dayfirst: bool | None, timezone: str | None
) -> pd.Index:
    column = {holds: name for name, holds in labels.items()}
    if "date" in column or "part" in column:
        place = f"{cells.source}, column {column.get('date', 'day')!r}"
        return read_times(_stamps(cells, column, decimal), place, dayfirst, timezone).rename("time")
    if timezone is not None:
        raise InputError(f"{cells.source} has no column of dates, so timezone has no effect. Drop the option.")
    if "clock" in column:
        clock = read_clock(_texts(cells, column["clock"]), f"{cells.source}, column {column['clock']!r}")
        # A fall of more than half a day is the passing of midnight.
        days = np.cumsum(np.r_[False, np.diff(clock) < -pd.Timedelta(hours=12)])
        return (clock + pd.to_timedelta(days, unit="D")).rename("time")
    if "counter" in column:
        name = column["counter"]
        counter = _counter(cells, name, decimal)
        if name in TIME_NAMES:
            _refuse_coded_dates(cells, name, counter)
        return pd.Index(counter, name="hour" if name in HOUR_NAMES else name or "step")
    return pd.RangeIndex(len(cells.frame), name="step")


def _refuse_coded_dates(cells: Cells, name: str, values: Any) -> None:
    """Read as a counter, they would lose the time of day and the step length."""
    is_serial = ((values >= SERIAL_DAYS[0]) & (values < SERIAL_DAYS[1])).all() and (values % 1).any()
    if is_serial or values.min() >= FIRST_UNIX_SECOND:
        meaning = "a spreadsheet's serial date" if is_serial else "a Unix time or a date without separators"
        raise InputError(
            f"{cells.at(name, cells.frame.index[:1])}: {values[0]:.15g} looks like {meaning}. "
            "Format the column as date and time, like 2024-01-31 13:15."
        )


def _counter(cells: Cells, name: str, decimal: str | None) -> Any:
    findings = Findings()
    numbers = read_numbers(cells, [name], decimal, findings)
    findings.problems += _empty_cells(cells, numbers, has_labels=True)
    findings.raise_problems()
    values = numbers[name].to_numpy()
    return values.astype(int) if (values % 1 == 0).all() and np.abs(values).max() < 2**53 else values


def _stamps(cells: Cells, column: dict[str, str], decimal: str | None) -> pd.Series:
    """Each row's date and time as one text, where the file spreads them over several columns."""
    if "date" in column:
        dates = _texts(cells, column["date"])
    else:
        dates = _texts(cells, "year") + "-" + _texts(cells, "month") + "-" + _texts(cells, "day")
    days = dates.str.replace(r"[T ]00:00(:00)?$", "", regex=True)
    if days.str.contains(":").any():
        return dates
    if "clock" in column:
        return days + " " + _texts(cells, column["clock"])
    if column.get("counter") not in HOUR_NAMES:
        return dates
    hours = _counter(cells, column["counter"], decimal)
    if hours.min() == 1 and hours.max() == 24:  # hours are named by their end
        hours = hours - 1
    minutes = hours * 60 + (_counter(cells, "minute", decimal) if "part" in column and "minute" in cells.frame else 0)
    return days + [f" {round(minute) // 60}:{round(minute) % 60:02}" for minute in minutes]


def _empty_cells(cells: Cells, numbers: pd.DataFrame, has_labels: bool) -> list[str]:
    gaps = {name: numbers.index[column.isna()] for name, column in numbers.items()}
    if not has_labels and numbers.shape[1] == 1:  # here an empty row cannot be told from an empty cell
        blank = pd.RangeIndex(numbers.index[0], numbers.index[-1]).difference(numbers.index)
        gaps = {name: rows.union(blank) for name, rows in gaps.items()}
    return [
        f"{cells.at(name, rows)}: the value is missing. Fill in a number." for name, rows in gaps.items() if len(rows)
    ]


def _check_order(cells: Cells, index: pd.Index, allow_gaps: bool) -> None:
    rows = pd.Series(cells.frame.index, index=index).sort_index(kind="stable")
    naive = isinstance(index, pd.DatetimeIndex) and index.tz is None
    hint = " Where the clocks change, name their zone with the option timezone." if naive else ""
    if rows.index.has_duplicates:
        label = rows.index[rows.index.duplicated()][0]
        first, second = rows.loc[[label]].iloc[:2]
        raise InputError(
            f"{cells.source}: rows {first} and {second} both have {index.name} {label}. Give each step its own.{hint}"
        )
    if allow_gaps or len(rows) < 3:
        return
    distance = np.diff(rows.index.to_numpy(float) if index.dtype.kind in "if" else rows.index.asi8)
    # Counters in fractions, such as hours in steps of 0.33, are rounded.
    uneven = np.flatnonzero(~np.isclose(distance, np.sort(distance)[(len(distance) - 1) // 2], rtol=0.05, atol=0))
    if len(uneven):
        before, after = uneven[0], uneven[0] + 1
        raise InputError(
            f"{cells.source}: there is a gap or an uneven step between row {rows.iloc[before]} ({index.name} "
            f"{rows.index[before]}) and row {rows.iloc[after]} ({rows.index[after]}). Give evenly spaced rows.{hint}"
        )
