"""A CSV, Excel or Parquet file as a table of profiles."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.checks import Findings, listed, require_choice
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.opening import open_table
from adn_dispatch.readers.tables.table import Table
from adn_dispatch.readers.tables.values import read_values, unit_in


def read_profiles(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    allow_gaps: bool = False,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    date: dt.date | str | None = None,
    where: Mapping[str, str | float | Sequence[str | float]] | None = None,
    scale: float | str | Mapping[str, float | str] | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
    energy: str | Mapping[str, str] | None = None,
    day_per_row: bool | None = None,
    names_from: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel (.xlsx) or Parquet file as a `profiles` table.

    The separator, a marked encoding, the decimal mark, the order of day and month, and the columns of times are read
    from the file. Where it leaves one open, the error names the option that settles it.

    Args:
        path: The file.
        sheet: The sheet of a workbook that has numbers on several.
        encoding: A code page, such as `"cp1252"`.
        decimal: The decimal mark, `"."` or `","`.
        dayfirst: Whether `01/02/2024` is in February.
        timezone: The zone of the result, such as `"Europe/Berlin"`. Times that name no zone are taken to be in it.
        allow_gaps: Keep empty cells as NaN and accept missing rows, as for the history of `HistoricalErrors`.
        columns: The columns to read, as a list or as `{profile: column}`. By default all that hold numbers.
        date: The one day to read. By default all rows.
        where: Read only the rows with these cells, such as `{"name": "N.Y.C."}`. A list takes the rows with any of
            its values.
        scale: A number to multiply by, or `"peak"` to divide by the column's largest value in the file. A dict
            gives one for each profile.
        time_column: The column that marks the intervals, where several could.
        stamps: Whether a time is the `"start"` or the `"end"` of its interval, where the file does not say.
        energy: `"interval"` for the energy of each interval, or `"total"` for a meter's running total. Either becomes
            the mean power, so kWh give kW, before `scale` applies. A dict gives one for each profile.
        day_per_row: Whether each row is a day and each column an interval, where the columns are only numbered.
        names_from: The column that says whose values a row has, such as `"meter"`. Each name in it becomes a profile.

    Returns:
        A row for each step and a column of floats for each profile, named in lower case. The index is the start of
        each interval, or a counter such as `hour` or `step`.

    Raises:
        InputError: A cell in use is empty or no number, a step is missing or repeated, or the file is ambiguous.
    """
    options: dict[str, Any] = {
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
        "dayfirst": dayfirst,
        "timezone": timezone,
        "where": where,
        "time_column": time_column,
        "stamps": stamps,
        "day_per_row": day_per_row,
        "names_from": names_from,
    }
    _check_options(path, columns, options)
    whole = open_table(Path(path), **options)
    day = None if date is None else _day(date)
    chosen, told = (
        numeric_columns(whole.on(day), allow_gaps) if columns is None else (named_columns(whole, columns), [])
    )
    read = read_values(whole, chosen, chosen, date=day, scale=scale, energy=energy, allow_gaps=allow_gaps, peaks={})
    # A unit in a row of its own is not in the result's names, so nothing else would show it.
    in_units = [name for name, column in read.unscaled.items() if unit_in(whole.cells.units[column])]
    Findings(warnings=read.warnings + told + read.unscaled_warnings(in_units)).issue_warnings(stacklevel=2)
    return read.profiles


def numeric_columns(
    table: Table, allow_gaps: bool, needed: Collection[str] | None = None
) -> tuple[dict[str, str], list[str]]:
    """The columns to read where the user names none, and warnings about their names and about the others.

    Where `needed` is known, any other column is left out if it has a fault.
    """
    reasons = {}
    for name in table.columns:
        if needed is not None and name in needed:
            continue
        if table.is_text(name):
            reasons[name] = "holds only text"
        elif table.is_empty(name) and not allow_gaps:
            reasons[name] = "is empty"
        elif needed is not None and not table.is_sound(name, allow_gaps):
            reasons[name] = "is not used and not complete,"
    if len(reasons) == len(table.columns):
        raise InputError(f"{table.cells.source} has no column of numbers in every row. Add one for each profile.")
    chosen = {name: name for name in table.columns if name not in reasons}
    messages = [message for name in chosen if (message := table.cells.made_up.get(name))]
    reasons |= dict.fromkeys(table.cells.left_out, "holds no values of an interval,")
    for reason in dict.fromkeys(reasons.values()):
        left_out = listed(repr(name) for name in reasons if reasons[name] == reason)
        messages.append(f"{table.cells.source}: the column {left_out} {reason} and is left out.")
    return chosen, messages


def named_columns(table: Table, columns: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """The file's column for each profile."""
    pairs = columns.items() if isinstance(columns, Mapping) else zip(columns, columns, strict=True)
    return {column_name(name): table.column(column, "columns") for name, column in pairs}


def _day(date: Any) -> dt.date:
    try:
        return dt.date(date.year, date.month, date.day) if isinstance(date, dt.date) else dt.date.fromisoformat(date)
    except (TypeError, ValueError) as error:
        raise InputError(f"date is {date!r}. Give it as year-month-day, such as '2024-01-31'.") from error


def _is_cells(wanted: Any) -> bool:
    values = wanted if isinstance(wanted, list | tuple) else [wanted]
    return bool(values) and all(isinstance(value, str | Real) for value in values)


def _check_options(path: Any, columns: Any, options: dict[str, Any]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the path of a CSV, Excel or Parquet file.")
    for name, kind, example in (
        ("sheet", str, "a sheet's name"),
        ("encoding", str, "a name such as 'cp1252'"),
        ("dayfirst", bool, "True or False"),
        ("time_column", str, "a column's name"),
        ("day_per_row", bool, "True or False"),
        ("names_from", str, "a column's name"),
    ):
        if options[name] is not None and not isinstance(options[name], kind):
            raise InputError(f"{name} is {options[name]!r}. Give {example}.")
    for name, choices in (("decimal", (".", ",")), ("stamps", ("start", "end"))):
        if options[name] is not None:
            require_choice(name, options[name], choices)
    where = options["where"] or {}
    if not isinstance(where, Mapping) or not all(isinstance(name, str) and _is_cells(where[name]) for name in where):
        raise InputError(
            f"where is {where!r}. Give a value or a list for a column's name, such as {{'name': 'North'}}."
        )
    texts = [*columns, *columns.values()] if isinstance(columns, Mapping) else columns
    if columns is not None and not (
        isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts)
    ):
        raise InputError(f"columns is {columns!r}. Give a list of names, or a dict such as {{'load': 'Load [MW]'}}.")
