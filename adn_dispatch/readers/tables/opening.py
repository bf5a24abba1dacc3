"""From a file to its table over time, whichever shape its rows have."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells, column_name, read_cells
from adn_dispatch.readers.tables.day_rows import VALUE, day_intervals, unfolded
from adn_dispatch.readers.tables.decimals import decimal_mark
from adn_dispatch.readers.tables.long_format import widened
from adn_dispatch.readers.tables.order import counter_index
from adn_dispatch.readers.tables.rows import cell_text
from adn_dispatch.readers.tables.serials import with_serials_as_times
from adn_dispatch.readers.tables.table import Table
from adn_dispatch.readers.tables.time_columns import find_labels, starts
from adn_dispatch.readers.tables.timeline import Timeline, timeline
from adn_dispatch.readers.tables.totals import without_totals
from adn_dispatch.readers.tables.zones import check_timezone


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
    day_per_row: bool | None,
    names_from: str | None,
) -> Table:
    """The options are those of `read_profiles`."""
    if timezone is not None:
        check_timezone(timezone)
    cells = read_cells(path, names.TIME_NAMES + names.COUNTER_NAMES, sheet, encoding, over_time=True)
    warnings: list[str] = []
    keys = {cells.column(name, "where"): value for name, value in (where or {}).items()}
    for key, value in keys.items():
        cells = _rows_with(cells, key, value, warnings)
    meter = None if names_from is None else cells.column(names_from, "names_from")
    merged = [key for key in keys if key != meter and cells.frame[key].map(column_name).nunique() > 1]
    cells = with_serials_as_times(cells, time_column)
    labels = find_labels(cells)
    if meter is not None and meter in labels:
        raise InputError(f"names_from is {names_from!r}, which labels the rows of {cells.source}. Name another column.")
    cells = without_totals(cells, labels, decimal, warnings)
    columns = [name for name in cells.frame if name not in labels and name not in keys and name != meter]
    if intervals := day_intervals(cells, labels, day_per_row):
        if stamps not in (None, intervals.marks or "start"):
            raise InputError(
                f"{cells.source} has a row a day, whose columns show the intervals. Drop the option stamps."
            )
        cells = replace(cells, left_out=[name for name in columns if name not in intervals.columns])
        cells = unfolded(cells, labels, intervals, dayfirst, timezone, warnings)
        labels = find_labels(cells)
        columns = [VALUE]
    if meter is not None:
        cells, columns = widened(cells, labels, meter, columns)
    found = starts(cells, labels, time_column, dayfirst)
    if found and intervals:
        times = replace(timeline(found, timezone, "start", warnings), stamps=intervals.marks or stamps)
    elif found:
        times = timeline(found, timezone, stamps, warnings)
    elif stamps is not None:
        raise InputError(f"{cells.source} has no column of times, so stamps has no effect. Drop the option.")
    else:
        times = Timeline(counter_index(cells, labels.counters, decimal))
    if timezone is not None and not times.is_dated:
        raise InputError(f"{cells.source} has no column of dates, so timezone has no effect. Drop the option.")
    return Table(cells, times, columns, decimal_mark(cells, columns, decimal), warnings, merged)


def _rows_with(cells: Cells, column: str, wanted: Any, warnings: list[str]) -> Cells:
    """`wanted` is a value, or a list of which the file may lack some, as a weekend lacks the high tariff."""
    texts = cells.frame[column].map(cell_text)
    values = {_as_text(value): value for value in (wanted if isinstance(wanted, list | tuple) else [wanted])}
    lowered = texts.str.lower()
    rows = lowered.isin(values)
    for text in sorted(values.keys() - set(lowered[rows])):
        hint = did_you_mean(text, texts.unique()[:5000])
        message = f"{cells.source} has no row with {column} = {values[text]!r}, which where asks for. {hint}"
        if not rows.any():
            raise InputError(message)
        warnings.append(message)
    return replace(cells, frame=cells.frame[rows])


def _as_text(value: Any) -> str:
    """As a float, a meter's number of 18 digits would lose some."""
    return column_name(str(value) if isinstance(value, str | Integral) else float(value))
