"""A SimBench net, and its year of profiles as one table of factors."""

import copy
import datetime as dt
from functools import lru_cache

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean, require_extra

TIMEZONE = "Europe/Berlin"
START_SOC_PERCENT = 50.0


def read_simbench(code: str, hourly: bool, dispatch_storage: bool) -> tuple[pp.pandapowerNet, pd.DataFrame]:
    net = copy.deepcopy(_published_net(code))
    net.trafo["tap_changer_type"] = "Ratio"  # SimBench gives a tap_pos but no type, without which runpp ignores it
    year = _one_table(net, net.pop("profiles"))
    if dispatch_storage:
        _make_dispatchable(net.storage, code)
    return net, year.resample("h").mean() if hourly else year


def day_of(year: pd.DataFrame, date: dt.date) -> pd.DataFrame:
    first, last = year.index[0].date(), year.index[-1].date()
    if not first <= date <= last:
        raise InputError(f"net.date is {date}, which SimBench's profiles lack. Give a day from {first} to {last}.")
    return year.loc[date.isoformat()]


def yesterday_as_forecast(year: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Forecast and outcome from the second day on. The forecast is the day before, at the same time on the clock."""
    day_before = year.index.tz_localize(None) - pd.Timedelta(days=1)
    earlier = day_before.tz_localize(TIMEZONE, ambiguous=np.ones(len(year), bool), nonexistent=pd.Timedelta(hours=1))
    known = earlier >= year.index[0]
    return year.loc[earlier[known]].set_axis(year.index[known]), year[known]


@lru_cache(maxsize=1)  # reading a net takes seconds
def _published_net(code: str) -> pp.pandapowerNet:
    require_extra("simbench", f"The SimBench net {code!r}")
    import simbench

    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"SimBench has no net {code!r}. {did_you_mean(code, codes)}")
    return simbench.get_simbench_net(code)


def _one_table(net: pp.pandapowerNet, profiles: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """SimBench reuses names across its tables: the later use gets a suffix, in the net's `profile` column too."""
    times = pd.to_datetime(profiles["load"].time, format="%d.%m.%Y %H:%M")
    index = pd.DatetimeIndex(times).tz_localize(TIMEZONE, ambiguous="infer")
    parts = [profiles["load"].drop(columns="time")]
    taken = {column.rpartition("_")[0].casefold() for column in parts[0]}
    for suffix, sources, tables in (
        ("generation", ("renewables", "powerplants"), ("sgen", "gen")),
        ("storage", ("storage",), ("storage",)),
    ):
        part = pd.concat([profiles[source].drop(columns="time") for source in sources], axis=1)
        renamed = {name: f"{name}_{suffix}" for name in part if name.casefold() in taken}
        for table in tables:
            if renamed and "profile" in net[table]:
                net[table]["profile"] = net[table].profile.replace(renamed)
        taken |= {name.casefold() for name in part}
        parts.append(part.rename(columns=renamed))
    return pd.concat(parts, axis=1).astype(float).set_axis(index)


def _make_dispatchable(storage: pd.DataFrame, code: str) -> None:
    """SimBench's storage follows a profile, has no room to charge (max_p_mw is 0) and starts empty."""
    if storage.empty:
        raise InputError(f"net.dispatch_storage is set, but {code} has no storage. Remove it, or take scenario 1 or 2.")
    rating_mw = storage.sn_mva.to_numpy(float)
    efficiency = storage.efficiency_percent.to_numpy(float)  # a share, despite its name
    numbers = {
        "p_mw": 0.0,
        "min_p_mw": -rating_mw,
        "max_p_mw": rating_mw,
        "soc_percent": START_SOC_PERCENT,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
    }
    for column, values in numbers.items():
        storage[column] = values
    storage["controllable"] = True
    storage["profile"] = None
