"""A study's prices, for its own horizon and for the days of a backtest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.resampling import means, overlapping, row_ends
from adn_dispatch.readers.tables.stamps import DAY, HOUR
from adn_dispatch.readers.tables.table import Table
from adn_dispatch.readers.tables.times import usual_step
from adn_dispatch.studies.schema import HourlyPrice, PriceFile, TimeFile
from adn_dispatch.studies.tables import TableFiles, price_unit_warnings, warn
from adn_dispatch.time_zones import localized


@dataclass(frozen=True, eq=False)
class Steps:
    """The rows that need a price."""

    index: pd.Index
    owner: str  # the study's key of the table that has them
    file: TimeFile | None = None
    zone: str | None = None  # of their clock, where it is known
    step_hours: float | None = None

    @property
    def is_in_utc_unasked(self) -> bool:
        return self.zone == "UTC" and self.file is not None and self.file.timezone is None

    @property
    def has_times(self) -> bool:
        return isinstance(self.index, pd.DatetimeIndex | pd.TimedeltaIndex)

    @property
    def length(self) -> pd.Timedelta:
        return usual_step(self.index) or min(self.step_hours or 1 / 3600, 24) * HOUR


def price_columns(*prices: Any) -> list[str]:
    """The columns of a profiles table that hold these prices, and so are no profiles."""
    return [column_name(price) for price in prices if isinstance(price, str)]


def horizon_price(key: str, price: Any, profiles: pd.DataFrame, steps: Steps, files: TableFiles) -> Any:
    """The study's `key` as `Scenario` takes it: nothing, a number or one value a step."""
    if isinstance(price, HourlyPrice):
        if not steps.has_times:
            raise InputError(f"{key}.by_hour needs profiles with a time column. Add one, or give a price a step.")
        return _daily(key, price.by_hour, steps)
    if isinstance(price, PriceFile):
        return _from_file(key, price, steps, files)
    return _column(key, price, profiles, "the profiles") if isinstance(price, str) else price


def backtest_price(
    key: str, price: Any, forecast: pd.DataFrame, day: pd.DataFrame, steps: Steps, files: TableFiles
) -> pd.Series | None:
    """A price for each row of `forecast`. Prices without dates are those of one day, and repeat by the clock."""
    if price is None:
        return None
    if isinstance(price, HourlyPrice):
        price = price.by_hour
    elif isinstance(price, PriceFile):
        price = _from_file(key, price, steps, files)
    elif isinstance(price, str) and column_name(price) in day and column_name(price) not in forecast:
        price = day[column_name(price)]
    elif isinstance(price, str):
        price = _column(key, price, forecast, "the backtest's forecast")
    return price_over_days(key, price, steps)


def price_over_days(key: str, price: Any, steps: Steps) -> pd.Series:
    """`price` is a Series with dates at any step, or the values of one day."""
    if isinstance(price, pd.Series) and isinstance(price.index, pd.DatetimeIndex):
        price = price.set_axis(price.index.as_unit("ns"))[price.index.notna()].sort_index()
        if (price.index.tz is None) != (steps.index.tz is None):
            raise InputError(f"Only one of {key} and {steps.owner} has a time zone. Set timezone for both.")
        values = _over_steps(price, row_ends(price.index, steps.length), steps.index, steps)
    else:
        values = _daily(key, np.atleast_1d(price), steps)
    _require_all(key, values, "Give backtest.price for all days.")
    return values.rename(key.rpartition(".")[2])


def _from_file(key: str, price: PriceFile, steps: Steps, files: TableFiles) -> pd.Series:
    """One value a step where both have times; else the file's own rows."""
    table = files.open(price)
    column = _price_column(key, price, table)
    if price.scale is None:
        warn(price_unit_warnings(table, column))
    if table.times.is_dated and isinstance(steps.index, pd.DatetimeIndex):
        values = _dated(key, table, column, steps)
    else:
        table = table.labelled([column], allow_gaps=False)
        warn(table.warnings)
        values = table.numbers([column])[column]
        if steps.has_times:
            values = _undated(key, values, steps)
    return values * (1 if price.scale is None else price.scale)


def _price_column(key: str, price: PriceFile, table: Table) -> str:
    if price.column is not None:
        return table.column(price.column, key)
    numeric = [name for name in table.columns if not table.is_text(name) and not table.is_empty(name)]
    if not numeric:
        raise InputError(f"{key}: {price.file} has no column of numbers. Add the prices.")
    if len(numeric) > 1:
        raise InputError(f"{key}: {price.file} has the columns {listed(map(repr, numeric))}. Name one with column.")
    return numeric[0]


def _dated(key: str, table: Table, column: str, steps: Steps) -> pd.Series:
    """Only the rows within the steps are read, so the file may hold other days in any state."""
    times, starts = table.times, steps.index
    is_other_clock = times.instants is not None and (times.is_zoned or str(times.instants.tz) != steps.zone)
    if starts.tz is None and steps.zone and is_other_clock:
        starts = localized(starts, steps.zone, True, skipped="shift_forward")
    if starts.tz is None and times.is_zoned:
        raise InputError(
            f"{key} is in {times.index.tz}, but the times of {steps.owner} name no time zone. "
            f"Give theirs with the option timezone of {steps.owner}, such as 'Europe/Berlin' or 'UTC'."
        )
    if starts.tz is not None:
        if times.instants is None:
            raise InputError(
                f"{steps.owner} is in {starts.tz}, but the times of {key} name no time zone. "
                f"Give theirs with the option timezone of {key}, such as 'Europe/Berlin' or 'UTC'."
            )
        table = table.where(
            times.instants.notna() | times.labels.normalize().isin(starts.tz_localize(None).normalize())
        )
        table = table.in_zone([column])
    warn(table.warnings)
    index = table.times.index
    ends = row_ends(index, steps.length)
    used = overlapping(index.asi8, ends, starts.asi8, steps.length.value)
    remedy = f"{table.cells.source} runs from {index.min()} to {index.max()}: give prices for all of {steps.owner}."
    if not used.any():
        raise InputError(f"{key} has no value at {listed(steps.index, 2)}. {remedy}")
    values = _over_steps(table.where(used).numbers([column], uneven=True)[column], np.sort(ends[used]), starts, steps)
    _require_all(key, values, remedy)
    return values


def _undated(key: str, values: pd.Series, steps: Steps) -> pd.Series:
    """Times of day go by the clock. A counter's rows are the steps or, if they are whole hours, those of a day."""
    index = values.index
    if isinstance(index, pd.DatetimeIndex) and len(index) != len(steps.index) and index.normalize().nunique() == 1:
        index = index.tz_localize(None) - index[0].tz_localize(None).normalize()
    if isinstance(index, pd.TimedeltaIndex) and index.is_unique:
        return _by_clock(key, values.set_axis(index), steps)
    if (
        len(values) != len(steps.index)
        and list(index) in (list(range(24)), list(range(1, 25)))
        and index.name == "hour"
    ):
        return _daily(key, values, steps)
    return values.reset_index(drop=True)


def _daily(key: str, values: Any, steps: Steps) -> pd.Series:
    """`values` divide the day evenly."""
    count, step = len(values), steps.length.value
    if not count or DAY.value % count or (DAY.value % (count * step) and (count * step) % DAY.value):
        raise InputError(
            f"{key} has {count} values a day, which do not fit steps of {steps.length / HOUR:g} h. "
            "Give one value for each step of a day."
        )
    clock = pd.timedelta_range(0, periods=count, freq=DAY / count)
    return _by_clock(key, pd.Series(np.asarray(values, dtype=float), clock), steps)


def _by_clock(key: str, values: pd.Series, steps: Steps) -> pd.Series:
    """`values` is indexed by the time since the first midnight. Up to a day of them repeats every day."""
    starts = steps.index
    if isinstance(starts, pd.DatetimeIndex):
        if steps.is_in_utc_unasked and values.nunique() > 1:
            warn([f"{key} goes by the clock of {steps.owner}, which is UTC. For local hours, set its option timezone."])
        starts = starts.tz_localize(None) - starts[0].tz_localize(None).normalize()
    ends = row_ends(values.index, DAY if len(values) == 1 else steps.length)
    if ends[-1] - values.index[0].value <= DAY.value:
        starts = starts % DAY
        days = [day * DAY for day in range(-1, 2 + steps.length.days)]
        ends = np.concatenate([ends + day.value for day in days])
        values = pd.concat([values.set_axis(values.index + day) for day in days])
    priced = _over_steps(values, ends, starts, steps)
    _require_all(key, priced, f"Give prices for all times of {steps.owner}.")
    return priced


def _over_steps(values: pd.Series, ends: Any, starts: pd.Index, steps: Steps) -> pd.Series:
    return pd.Series(means(values.to_numpy(), values.index.asi8, ends, starts.asi8, steps.length.value), steps.index)


def _require_all(key: str, values: pd.Series, remedy: str) -> None:
    if len(missing := values.index[~np.isfinite(values)]):
        raise InputError(f"{key} has no value at {listed(missing, 2)}. {remedy}")


def _column(key: str, name: str, table: pd.DataFrame, source: str) -> pd.Series:
    if column_name(name) not in table:
        raise InputError(
            f"{key} names the column {name!r}, which is not in {source}. {did_you_mean(name, table.columns)}"
        )
    return table[column_name(name)]
