"""Checking the tables of past forecasts and outcomes, and pairing their rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.problems import Problem

HOUR = 3_600 * 10**9  # times are whole nanoseconds
DAY = 24 * HOUR
FEWEST_DAYS = 7
_READ_KEYS = (("sgen", "p_mw"), ("load", "p_mw"))


@dataclass(frozen=True, eq=False)
class Pairs:
    """One profile's past, without its gaps."""

    level: Floats  # [row] the forecast, in the profile's units
    outcome: Floats  # [row]
    clock: Ints  # [row] ns on the history's wall clock
    step: int  # ns that a row lasts


@dataclass(frozen=True, eq=False)
class Record:
    """Two tables with the same ascending rows and the same columns; a value is NaN in both or in neither."""

    forecast: pd.DataFrame
    actual: pd.DataFrame

    def at_step(self, step: int, start: pd.Timestamp) -> "TimedRecord":
        """The record in rows of at least `step` ns, in line with a horizon that begins at `start` on the wall clock."""
        tables = [self.forecast, self.actual]
        index = self.forecast.index
        if not isinstance(index, pd.DatetimeIndex):
            times = pd.DatetimeIndex((index - index[0]).to_numpy(np.int64) * step)
            tables = [table.set_axis(times) for table in tables]
        elif (own := _spacing(index)) < step:
            offset = (start - index[0].tz_localize(None)).value % step
            tables = [_averaged(table, own, step, index[0] + pd.Timedelta(offset)) for table in tables]
        else:
            step = own
        return TimedRecord(tables[0], tables[1], _ticks(tables[0].index.tz_localize(None)), step)


@dataclass(frozen=True, eq=False)
class TimedRecord(Record):
    clock: Ints  # [row] ns on the wall clock
    step: int  # ns

    def pairs(self, column: Hashable) -> Pairs:
        level, outcome = self.forecast[column].to_numpy(), self.actual[column].to_numpy()
        known = ~np.isnan(level)
        return Pairs(level[known], outcome[known], self.clock[known], self.step)


def checked_tables(name: str, tables: Any) -> Profiles:
    """A copy of `forecast` or `actual`, in floats."""
    if isinstance(tables, pd.DataFrame):
        return _checked(name, tables)
    if not isinstance(tables, Mapping) or not any(key in tables for key in _READ_KEYS):
        raise InputError(
            f"{name} must be shaped like a scenario's profiles: a DataFrame with a column for each profile, or a dict "
            'with the key ("sgen", "p_mw") or ("load", "p_mw").'
        )
    for key, table in tables.items():
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(table, pd.DataFrame)):
            raise InputError(f'{name}[{key!r}] is not understood. Give keys such as ("load", "p_mw") and DataFrames.')
    # SimBench gives an empty frame for a table without elements.
    return {key: _checked(f"{name}[{key}]", table) for key, table in tables.items() if table.shape[1]}


def pair_up(forecast: Profiles, actual: Profiles, findings: Findings) -> dict[str, Record]:
    """Records by element table; a table of factors serves all elements and has the key ""."""
    if isinstance(forecast, pd.DataFrame) != isinstance(actual, pd.DataFrame):
        raise InputError("Of forecast and actual, one is a table and the other a dict. Give both in the same form.")
    if isinstance(forecast, pd.DataFrame):
        return {"": _paired("", forecast, actual, findings)}
    records = {}
    for key in _READ_KEYS:
        if key in forecast and key in actual:
            records[key[0]] = _paired(f"[{key}]", forecast[key], actual[key], findings)
        elif key in forecast or key in actual:
            findings.problems.append(f"Only one of forecast and actual has the key {key}. Give it in both.")
    return records


def too_few_days(days: int, where: str = "") -> str:
    return (
        f"on only {days} {'day' if days == 1 else 'days'}{where}. At least {FEWEST_DAYS} are needed: "
        f"add {FEWEST_DAYS - days} more, or use BetaErrors."
    )


def _checked(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{name} is empty. Give a column for each profile, over at least {FEWEST_DAYS} days.")
    if isinstance(table.columns, pd.MultiIndex):
        raise InputError(f"{name} has several levels of column names. Give each column one name.")
    if table.columns.has_duplicates:
        raise InputError(f"{name} repeats the column {listed(table.columns[table.columns.duplicated()])}. Keep one.")
    index = _checked_index(name, table.index)
    values, problems = np.empty(table.shape, order="F"), []
    for place, (label, column) in enumerate(table.items()):
        if column.dtype.kind in "mM":
            raise InputError(f"{name} has times in column {label!r}. Make it the index: .set_index({label!r}).")
        values[:, place] = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        if (bad := ~np.isfinite(values[:, place]) & column.notna().to_numpy()).any():
            problems.append(
                f"{name}, column {label!r}, has text or an infinite value at {listed(index[bad], 3)}. "
                "Give a number, or NaN for a gap."
            )
    if problems:
        raise InputError(*problems)
    return pd.DataFrame(values, index=index, columns=table.columns)


def _checked_index(name: str, index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    timed = isinstance(index, pd.DatetimeIndex)
    if not timed and not pd.api.types.is_integer_dtype(index):
        raise InputError(
            f"{name} has rows labelled like {index[0]!r}. Index it by time (pd.to_datetime, with utc=True where the "
            "offsets differ), or by whole numbers that count steps."
        )
    if index.hasnans:
        raise InputError(f"{name} has no label for row {listed(np.flatnonzero(index.isna()))}. Drop or label it.")
    if index.has_duplicates:
        remedy = "where the clocks go back, give the index a time zone" if timed else "number the rows through"
        raise InputError(f"{name} repeats the row {listed(index[index.duplicated()], 3)}. Drop the repeat or {remedy}.")
    if len(index) < 2:
        raise InputError(f"{name} has one row. Give at least {FEWEST_DAYS} days.")
    return index.as_unit("ns") if timed else index


def _paired(key: str, forecast: pd.DataFrame, actual: pd.DataFrame, findings: Findings) -> Record:
    both = f"forecast{key} and actual{key}"
    columns = forecast.columns.intersection(actual.columns, sort=False)
    if columns.empty:
        raise InputError(
            f"{both} share no column: one has {listed(map(repr, forecast.columns))}, the other "
            f"{listed(map(repr, actual.columns))}. Give them the same names."
        )
    if lone := [repr(label) for label in (*forecast.columns, *actual.columns) if label not in columns]:
        findings.warnings.append(f"Only one of {both} has the column {listed(lone)}, so it is not used.")
    forecast, actual, step = _on_one_clock(both, forecast[columns].sort_index(), actual[columns].sort_index())
    spans = [f"{table.index[0]} to {table.index[-1]}" for table in (forecast, actual)]
    forecast, actual = forecast.align(actual, join="outer", axis=0)
    gap = forecast.isna() | actual.isna()
    if gap.all(axis=None):
        raise InputError(
            f"{both} have no row with a value in both: one runs from {spans[0]}, the other from {spans[1]}. "
            "Give forecasts and outcomes for the same times."
        )
    if isinstance(forecast.index, pd.DatetimeIndex):
        days = len(np.unique(_ticks(forecast.index[~gap.all(axis=1)].tz_localize(None)) // DAY))
        if days < FEWEST_DAYS:
            raise InputError(f"{both} overlap {too_few_days(days)}")
    ticks = _ticks(forecast.index)
    steps = max(int(ticks[-1] - ticks[0]) // step + 1, len(ticks))
    lost = steps - (~gap).sum()
    if lost.any():
        counts = listed(f"{count:,} for {label!r} ({count / steps:.1%})" for label, count in lost[lost > 0].items())
        kind = f"{both} span $steps steps. Steps that lack a forecast or an outcome are dropped: $counts."
        findings.warnings.append(Problem.of(kind, steps=f"{steps:,}", counts=counts))
        forecast, actual = forecast.mask(gap), actual.mask(gap)
    return Record(forecast, actual)


def _on_one_clock(both: str, forecast: pd.DataFrame, actual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The tables in the forecast's time zone and at the longer of their steps, and that step."""
    timed = [isinstance(table.index, pd.DatetimeIndex) for table in (forecast, actual)]
    if not any(timed):
        return forecast, actual, 1
    if not all(timed):
        raise InputError(f"Only one of {both} is indexed by time. Give both a time index.")
    if (forecast.index.tz is None) != (actual.index.tz is None):
        raise InputError(f"Only one of {both} has a time zone. Give the other its zone with .tz_localize(...).")
    if forecast.index.tz is not None:
        actual = actual.tz_convert(forecast.index.tz)
    forecast_step, actual_step = _spacing(forecast.index), _spacing(actual.index)
    if actual_step < forecast_step:
        actual = _averaged(actual, actual_step, forecast_step, forecast.index[0])
    elif forecast_step < actual_step:
        forecast = _averaged(forecast, forecast_step, actual_step, actual.index[0])
    return forecast, actual, max(forecast_step, actual_step)


def _ticks(index: pd.Index) -> Ints:
    return index.asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy(np.int64)


def _spacing(index: pd.Index) -> int:
    """The commonest distance between rows, in ns."""
    distances, counts = np.unique(np.diff(_ticks(index)), return_counts=True)
    return int(distances[counts.argmax()])


def _averaged(table: pd.DataFrame, own_step: int, step: int, origin: pd.Timestamp) -> pd.DataFrame:
    """Means over longer steps, one of which begins at `origin`; NaN where less than half of a step is known."""
    groups = table.groupby((_ticks(table.index) - origin.value) // step)
    means = groups.mean().where(2 * groups.count() >= step / own_step)
    return means.set_axis(origin + pd.to_timedelta(means.index.to_numpy() * step))
