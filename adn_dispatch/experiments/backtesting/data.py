"""A backtest's forecasts, outcomes and prices, checked and cut into calendar days."""

import datetime as dt
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, listed, require_number
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.elements import is_followed
from adn_dispatch.grid.units import followed_profiles
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.problems import Problem
from adn_dispatch.scenario import Scenario
from adn_dispatch.studies.prices import Steps, price_over_days
from adn_dispatch.uncertainty.history.record import FEWEST_DAYS, checked_tables

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Both tables have the same columns and the same ascending rows, up to the last day of the backtest."""

    forecast: Profiles
    actual: Profiles
    prices: pd.DataFrame  # "price" and maybe "export_price", for the rows of the days that can be lived through
    costs: dict[str, Any]  # further arguments of Scenario
    step_hours: float
    days: list[dt.date]  # from start to end
    rows: dict[dt.date, slice]  # of the days without a gap
    intraday: Profiles | None = None  # the forecast that re-plans have, in the same shape

    def scenario(self, day: dt.date, tables: Profiles) -> Scenario:
        profiles = _each(tables, lambda frame: frame.iloc[self.rows[day]])
        prices = self.prices.loc[_index(profiles)]
        return Scenario(profiles, **dict(prices.items()), step_hours=self.step_hours, **self.costs)

    def before(self, day: dt.date, forecast: Profiles) -> tuple[Profiles, Profiles]:
        """All that was known of a forecast and the outcomes when the day began."""
        known = slice(self.rows[day].start)
        return _each(forecast, lambda f: f.iloc[known]), _each(self.actual, lambda f: f.iloc[known])

    def digests(self) -> dict[dt.date, str]:
        """Of the profiles up to each day's end, and of that day's prices. Single precision survives a file."""
        columns = {
            f"{name} {key} {label}": column.to_numpy()
            for name, tables in (("forecast", self.forecast), ("actual", self.actual), ("intraday", self.intraday))
            if tables is not None
            for key, frame in _frames(tables).items()
            for label, column in frame.items()
        }
        index, names = _index(self.forecast), sorted(columns)
        layout = [("instant", "<i8"), ("clock", "<i8"), ("values", "<f4", (len(names),))]
        table = np.zeros(len(index), layout)
        table["instant"], table["clock"] = index.asi8, index.tz_localize(None).asi8
        table["values"] = np.nan_to_num(np.column_stack([columns[name] for name in names]), nan=np.inf) + 0.0
        running = hashlib.sha256("\n".join(names).encode())
        hashed, digests = 0, {}
        for day, rows in self.rows.items():
            running.update(table[hashed : rows.stop].tobytes())
            prices = self.prices.loc[index[rows]].to_numpy("<f4") + 0.0
            digests[day] = hashlib.sha256(running.digest() + prices.tobytes()).hexdigest()
            hashed = rows.stop
        return digests


def read_timeline(
    net: Net, forecast: Any, actual: Any, span: tuple[Any, Any], prices: dict[str, Any], costs: dict[str, Any]
) -> tuple[Timeline, list[Problem | str]]:
    """Also returns the warnings."""
    findings = Findings()
    costs = {name: require_number(name, value, low=0) for name, value in costs.items()}
    forecast = _followed(net, _timed("forecast", forecast))
    actual = _like(forecast, _timed("actual", actual), findings)
    given = _index(forecast)
    start, end = _date("start", span[0]), _date("end", span[1])
    first = max(given[0], _index(actual)[0]).date()
    last = min(given[-1], _index(actual)[-1]).date()
    for name, day in (("start", start), ("end", end)):
        if day and not first <= day <= last:
            raise InputError(
                f"{name} is {day}, but forecast and actual share only {first} to {last}. Keep within these."
            )
    end = end or last
    if start and start > end:
        raise InputError(f"end ({end}) is before start ({start}). Swap them.")

    index = given.union(_index(actual))
    index = index[index.date <= end]
    step = _step(given[given.date <= end], index)
    forecast, actual = (_each(tables, lambda frame: frame.reindex(index)) for tables in (forecast, actual))
    whole = _whole_days(index, step, [*_frames(forecast).values(), *_frames(actual).values()])
    if start is None:
        if len(whole) <= FEWEST_DAYS:
            raise InputError(
                f"forecast and actual share {len(whole)} days without a gap up to {end}. Give at least "
                f"{FEWEST_DAYS} to learn from and one to schedule."
            )
        start = list(whole)[FEWEST_DAYS]
    days = list(pd.date_range(start, end).date)
    rows = {day: whole[day] for day in days if day in whole}
    if not rows:
        raise InputError(f"Every day from {start} to {end} has a gap in forecast or actual. Fill in the gaps.")
    if gaps := [day for day in days if day not in rows]:
        findings.warnings.append(
            f"forecast or actual has a gap on {listed(gaps)}. No method lives through such a day; its status is 'gap'."
        )
    lived = index[np.r_[tuple(rows.values())]]
    by_row = {name: _price(name, price, given, lived) for name, price in prices.items()}
    hours = step / pd.Timedelta(hours=1)
    return Timeline(forecast, actual, pd.DataFrame(by_row), costs, hours, days, rows), findings.warnings


def with_intraday(timeline: Timeline, intraday: Any) -> Timeline:
    """Where it has no value, the day-ahead forecast stands."""
    forecast, given = _frames(timeline.forecast), _frames(_timed("intraday", intraday))
    if unknown := [label for key, frame in given.items() for label in frame if label not in forecast.get(key, ())]:
        raise InputError(
            f"intraday has the column {listed(map(repr, unknown))}, which forecast lacks or no element follows. "
            "Give it the form and the columns of forecast."
        )
    index, own = _index(timeline.forecast), next(iter(given.values())).index
    if (index.tz is None) != (own.tz is None):
        raise InputError("Only one of forecast and intraday has a time zone. Set the other's with .tz_localize(...).")
    strange = own[(own >= index[0]) & (own <= index[-1]) & ~own.isin(index)]
    if len(strange) or not own.isin(index).any():
        raise InputError(f"intraday has a row at {[*strange, own[0]][0]}, and forecast has none. Use the same times.")
    newer = {
        key: given[key].reindex_like(frame).fillna(frame) if key in given else frame for key, frame in forecast.items()
    }
    return replace(timeline, intraday=newer.get("", newer))


def _frames(tables: Profiles) -> dict[Any, pd.DataFrame]:
    return {"": tables} if isinstance(tables, pd.DataFrame) else tables


def _each(tables: Profiles, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Profiles:
    return change(tables) if isinstance(tables, pd.DataFrame) else {key: change(frame) for key, frame in tables.items()}


def _index(tables: Profiles) -> pd.DatetimeIndex:
    return next(iter(_frames(tables).values())).index


def _timed(name: str, tables: Any) -> Profiles:
    """On one ascending time index."""
    tables = checked_tables(name, tables)
    indices = [frame.index for frame in _frames(tables).values()]
    if not indices or not all(isinstance(index, pd.DatetimeIndex) for index in indices):
        raise InputError(f"{name} is not indexed by time, so its days are unknown. Give it a DatetimeIndex.")
    if len({str(index.tz) for index in indices}) > 1:
        raise InputError(f"The tables of {name} are in different time zones. Give them the same.")
    index = indices[0].append(indices[1:]).unique().sort_values()
    return _each(tables, lambda frame: frame.reindex(index))


def _followed(net: Net, forecast: Profiles) -> Profiles:
    """Without the profiles that no element follows, whose gaps would cost days."""
    if not isinstance(forecast, pd.DataFrame):
        return forecast
    used = is_followed(forecast, followed_profiles(net))
    if not any(used):
        raise InputError(
            f"No element follows a column of forecast ({listed(map(repr, forecast.columns))}). Name each element's "
            "profile in a `profile` column, as in net.load['profile'] = 'load'."
        )
    return forecast.loc[:, used]


def _like(forecast: Profiles, actual: Profiles, findings: Findings) -> Profiles:
    """`actual` with the columns and the time zone of `forecast`."""
    if isinstance(forecast, pd.DataFrame) != isinstance(actual, pd.DataFrame):
        raise InputError("forecast and actual differ in form. Give two tables of factors, or two dicts of tables.")
    zone = _index(forecast).tz
    if (zone is None) != (_index(actual).tz is None):
        raise InputError("Only one of forecast and actual has a time zone. Set the other's with .tz_localize(...).")
    wanted, given = (
        [(key, label) for key, frame in _frames(tables).items() for label in frame] for tables in (forecast, actual)
    )

    def named(columns: list[tuple[Any, Any]], others: set[tuple[Any, Any]]) -> str:
        return listed(
            f"{label!r} of {key}" if key else repr(label) for key, label in columns if (key, label) not in others
        )

    if missing := named(wanted, set(given)):
        raise InputError(f"actual lacks the column {missing}. Add it; a copy of the forecast means no error.")
    if isinstance(forecast, pd.DataFrame):
        actual = _frames(actual)[""][forecast.columns]
    else:
        if extra := named(given, set(wanted)):
            findings.warnings.append(f"forecast lacks the column {extra}, so its outcome is not used.")
        actual = {key: actual[key][frame.columns] for key, frame in forecast.items()}
    return _each(actual, lambda frame: frame.tz_convert(zone)) if zone else actual


def _date(name: str, value: Any) -> dt.date | None:
    if value is None:
        return None
    try:
        time = pd.Timestamp(dt.datetime.fromisoformat(value) if isinstance(value, str) else value)
    except (ValueError, TypeError):
        time = None
    if (
        time is None
        or not isinstance(value, str | dt.date | np.datetime64)
        or pd.isna(time)
        or time.time() != dt.time()
    ):
        raise InputError(f"{name} is {value!r}. Give a day without a time, such as '2024-03-31'.")
    return time.date()


def _step(forecast: pd.DatetimeIndex, both: pd.DatetimeIndex) -> pd.Timedelta:
    if len(forecast) < 2:
        raise InputError("forecast has under two rows up to end, so its step is unknown. Give a later end.")
    step = pd.Series(forecast[1:] - forecast[:-1]).mode().min()
    hours = step / pd.Timedelta(hours=1)
    if _DAY % step:
        raise InputError(f"forecast has steps of {hours:g} h, which do not divide a day. Resample it.")
    if len(close := both[1:][both[1:] - both[:-1] < step]):
        raise InputError(
            f"forecast has steps of {hours:g} h, but it or actual has a row at {close[0]}, within a step. Bring both "
            "to the same times, as with .resample('h').mean()."
        )
    return step


def _whole_days(index: pd.DatetimeIndex, step: pd.Timedelta, frames: list[pd.DataFrame]) -> dict[dt.date, slice]:
    """The rows of each day that has all its steps, be they 23, 24 or 25 hours, and all their values."""
    known = np.all([frame.notna().all(axis=1) for frame in frames], axis=0)
    dates, earlier, later = index.date, (index - step).date, (index + step).date
    starts = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]]).tolist()
    return {
        dates[first]: slice(first, stop)
        for first, stop in zip(starts, [*starts[1:], len(index)], strict=True)
        if earlier[first] < dates[first] < later[stop - 1]
        and index[stop - 1] - index[first] == (stop - 1 - first) * step
        and known[first:stop].all()
    }


def _price(name: str, price: Any, given: pd.DatetimeIndex, lived: pd.DatetimeIndex) -> pd.Series:
    if np.ndim(price) == 0:
        return pd.Series(require_number(name, price), index=lived)
    if np.ndim(price) > 1:
        raise InputError(f"{name} is a table. Give a number, a Series indexed by time, or the values of one day.")
    price = pd.to_numeric(pd.Series(price), errors="coerce").astype(float)
    if isinstance(price.index, pd.PeriodIndex):
        price = price.to_timestamp()
    if not isinstance(price.index, pd.DatetimeIndex) and len(price) == len(given):
        raise InputError(f"{name} has a value for each row but no times. Give pd.Series({name}, index=forecast.index).")
    if price.index.has_duplicates:
        raise InputError(f"{name} repeats the row {listed(price.index[price.index.duplicated()], 3)}. Keep one.")
    return price_over_days(name, price, Steps(lived, "the backtest's forecast"))
