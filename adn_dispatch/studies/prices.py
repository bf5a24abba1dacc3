"""A study's prices, for its own horizon and for the days of a backtest."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean, locate
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.profiles import read_profiles
from adn_dispatch.studies.schema import HourlyPrice, PriceFile, TableFile

DAY = pd.Timedelta(days=1)


def read_table(file: TableFile, folder: Path, allow_gaps: bool = False) -> pd.DataFrame:
    options = {name: getattr(file, name) for name in TableFile.model_fields if name != "file"}
    return read_profiles(locate(file.file, folder), allow_gaps=allow_gaps, **options)


def price_columns(*prices: Any) -> list[str]:
    """The columns of a profiles table that hold these prices, and so are no profiles."""
    return [column_name(price) for price in prices if isinstance(price, str)]


def horizon_price(key: str, price: Any, profiles: pd.DataFrame, folder: Path) -> Any:
    """The study's `key` as `Scenario` takes it: nothing, a number or one value a step."""
    if isinstance(price, HourlyPrice):
        if not isinstance(profiles.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            raise InputError(f"{key}.by_hour needs profiles with a time column. Add one, or give a price a step.")
        return _by_clock(key, price.by_hour, profiles.index)
    if isinstance(price, PriceFile):
        return _within(key, _from_file(key, price, folder), profiles.index)
    return _column(key, price, profiles, "the profiles") if isinstance(price, str) else price


def backtest_price(key: str, price: Any, forecast: pd.DataFrame, day: pd.DataFrame, folder: Path) -> pd.Series | None:
    """A price for each row of `forecast`. Prices without dates are those of one day, and repeat by the clock."""
    if price is None:
        return None
    if isinstance(price, HourlyPrice):
        price = price.by_hour
    elif isinstance(price, PriceFile):
        price = _from_file(key, price, folder, allow_gaps=True)
    elif isinstance(price, str) and column_name(price) in day and column_name(price) not in forecast:
        price = day[column_name(price)]
        price = price if isinstance(price.index, pd.DatetimeIndex) else price.tolist()
    elif isinstance(price, str):
        price = _column(key, price, forecast, "the backtest's forecast")
    if isinstance(price, pd.Series) and isinstance(price.index, pd.DatetimeIndex):
        if (price.index.tz is None) != (forecast.index.tz is None):
            raise InputError(f"Only one of {key} and the backtest's forecast has a time zone. Set timezone for both.")
        _refuse_finer(key, price.index, forecast.index)
        values = price.reindex(forecast.index)
    else:
        values = _by_clock(key, np.atleast_1d(price), forecast.index)
    if len(missing := values.index[~np.isfinite(values)]):
        raise InputError(
            f"{key} has no value for the backtest at {listed(missing, 2)}. Give backtest.price for all days."
        )
    return values.rename(key.rpartition(".")[2])


def _within(key: str, price: pd.Series, index: pd.Index) -> pd.Series:
    """A file of dated prices may hold other days too."""
    if not (isinstance(price.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex)):
        return price
    if (price.index.tz is None) != (index.tz is None):
        raise InputError(f"Only one of {key} and the profiles has a time zone. Set timezone for both.")
    if len(missing := index[~index.isin(price.index)]):
        raise InputError(f"{key} has no value at {listed(missing, 2)}. Give one for each row of the profiles.")
    _refuse_finer(key, price.index, index)
    return price.reindex(index)


def _refuse_finer(key: str, times: pd.DatetimeIndex, index: pd.DatetimeIndex) -> None:
    """Picking the price at each step's start would drop the others."""
    if len(index) < 2:
        return
    between = times[(times > index[0]) & (times < index[-1]) & ~times.isin(index)]
    step = (index[1:] - index[:-1]).min()
    if len(inside := between[between - index[index.searchsorted(between) - 1] < step]):
        raise InputError(f"{key} has a value at {inside[0]}, within a step. Average the prices over each step.")


def _by_clock(key: str, values: Any, index: pd.Index) -> pd.Series:
    """`values` divide the day evenly; each step takes the one in which it starts."""
    wall = index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else pd.Timestamp(0) + index
    step = (index[1:] - index[:-1]).min() if len(index) > 1 else pd.Timedelta(seconds=1)
    if not len(values) or DAY.value % (len(values) * step.value):
        raise InputError(
            f"{key} has {len(values)} values a day, which do not fit steps of {step / pd.Timedelta(hours=1):g} h. "
            "Give one value for each step of a day."
        )
    slot = (wall - wall.normalize()) // (DAY / len(values))
    return pd.Series(np.asarray(values, dtype=float)[slot], index=index)


def _from_file(key: str, price: PriceFile, folder: Path, allow_gaps: bool = False) -> pd.Series:
    table = read_table(price, folder, allow_gaps)
    if price.column is None and table.shape[1] > 1:
        raise InputError(f"{key}: {price.file} has the columns {listed(table.columns)}. Name one with column.")
    return table.iloc[:, 0] if price.column is None else _column(key, price.column, table, price.file)


def _column(key: str, name: str, table: pd.DataFrame, source: str) -> pd.Series:
    if column_name(name) not in table:
        raise InputError(
            f"{key} names the column {name!r}, which is not in {source}. {did_you_mean(name, table.columns)}"
        )
    return table[column_name(name)]
