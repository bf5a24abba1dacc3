"""Dates and times of day that a spreadsheet left as numbers of days."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.rows import cell_text
from adn_dispatch.readers.tables.times import kind_of_time

SERIAL_DAYS = (25_569, 73_051)  # 1970 to 2100
DAY_ZERO = pd.Timestamp("1899-12-30")
SECONDS_A_DAY = 86_400
ROUND_SECONDS = (3600, 1800, 900, 600, 300, 60, 1)
FEWEST_DECIMALS = 3  # with fewer, a rounded time could be any of several
SAMPLE_ROWS = 100


def with_serials_as_times(cells: Cells, time_column: str | None) -> Cells:
    """Loads and meters have values of that size too, so a column is converted only where the table lacks its times."""
    written = [cell for cell in cells.frame.head(3).to_numpy().flat if kind_of_time(cell) and not cell.isdigit()]
    has_dates = any(kind_of_time(cell) != "clock" for cell in written)
    dates = [] if has_dates else _date_columns(cells)
    if time_column is not None and _holds_dates(cells, chosen := cells.column(time_column, "time_column")):
        dates = list(dict.fromkeys([*dates, chosen]))
    has_clocks = any(re.search(r"[1-9]\d?:\d\d|:[1-5]", cell) for cell in written)
    may_have_clocks = (has_dates or bool(dates)) and not has_clocks
    clocks = [name for name in cells.frame if may_have_clocks and _holds_clocks(cells, name)]
    frame = cells.frame.copy(deep=False)
    for name in dates + clocks:
        frame[name] = _as_times(frame[name], is_dated=name in dates)
    return replace(cells, frame=frame)


def _date_columns(cells: Cells) -> list[str]:
    """Those whose names speak only of times; else the first whose name may."""
    plain = [name for name in cells.frame if names.names_only_times(cells.titles[name])]
    likely = [name for name in cells.frame if names.names_times(cells.titles[name]) or name in ("", "column 1")]
    if dates := [name for name in plain if _holds_dates(cells, name)]:
        return dates
    return [name for name in likely if _holds_dates(cells, name)][:1]


def _days(column: pd.Series) -> pd.Series:
    """The cells that are numbers."""
    texts = column.map(cell_text)
    return texts[texts.str.fullmatch(r"[0-9]{1,5}(?:[.,][0-9]+)?")].str.replace(",", ".")


def _sample(cells: Cells, name: str) -> Floats:
    return _days(cells.frame[name].head(SAMPLE_ROWS)).to_numpy(float)


def _holds_dates(cells: Cells, name: str) -> bool:
    days = _sample(cells, name)
    if not len(days) or days.min() < SERIAL_DAYS[0] or days.max() > SERIAL_DAYS[1]:
        return False
    # Whole numbers under "time" may count seconds.
    is_date = (days % 1).any() or names.says(names.DATE, cells.titles[name])
    return bool(is_date and (len(days) == 1 or np.median(np.abs(np.diff(days))) <= 1))


def _holds_clocks(cells: Cells, name: str) -> bool:
    title = cells.titles[name]
    if not any(names.counts(pattern, title) for pattern in (names.TIME_OF_DAY, names.START, names.END)):
        return False
    days = _sample(cells, name)
    return bool((days % 1).any() and days.max() <= 1)


def _as_times(column: pd.Series, is_dated: bool) -> pd.Series:
    """At the roundest step that the digits allow. Cells that show no time for sure stay as they are."""
    texts = _days(column)
    decimals = texts.str.partition(".")[2].str.len().max()
    tolerance = max(SECONDS_A_DAY / 10.0**decimals if decimals >= FEWEST_DECIMALS else 0, 0.5)
    seconds = texts.to_numpy(float) * SECONDS_A_DAY
    for step in ROUND_SECONDS:
        rounded = np.round(seconds / step) * step
        if np.abs(rounded - seconds).max() <= tolerance:
            break
    if decimals < FEWEST_DECIMALS and step < ROUND_SECONDS[2]:
        return column
    if is_dated:
        times = (DAY_ZERO + pd.to_timedelta(rounded, unit="s")).strftime("%Y-%m-%d %H:%M:%S")
    else:
        times = [f"{time // 3600}:{time // 60 % 60:02}:{time % 60:02}" for time in rounded.astype(int)]
    return pd.Series(times, texts.index, dtype=object).reindex(column.index).fillna(column)
