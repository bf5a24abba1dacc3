"""A CSV or Excel file as a table of profiles."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.checks import Findings, listed, require_choice, require_number
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.names import PERCENT, POWER_UNIT
from adn_dispatch.readers.tables.table import Table, open_table

Scale = float | str | Mapping[str, float | str] | None
LARGEST_FACTOR = 2  # a larger value is more likely in MW, kW or percent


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
    where: Mapping[str, str | float] | None = None,
    scale: float | str | Mapping[str, float | str] | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or Excel (.xlsx) file as a `profiles` table.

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
        where: Read only the rows with these cells, such as `{"name": "N.Y.C."}`.
        scale: A number to multiply by, or `"peak"` to divide by the column's largest value in the file. A dict
            gives one for each profile.
        time_column: The column that marks the intervals, where several could.
        stamps: Whether a time is the `"start"` or the `"end"` of its interval, where the file does not say.

    Returns:
        A row for each step and a column of floats for each profile, named in lower case. The index is the start of
        each interval, or a counter such as `hour` or `step`.

    Raises:
        InputError: A cell in use is empty or no number, a step is missing or repeated, or the file is ambiguous.
    """
    layout = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "dayfirst": dayfirst, "timezone": timezone}
    options: dict[str, Any] = layout | {"where": where, "time_column": time_column, "stamps": stamps}
    _check_options(path, columns, options)
    whole = open_table(Path(path), **options)
    table = whole if date is None else whole.on(_day(date))
    chosen, table = numeric_columns(table, allow_gaps) if columns is None else (named_columns(table, columns), table)
    table = table.labelled(list(chosen.values()), allow_gaps)
    factors = scale_factors(whole, chosen, scale, peaks={})
    profiles = scaled_numbers(table, chosen, factors, allow_gaps)
    # A unit in a row of its own is not in the result's names, so nothing else would show it.
    hidden = {name: column for name, column in chosen.items() if table.cells.units[column] and name not in factors}
    in_units = {name: column for name, column in hidden.items() if _unit(table.cells.units[column])}
    Findings(warnings=table.warnings + unscaled_warnings(table, in_units, profiles)).issue_warnings(stacklevel=2)
    return profiles


def numeric_columns(
    table: Table, allow_gaps: bool, needed: Collection[str] | None = None
) -> tuple[dict[str, str], Table]:
    """The columns to read where the user names none, and the table with a warning about the others.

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
    messages = list(table.warnings)
    for reason in dict.fromkeys(reasons.values()):
        left_out = listed(repr(name) for name in reasons if reasons[name] == reason)
        messages.append(f"{table.cells.source}: the column {left_out} {reason} and is left out.")
    return {name: name for name in table.columns if name not in reasons}, replace(table, warnings=messages)


def named_columns(table: Table, columns: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """The file's column for each profile."""
    pairs = columns.items() if isinstance(columns, Mapping) else zip(columns, columns, strict=True)
    return {column_name(name): table.column(column, "columns") for name, column in pairs}


def scale_factors(table: Table, chosen: Mapping[str, str], scale: Scale, peaks: dict[str, float]) -> dict[str, float]:
    """The multiplier of each profile that has one. `peaks` keeps the divisors, so that related files share them."""
    if scale is None:
        return {}
    given = (
        {column_name(str(k)): v for k, v in scale.items()}
        if isinstance(scale, Mapping)
        else dict.fromkeys(chosen, scale)
    )
    factors = {}
    for name, value in given.items():
        if name not in chosen:
            raise InputError(
                f"scale names {name!r}, which is not read from {table.cells.source}. {did_you_mean(name, chosen)}"
            )
        if not isinstance(value, str):
            factors[name] = require_number("scale", value)
        elif value != "peak":
            raise InputError(f"scale is {value!r}. Give a number to multiply by, or 'peak'.")
        else:
            factors[name] = 1 / peaks.setdefault(name, table.peak(chosen[name]) or 1.0)
    return factors


def scaled_numbers(
    table: Table, chosen: Mapping[str, str], factors: Mapping[str, float], allow_gaps: bool
) -> pd.DataFrame:
    values = table.numbers(list(dict.fromkeys(chosen.values())), allow_gaps)
    return values[list(chosen.values())].set_axis(list(chosen), axis=1) * [factors.get(name, 1.0) for name in chosen]


def unscaled_warnings(table: Table, chosen: Mapping[str, str], profiles: pd.DataFrame) -> list[str]:
    """For the profiles whose unit or size says that they are no factors."""
    found = []
    for name, column in chosen.items():
        peak, unit = profiles[name].abs().max(), _unit(table.cells.heading(column))
        is_percent = unit is not None and PERCENT.fullmatch(unit)
        if peak > LARGEST_FACTOR or (unit and peak > (1 if is_percent else 0)):
            found.append(
                f"{table.cells.source}: the column {column!r} {f'is in {unit} and ' if unit else ''}reaches {peak:g}, "
                "but a profile is taken as a factor on each element's p_mw. Set the option scale to "
                f"{'0.01' if is_percent else repr('peak')} or another multiplier; 1 keeps the values."
            )
    return found


def _unit(heading: str) -> str | None:
    unit = PERCENT.search(heading) or POWER_UNIT.search(heading)
    return unit and unit[0]


def _day(date: Any) -> dt.date:
    try:
        return dt.date(date.year, date.month, date.day) if isinstance(date, dt.date) else dt.date.fromisoformat(date)
    except (TypeError, ValueError) as error:
        raise InputError(f"date is {date!r}. Give it as year-month-day, such as '2024-01-31'.") from error


def _check_options(path: Any, columns: Any, options: dict[str, Any]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the path of a CSV or Excel file.")
    for name, kind, example in (
        ("sheet", str, "a sheet's name"),
        ("encoding", str, "a name such as 'cp1252'"),
        ("dayfirst", bool, "True or False"),
        ("time_column", str, "a column's name"),
    ):
        if options[name] is not None and not isinstance(options[name], kind):
            raise InputError(f"{name} is {options[name]!r}. Give {example}.")
    for name, choices in (("decimal", (".", ",")), ("stamps", ("start", "end"))):
        if options[name] is not None:
            require_choice(name, options[name], choices)
    where = options["where"] or {}
    if not isinstance(where, Mapping) or not all(
        isinstance(k, str) and isinstance(v, str | Real) for k, v in where.items()
    ):
        raise InputError(f"where is {where!r}. Give a value for a column's name, such as {{'name': 'North'}}.")
    texts = [*columns, *columns.values()] if isinstance(columns, Mapping) else columns
    if columns is not None and not (
        isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts)
    ):
        raise InputError(f"columns is {columns!r}. Give a list of names, or a dict such as {{'load': 'Load [MW]'}}.")
